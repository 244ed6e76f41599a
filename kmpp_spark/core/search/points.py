"""The search's rows, recast for quick products, with a meter of the work done on them."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor

import numpy as np
from scipy import sparse

from kmpp_spark.core.nearest import CenterIndex
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans, squared_norms
from kmpp_spark.core.screen import tile_rows
from kmpp_spark.core.space import Space

# Work is counted in dense multiply-adds. These are rough exchange rates for the other kinds.
_SPARSE_PRODUCT = 25
_PICKING_A_SCORE = 16
_TOUCHING_A_VALUE = 50
_A_ROUND_OF_CALLS = 2e7
_TILE_VALUES = 1 << 16


class Points:
    """Rows that are shifted, scaled and stripped of unused columns. `leave` undoes all that."""

    def __init__(self, sample: Block, seeds: Array, spherical: bool, threads: Executor) -> None:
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
        # A power of two changes no digit, and keeps float32 squares in range.
        self._unit = 1.0 if spherical else 2.0 ** (np.frexp(norms.max())[1] // 2)
        self.norms = norms / self._unit**2
        self.rows = self._recast(rows, self._precision(sample, norms, seeds))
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
            return (rows / self._unit).astype(dtype)
        recast: Array = np.empty(rows.shape, dtype)
        for span, tile in self._shifted(rows):
            recast[span] = tile / self._unit
        return recast

    def _precision(self, sample: Block, norms: Array, seeds: Array) -> type:
        """float32, unless its rounding of ‖x‖² could be mistaken for a change in the cost."""
        some = slice(None, None, 1 + len(sample) // 2048)
        _, squared = CenterIndex(seeds).assign(sample.rows[some])
        typical = np.average(squared, weights=self.weights[some])
        return np.float32 if np.average(norms, weights=self.weights) < 300 * typical else np.float64

    def enter(self, centers: Array) -> Array:
        return np.asarray((centers[:, self._columns] - self._origin) / self._unit)

    def leave(self, centers: Array) -> Array:
        restored = np.zeros((len(centers), self._full_width))
        restored[:, self._columns] = centers.astype(np.float64) * self._unit + self._origin
        return restored

    def spend(self, pairs: int = 0, values: int = 0, calls: int = 0) -> None:
        self.work += self.price(pairs) + values * _TOUCHING_A_VALUE + calls * _A_ROUND_OF_CALLS

    def price(self, pairs: int) -> float:
        """The work of scoring so many (row, center) pairs."""
        product = self.values_a_row * (_SPARSE_PRODUCT if is_sparse(self.rows) else 1)
        return float(pairs * (product + _PICKING_A_SCORE))

    def each(self, function: Callable[[slice], None], tiles: Iterable[slice]) -> None:
        """Calls a function on each tile, on all cores. The calls must not depend on each other."""
        tiles = list(tiles)
        list((self._threads.map if len(tiles) > 1 else map)(function, tiles))

    def scorer(self, centers: Array) -> Callable[[Array | slice], Array]:
        """A function from row numbers to their (rows, centers) scores, ‖c‖² − 2x·c."""
        factors, norms = np.ascontiguousarray(-2 * centers.T), squared_norms(centers)
        self.spend(values=2 * centers.size)

        def score(some: Array | slice) -> Array:
            scores: Array = self.rows[some] @ factors
            scores += norms
            return scores

        return score

    def nearest_squared(self, centers: Array) -> Array:
        """Each row's squared distance to the nearest of a few centers."""
        factors, norms = -2 * centers, squared_norms(centers)[:, None]
        if is_sparse(self.rows):
            factors = np.asfortranarray(factors)
        squared = np.empty(len(self.weights))

        def measure(span: slice) -> None:
            scores = factors @ self.rows[span].T
            scores += norms
            np.add(scores.min(axis=0), self.norms[span], out=squared[span])

        self.each(measure, spans(len(squared), tile_rows(len(centers), self.values_a_row)))
        self.spend(pairs=len(squared) * (len(centers) + 4))
        return squared

    def refined(self, some: Array | slice, scores: Array, centers: Array, labels: Array) -> Array:
        """Squared distances from scores, measured again where the sum cancelled."""
        norms = self.norms[some]
        squared: Array = np.maximum(norms + scores, 0)
        if not is_sparse(self.rows):
            close = np.flatnonzero(squared < 1e3 * np.finfo(self.rows.dtype).eps * norms)
            numbers = close + some.start if isinstance(some, slice) else some[close]
            squared[close] = squared_norms(self.rows[numbers] - centers[labels[close]])
        return squared
