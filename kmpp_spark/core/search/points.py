"""The search's rows, recast for quick products, with a meter of the work done on them."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.float32_screen import (
    FEW_CENTERS,
    tile_rows,
    two_smallest,
    two_smallest_across,
)
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans, squared_norms
from kmpp_spark.core.search.threads import Threads

# Work is counted in dense multiply-adds. These are rough exchange rates for the other kinds.
_SPARSE_PRODUCT = 25
_PICKING_A_SCORE = 16
_TOUCHING_A_VALUE = 50
_A_ROUND_OF_CALLS = 2e7
_VALUES_A_LOOK = 30
_TILE_VALUES = 1 << 16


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
            norms = np.concatenate([squared_norms(tile) for _, tile in self._shifted(rows)])
        reach = max(norms.max(), squared_norms(seeds[:, self._columns] - self._origin).max())
        # A power of two changes no digit, and keeps float32 squares in range.
        self.unit = 1.0 if spherical else 2.0 ** (np.frexp(reach)[1] // 2)
        self.norms = norms / self.unit**2
        # Turns a cost here into one of the sample.
        self.cost_unit = float(sample.weights.mean()) * self.unit**2
        self._extended = self._recast(rows, self._precision(sample, norms, reach, seeds))
        self.rows = self._extended if is_sparse(rows) else self._extended[:, :-2]
        self.values_a_row = 1 + self.rows.size // len(self.weights)
        self.project = Space(
            self.rows.shape[1], measure="cosine" if spherical else "euclidean"
        ).project

    def _shifted(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        """Dense rows less the origin, in tiles, so that no float64 copy of them all is made."""
        for span in spans(len(rows), _TILE_VALUES // rows.shape[1]):
            yield span, rows[span] - self._origin

    def _recast(self, rows: Matrix, dtype: type) -> Matrix:
        if is_sparse(rows):
            return (rows / self.unit).astype(dtype)
        # With a 1 and ‖x‖² after each row, one product gives whole squared distances.
        recast: Array = np.empty((len(rows), rows.shape[1] + 2), dtype)
        for span, tile in self._shifted(rows):
            np.multiply(tile, 1 / self.unit, out=recast[span, :-2], casting="same_kind")
        recast[:, -2], recast[:, -1] = 1, self.norms
        return recast

    def _precision(self, sample: Block, norms: Array, reach: float, seeds: Array) -> type:
        """float32, unless distances would be lost in its rounding of ‖x‖², or would underflow."""
        some = slice(None, None, 1 + len(sample) // 2048)
        _, squared = CenterIndex(seeds).assign(sample.rows[some])
        typical = np.average(squared, weights=self.weights[some])
        usual = np.average(norms, weights=self.weights)
        return np.float32 if max(usual / 300, reach * 1e-24) < typical else np.float64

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

    def take(self, rows: Array) -> Matrix:
        return self.rows[rows] if is_sparse(self.rows) else self._extended.take(rows, 0)[:, :-2]

    def labels(self, centers: Array) -> Array:
        """Each row's nearest center."""
        labels = np.empty(len(self.weights), np.intp)

        def pick(span: slice, squared: Array) -> None:
            squared.argmin(axis=1, out=labels[span])

        self._score(centers, None, pick, across=False)
        return labels

    def nearest_squared(self, centers: Array) -> Array:
        """Each row's squared distance to the nearest of a few centers."""
        nearest = np.empty(len(self.weights), self.rows.dtype)

        def pick(span: slice, squared: Array) -> None:
            squared.min(axis=0, out=nearest[span])

        self._score(centers, None, pick, across=True)
        return nearest

    def two_nearest(
        self, centers: Array, rows: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """For these rows or all: the nearest center and the next, with squared distances."""
        count = len(self.weights if rows is None else rows)
        (first, second), (best, runner_up) = np.empty((2, count), np.intp), np.empty((2, count))
        across = len(centers) <= FEW_CENTERS and not is_sparse(self.rows)

        def pick(span: slice, squared: Array) -> None:
            found = two_smallest_across(squared) if across else two_smallest(squared)
            first[span], best[span], second[span], runner_up[span] = found

        self._score(centers, rows, pick, across)
        self.spend(values=_VALUES_A_LOOK * count)
        if not is_sparse(self.rows):
            # Where the sum cancelled, measure again.
            norms = self.norms if rows is None else self.norms.take(rows)
            close = np.flatnonzero(best < 1e3 * np.finfo(self.rows.dtype).eps * norms)
            own = self.take(close if rows is None else rows[close])
            best[close] = squared_norms(own - centers.take(first[close], 0))
        return first, np.maximum(best, 0, out=best), second, runner_up

    def _score(
        self, centers: Array, rows: Array | None, pick: Callable[[slice, Array], None], across: bool
    ) -> None:
        """Gives `pick` each tile's squared distances: (rows, centers), or turned if `across`."""
        count, dense = len(self.weights if rows is None else rows), not is_sparse(self.rows)
        norms = squared_norms(centers)
        factors = np.vstack([-2 * centers.T, *[norms, np.ones_like(norms)] * dense])
        factors = np.ascontiguousarray(factors, self.rows.dtype)

        def score(span: slice) -> None:
            some = span if rows is None else rows[span]
            if dense:
                tile = self._extended[span] if rows is None else self._extended.take(some, 0)
                pick(span, factors.T @ tile.T if across else tile @ factors)
                return
            squared = self.rows[some] @ factors
            squared += norms
            squared += self.norms[some, None]
            pick(span, squared.T if across else squared)

        self._threads.each(score, list(spans(count, tile_rows(len(centers), self.values_a_row))))
        gathered = 0 if rows is None else count * self.values_a_row
        self.spend(pairs=count * (len(centers) + 4), values=2 * centers.size + gathered)
