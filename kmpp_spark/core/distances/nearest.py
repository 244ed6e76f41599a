"""Centers, prepared for labelling rows. An index picks the candidates, and the kernel measures."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.bundled import Bundles
from kmpp_spark.core.distances.metrics import METRICS, MetricKernel
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.pairwise import Pairwise, smallest
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Matrix, densify, is_sparse, worth_keeping_sparse

# So few rows meet all centers sooner than they would meet their bundles one by one.
_FEW_ROWS = 16
# Wider centers take longer to prepare for a screen than to fill a table of all their distances.
_FEATURES_A_CENTER = 64


class CenterIndex:
    """Its labels are those of a float64 brute force, unless it comes from `rough`."""

    def __init__(
        self,
        centers: Array,
        resolution: float = 0.0,
        prices: Array | None = None,
        measure: str = "euclidean",
        in_bundles: bool = False,
    ) -> None:
        """`resolution` and `prices` are as for a `Kernel`. Bundles know nothing of prices."""
        self.centers, self.prices, self.resolution = centers, prices, resolution
        self._measure, in_bundles = measure, in_bundles and measure not in METRICS
        self._bundles = Bundles(self.kernel) if in_bundles and prices is None else None
        self._probes: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        centers = self.centers
        thin = worth_keeping_sparse(int(np.count_nonzero(centers)), centers.size)
        stored = sparse.csr_array(centers) if thin else centers
        # The layout is made once, by the sender.
        layout = self._bundles and self._bundles.layout
        options = self.resolution, self.prices, self._measure, layout is not None
        return _rebuild, (stored, layout, self._probes, *options)

    @cached_property
    def kernel(self) -> Kernel:
        if self._measure in METRICS:
            return MetricKernel(self.centers, metric=self._measure)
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
        other.kernel, other._bundles, other._probes = self.kernel, self._bundles, probes
        return other

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        """Each row's label and squared distance."""
        if bundles := self._bundles_for(rows):
            return bundles.assign(rows, self._probes)
        labels = self.kernel.label(rows)
        return labels, self.kernel.distances(rows, labels)

    def labels(self, rows: Matrix) -> Array:
        return self.assign(rows)[0] if self._bundles_for(rows) else self.kernel.label(rows)

    def _bundles_for(self, rows: Matrix) -> Bundles | None:
        return None if is_sparse(rows) or len(rows) <= _FEW_ROWS else self._bundles


def nearest_others(centers: Array) -> tuple[Array, Array]:
    """For each of two or more centers, about the nearest other one, and its squared distance."""
    kernel = kernel_for(centers, slack=0)
    if centers.shape[1] > _FEATURES_A_CENTER * len(centers):
        first, second = smallest(Pairwise(centers).squared_to(centers), 2)[0]
    else:
        first, second = kernel.nearest(centers, 2, exact=0).labels
    others = np.where(first == np.arange(len(centers)), second, first)
    return others, kernel.distances(centers, others)


def _rebuild(stored: Matrix, layout: Any, probes: Any, *options: Any) -> Any:
    index = CenterIndex(densify(stored) if is_sparse(stored) else stored, *options)
    if index._bundles:
        index._bundles.layout = layout
    return index.rough(probes)
