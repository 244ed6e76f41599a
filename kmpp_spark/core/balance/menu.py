"""Picks the few clusters that each row could join."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from kmpp_spark.core.balance.choices import BEST_OPTIONS, Choices
from kmpp_spark.core.distances.nearest import CenterIndex, nearest_others
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Block, Matrix
from kmpp_spark.core.threads import ONE_THREAD, Threads

_BANDS = 4
USUAL_OPTIONS = BEST_OPTIONS + _BANDS + 1


@dataclass(frozen=True)
class Menu:
    """A row's options: its best clusters, the best other one in each band, and one far cluster.

    The bands divide the clusters from the most crowded to the most isolated. A row in a dense clump
    would else see only the clump's clusters, though the excess must leave for wide ones around it.
    The far option, which is the last, lets weight pass between groups that lie far apart.
    """

    index: CenterIndex
    # The clusters by rising distance to their nearest neighbour.
    order: Array
    far: Array
    options: int
    threads: Threads = ONE_THREAD

    @classmethod
    def of(
        cls, index: CenterIndex, options: int = USUAL_OPTIONS, wanting: Array | None = None
    ) -> "Menu":
        """`wanting` names the clusters that are short of rows, if that is known."""
        order = np.argsort(nearest_others(index.centers)[1])
        return cls(index, order, order if wanting is None or not len(wanting) else wanting, options)

    def choices(self, block: Block, keys: Array) -> Choices:
        """The first option is each row's exact label. The distances are estimates."""
        k = len(self.order)
        picks = [(0, k)] * k
        if k >= self.options:
            edges = [k * band // _BANDS for band in range(_BANDS + 1)]
            picks = [*picks[: self.options - _BANDS - 1], *pairwise(edges)]
        near = self._kernel.nearest(block.rows, np.array(picks), exact=1)
        far = self.far.take((keys % np.uint64(len(self.far))).astype(np.intp))
        far_squared = self.index.kernel.distances(block.rows, far)
        # An option that comes again is infinitely far.
        far_squared[(near.labels == far).any(axis=0)] = np.inf
        clusters, squared = np.vstack([near.labels, far]), np.vstack([near.squared, far_squared])
        return Choices(clusters, squared, block.weights, keys)

    def exact(self, choices: Choices, rows: Matrix) -> Choices:
        """With distances by differences, of the items' own `rows`."""
        squared = np.array([self.index.kernel.distances(rows, some) for some in choices.clusters])
        return replace(choices, squared=np.where(choices.squared == np.inf, np.inf, squared))

    @cached_property
    def _kernel(self) -> Kernel:
        given = self.index.centers, self.index.prices, self.index.resolution
        return kernel_for(*given, members=self.order, slack=0, threads=self.threads)
