"""The search's rows, recast for quick arithmetic, with a meter of the work done on them."""

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.interface import Known
from kmpp_spark.core.rows import Array, Block, is_sparse, spans, squared_norms
from kmpp_spark.core.threads import Threads

# Work is counted in dense multiply-adds. These are rough exchange rates for the other kinds.
_SPARSE_PRODUCT = 25
_PICKING_A_SCORE = 16
_TOUCHING_A_VALUE = 50
_A_ROUND_OF_CALLS = 2e7
_VALUES_A_LOOK = 30
_CENTERS_A_LOAD = 20
_TILE_VALUES = 1 << 16
# The error that an estimated distance may have at worst, as a share of a typical one.
_SLACK = 0.1


class Points:
    """Rows that are shifted, scaled and stripped of unused columns. `leave` undoes all that."""

    def __init__(self, sample: Block, seeds: Array, spherical: bool, threads: Threads) -> None:
        if not sample.weights.all():
            sample = sample.take(np.flatnonzero(sample.weights))
        self.weights = sample.weights / sample.weights.mean()
        self.work = 0.0
        self._threads = threads
        self._full_width = sample.width
        rows = sample.rows
        self._columns: Array | slice = slice(None)
        self._origin = np.zeros(sample.width)
        if is_sparse(rows):
            self._columns = np.union1d(rows.indices, np.flatnonzero(seeds.any(axis=0)))
            self._origin = self._origin[self._columns]
            rows = sparse.csr_array(rows[:, self._columns])
            norms = squared_norms(rows)
        else:
            if not spherical:
                self._origin = np.median(seeds, axis=0)
            norms = CenterIndex(self._origin[None]).squared_distances(
                rows, np.zeros(len(rows), int)
            )
        reach = max(norms.max(), squared_norms(seeds[:, self._columns] - self._origin).max())
        # A power of two changes no digit, and keeps float32 squares in range.
        self.unit = 1.0 if spherical else 2.0 ** (np.frexp(reach)[1] // 2)
        # Turns a cost here into one of the sample.
        self.cost_unit = float(sample.weights.mean()) * self.unit**2
        some = slice(None, None, 1 + len(sample) // 2048)
        _, squared = CenterIndex(seeds).assign(sample.rows[some])
        typical = np.average(squared, weights=self.weights[some])
        usual = np.average(norms, weights=self.weights)
        if is_sparse(rows):
            # Their product has their own precision, in which ‖x‖² must not swamp the distances.
            is_short = max(usual / 300, reach * 1e-24) < typical
            self.rows = (rows / self.unit).astype(np.float32 if is_short else np.float64)
            self._slack = np.inf
        else:
            self.rows = np.empty(
                rows.shape, storage_for(reach / self.unit**2, typical / self.unit**2)
            )
            for span in spans(len(rows), _TILE_VALUES // rows.shape[1]):
                self.rows[span] = (rows[span] - self._origin) / self.unit
            self._slack = _SLACK * typical / self.unit**2
        self.values_a_row = 1 + self.rows.size // len(self.weights)
        self.project = Space(
            self.rows.shape[1], measure="cosine" if spherical else "euclidean"
        ).project

    def enter(self, centers: Array) -> Array:
        return np.asarray((centers[:, self._columns] - self._origin) / self.unit)

    def leave(self, centers: Array) -> Array:
        restored = np.zeros((len(centers), self._full_width))
        restored[:, self._columns] = centers.astype(np.float64) * self.unit + self._origin
        return restored

    def spend(self, pairs: int = 0, values: int = 0, calls: int = 0) -> None:
        self.work += self.price(pairs) + values * _TOUCHING_A_VALUE + calls * _A_ROUND_OF_CALLS

    def price(self, pairs: int) -> float:
        """The work of scoring so many (row, center) pairs."""
        product = self.values_a_row * (_SPARSE_PRODUCT if is_sparse(self.rows) else 1)
        return float(pairs * (product + _PICKING_A_SCORE))

    def follow(
        self, centers: Array, members: Array, which: Array, known: Known, has_changed: Array
    ) -> Array:
        """As `Kernel.follow`."""
        values = 2 * len(members) * centers.shape[1] + len(which) * _VALUES_A_LOOK
        self.spend(pairs=len(which) * (len(members) + _CENTERS_A_LOAD), values=values)
        kernel = kernel_for(centers, members=members)
        return kernel.follow(self.rows, which, known, has_changed, self._slack, self._threads)

    def halve(self, centers: Array, cells: Array, starts: Array) -> tuple[Array, Array]:
        """As `Kernel.halve`."""
        return kernel_for(centers).halve(self.rows, cells, self.weights, starts, self._threads)

    def squared_to(self, center: Array) -> Array:
        """Each row's estimated squared distance from a (1, d) center."""
        self.spend(pairs=len(self.weights) * _CENTERS_A_LOAD)
        found = kernel_for(center).nearest(self.rows, 1, 0, self._slack, None, self._threads)
        return found.squared.ravel()


def storage_for(reach: float, typical: float) -> type:
    """float32, where its rounding of rows within a squared `reach` is nothing to their distances."""
    return np.float32 if max(1e-8 * reach, 1e-20) < typical and reach < 1e20 else np.float64
