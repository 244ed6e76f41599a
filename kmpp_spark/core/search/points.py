"""The search's rows, with a meter of the work done on them."""

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.passes.trimming import kept_weights, share_in_a_sample
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, squared_norms
from kmpp_spark.core.threads import Threads

# Work is counted in dense multiply-adds. These are rough exchange rates for the other kinds.
_SPARSE_PRODUCT = 25
_PICKING_A_SCORE = 16
_TOUCHING_A_VALUE = 50
A_ROUND_OF_CALLS = 2e7
_VALUES_A_LOOK = 30
_CENTERS_A_LOAD = 20
# The error that an estimated distance may have at worst, as a share of a typical one.
_SLACK = 0.1


class Points:
    """Sparse rows are stripped of unused columns. `enter` and `leave` convert centers."""

    def __init__(
        self, sample: Block, seeds: Array, spherical: bool, threads: Threads, trim: float = 0
    ) -> None:
        """`trim` is the share of the weight, the farthest, that has no say."""
        if not sample.weights.all():
            sample = sample.take(np.flatnonzero(sample.weights))
        # Turns a cost here into one of the sample.
        self.cost_unit = float(sample.weights.mean())
        self.weights, self.work = sample.weights / self.cost_unit, 0.0
        rows, some = sample.rows, slice(None, None, 1 + len(sample) // 2048)
        squared, weights = CenterIndex(seeds).assign(rows[some])[1], self.weights[some]
        if trim:
            weights, _ = kept_weights(squared, weights, share_in_a_sample(trim, len(weights)))
        typical, self.trim = np.average(squared, weights=weights), trim
        self._threads, self._slack, self._full_width = threads, _SLACK * typical, sample.width
        self._columns: Array | slice = slice(None)
        if is_sparse(rows):
            uses = np.bincount(rows.indices, minlength=sample.width) + seeds.any(axis=0)
            self._columns = np.flatnonzero(uses)
            rows, self._slack = sparse.csr_array(rows[:, self._columns]), np.inf
        self.rows = rows.astype(storage_for(rows, typical), copy=False)
        self.values_a_row = 1 + rows.size // len(self.weights)
        self.project = Space(rows.shape[1], measure="cosine" if spherical else "euclidean").project

    def enter(self, centers: Array) -> Array:
        return centers[:, self._columns]

    def leave(self, centers: Array) -> Array:
        restored = np.zeros((len(centers), self._full_width))
        restored[:, self._columns] = centers
        return restored

    def kernel(self, centers: Array, members: Array | None = None, rows: int = 0) -> Kernel:
        """Books the work of so many rows meeting the members."""
        count = len(centers if members is None else members)
        values = 2 * count * centers.shape[1] + rows * _VALUES_A_LOOK
        self.spend(rows * (count + _CENTERS_A_LOAD), values)
        return kernel_for(centers, members=members, slack=self._slack, threads=self._threads)

    def spend(self, pairs: int = 0, values: int = 0, calls: int = 0) -> None:
        self.work += self.price(pairs) + values * _TOUCHING_A_VALUE + calls * A_ROUND_OF_CALLS

    def price(self, pairs: int) -> float:
        """The work of scoring so many (row, center) pairs."""
        product = self.values_a_row * (_SPARSE_PRODUCT if is_sparse(self.rows) else 1)
        return float(pairs * (product + _PICKING_A_SCORE))


def storage_for(rows: Matrix, typical: float) -> type:
    """float32, where its rounding is nothing beside a typical squared distance."""
    if rows.dtype == np.float32:
        return np.float32
    norms = squared_norms(rows)
    # Sparse rows are also multiplied in their own precision, and about no origin.
    blur = norms.mean() / 300 if is_sparse(rows) else 1e-8 * norms.max()
    return np.float32 if max(blur, 1e-20) < typical and norms.max() < 1e20 else np.float64
