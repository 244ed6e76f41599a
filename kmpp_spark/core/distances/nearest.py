"""Centers, prepared for labelling rows. An index picks the candidates, and the kernel measures."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.bundled import Bundles
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Matrix, densify, is_sparse, worth_keeping_sparse


class CenterIndex:
    """Its labels are those of a float64 brute force, unless it comes from `rough`."""

    def __init__(
        self,
        centers: Array,
        resolution: float = 0.0,
        prices: Array | None = None,
        in_bundles: bool = False,
    ) -> None:
        """`resolution` and `prices` are as for a `Kernel`. Bundles know nothing of prices."""
        self.centers, self.prices, self.resolution = centers, prices, resolution
        self._bundles = Bundles(centers, resolution) if in_bundles and prices is None else None
        self._probes: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        centers = self.centers
        thin = worth_keeping_sparse(int(np.count_nonzero(centers)), centers.size)
        stored = sparse.csr_array(centers) if thin else centers
        # The layout is made once, by the sender.
        layout = self._bundles and self._bundles.layout
        return _rebuild, (stored, layout, self._probes, self.resolution, self.prices)

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self.centers, self.prices, self.resolution)

    @property
    def is_exact(self) -> bool:
        return self._probes is None

    def rough(self, probes: float | None) -> "CenterIndex":
        """An index that looks into at most about so many bundles a row, if this one has bundles.

        A row may then get a center that is not its nearest. None gives the exact index again.
        """
        if self._bundles is None:
            return self
        other = CenterIndex(self.centers, self.resolution)
        other._bundles, other._probes = self._bundles, probes
        return other

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        """Each row's label and squared distance."""
        if self._bundles and not is_sparse(rows):
            return self._bundles.assign(rows, self._probes)
        labels = self.labels(rows)
        return labels, self.squared_distances(rows, labels)

    def labels(self, rows: Matrix) -> Array:
        if self._bundles and not is_sparse(rows):
            return self.assign(rows)[0]
        return self.several_nearest(rows, 1).ravel()

    def several_nearest(self, rows: Matrix, count: int) -> Array:
        """(count, rows) labels, the nearest first. `count` is at most k."""
        return self.kernel.nearest(rows, count).labels

    def squared_distances(self, rows: Matrix, labels: Array) -> Array:
        """From each row to the center that its label names, by differences, in float64."""
        return self.kernel.distances(rows, labels)


def nearest_others(centers: Array) -> tuple[Array, Array]:
    """For each of two or more centers, about the nearest other one, and its squared distance."""
    kernel = kernel_for(centers, slack=0)
    first, second = kernel.nearest(centers, 2, exact=0).labels
    others = np.where(first == np.arange(len(centers)), second, first)
    return others, kernel.distances(centers, others)


def _rebuild(stored: Matrix, layout: Any, probes: Any, resolution: float, prices: Any) -> Any:
    centers = densify(stored) if is_sparse(stored) else stored
    index = CenterIndex(centers, resolution, prices, in_bundles=layout is not None)
    if index._bundles:
        index._bundles.layout = layout
    return index.rough(probes)
