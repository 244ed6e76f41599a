"""The kernel: each row's nearest center, as a float64 brute force would find it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.float32_screen import Screen, origin_of, precision_for, tile_rows
from kmpp_spark.core.rows import (
    Array,
    Matrix,
    coordinate_order,
    densify,
    is_sparse,
    row_totals,
    spans,
    squared_norms,
    worth_keeping_sparse,
)

_CACHED_VALUES = 1 << 16
# A difference below this share of its terms has lost too many digits.
_CANCELLED = 1e-3
_HEAVY_COLUMNS = 32


class CenterIndex:
    """Centers, prepared for labelling rows.

    An exact tie goes to the center with the smaller coordinates, not to the smaller number, so
    renumbering the centers never moves a row to another cluster.
    """

    is_exact = True

    def __init__(
        self, centers: Array, resolution: float = 0.0, prices: Array | None = None
    ) -> None:
        """Squared distances up to `resolution` count as zero.

        With `prices`, the nearest center is that of the least squared distance plus price.
        """
        self.centers = centers
        self.prices = prices
        self._resolution = resolution

    def __reduce__(self) -> tuple[Any, ...]:
        centers = self.centers
        thin = worth_keeping_sparse(int(np.count_nonzero(centers)), centers.size)
        stored = sparse.csr_array(centers) if thin else centers
        return _rebuild, (stored, self._resolution, self.prices)

    def rough(self, probes: float | None) -> "CenterIndex":
        """An index that looks into at most about so many bundles a row, if this one has bundles.

        A row may then get a center that is not its nearest. None gives the exact index again.
        """
        return self

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        """Each row's label and squared distance."""
        labels = self.labels(rows)
        return labels, self.squared_distances(rows, labels)

    def labels(self, rows: Matrix) -> Array:
        return self.labels_and_gaps(rows)[0]

    def labels_and_gaps(self, rows: Matrix) -> tuple[Array, Array]:
        """A row's gap is about how much its squared distance would grow without its center."""
        k, width = self.centers.shape
        ranks, gaps = np.zeros(rows.shape[0], np.intp), np.zeros(rows.shape[0])
        if k == 1:
            return ranks, gaps
        step = tile_rows(k, 1 if is_sparse(rows) else width)
        with np.errstate(over="ignore", invalid="ignore"):
            screen = self._sparse_screen if is_sparse(rows) else self._fast_screen
            for span in spans(len(ranks), step):
                ranks[span], gaps[span] = screen.nearest(rows[span])
            doubtful = np.flatnonzero(gaps == 0)
            for span in spans(len(doubtful), step):
                ranks[doubtful[span]] = self._decide(rows[doubtful[span]], 1)[:, 0]
        return self._order.take(ranks), gaps

    def several_nearest(self, rows: Matrix, count: int) -> Array:
        """(rows, count) labels, the nearest first. `count` is at most k."""
        k, width = self.centers.shape
        ranks, is_sure = np.empty((rows.shape[0], count), np.intp), np.empty(rows.shape[0], bool)
        step = tile_rows(k, 1 if is_sparse(rows) else width)
        with np.errstate(over="ignore", invalid="ignore"):
            screen = self._sparse_screen if is_sparse(rows) else self._fast_screen
            for span in spans(len(ranks), step):
                ranks[span], is_sure[span] = screen.several_nearest(rows[span], count)
            doubtful = np.flatnonzero(~is_sure)
            for span in spans(len(doubtful), step):
                ranks[doubtful[span]] = self._decide(rows[doubtful[span]], count)
        return self._order.take(ranks)

    def squared_distances(self, rows: Matrix, labels: Array) -> Array:
        """From each row to the center that its label names, by differences, in float64."""
        if is_sparse(rows):
            return self.snap(self._sparse_distances(rows, labels))
        squared = np.empty(len(labels))
        for span in spans(len(labels), _CACHED_VALUES // rows.shape[1]):
            offsets = self.centers.take(labels[span], axis=0)
            squared[span] = squared_norms(np.subtract(rows[span], offsets, out=offsets))
        return self.snap(squared)

    def snap(self, squared: Array) -> Array:
        if self._resolution:
            squared[squared <= self._resolution] = 0
        return squared

    def _decide(self, rows: Matrix, count: int) -> Array:
        """Settles doubtful rows: a float64 screen, then differences where that is close too."""
        screen = self._sparse_screen if is_sparse(rows) else self._precise_screen
        best, row_numbers, ranks = screen.contenders(rows, count)
        squared = self._squared_of_pairs(rows, row_numbers, labels := self._order[ranks])
        if self.prices is not None:
            squared += self.prices[labels]
        by_row_then_distance = np.lexsort((squared, row_numbers))
        contested, firsts = np.unique(row_numbers, return_index=True)
        best[contested] = ranks[by_row_then_distance[firsts[:, None] + np.arange(count)]]
        return best

    def _squared_of_pairs(self, rows: Matrix, numbers: Array, labels: Array) -> Array:
        squared, values_a_row = np.empty(len(numbers)), 1 + rows.size // rows.shape[0]
        for span in spans(len(numbers), 16 * _CACHED_VALUES // values_a_row):
            squared[span] = self.squared_distances(rows[numbers[span]], labels[span])
        return squared

    def _sparse_distances(self, rows: Matrix, labels: Array) -> Array:
        """By the centers' norms. That cancels for a row near its center, which is measured anew."""
        squared = self._by_norms(rows, labels, self._norms)
        close = np.flatnonzero(squared < _CANCELLED * self._norms[labels])
        if len(close) == 0:
            return squared
        longest = max(1, np.diff(self._sparse_centers.indptr).max())
        if longest > 8 * _HEAVY_COLUMNS:
            # A number far from 0 beside many levels, such as a year, makes every row close.
            (heavy, norms), some, own = self._heavy_columns, rows[close], labels[close]
            offsets = densify(some[:, heavy]) - self.centers[:, heavy].take(own, axis=0)
            some.data[np.isin(some.indices, heavy)] = 0
            some.eliminate_zeros()
            squared[close] = squared_norms(offsets) + self._by_norms(some, own, norms)
            close = close[squared[close] < _CANCELLED * norms[own]]
        for span in spans(len(close), 16 * _CACHED_VALUES // longest):
            some = close[span]
            squared[some] = squared_norms(rows[some] - self._sparse_centers[labels[some]])
        return squared

    def _by_norms(self, rows: Matrix, labels: Array, norms: Array) -> Array:
        opposite = self.centers[np.repeat(labels, np.diff(rows.indptr)), rows.indices]
        elsewhere = norms[labels] - row_totals(rows, opposite * opposite)
        return np.asarray(row_totals(rows, (rows.data - opposite) ** 2) + elsewhere)

    def _screen_about(self, origin: Array | None, dtype: type) -> Screen:
        prices = None if self.prices is None else self.prices[self._order]
        return Screen(self.centers[self._order], origin, dtype, prices)

    @cached_property
    def _order(self) -> Array:
        return coordinate_order(self.centers)

    @cached_property
    def _origin(self) -> Array:
        return origin_of(self.centers[self._order[:: 1 + len(self.centers) // 64]])

    @cached_property
    def _fast_screen(self) -> Screen:
        if precision_for(self.centers, self._origin) is np.float64:
            return self._precise_screen
        return self._screen_about(self._origin, np.float32)

    @cached_property
    def _precise_screen(self) -> Screen:
        return self._screen_about(self._origin, np.float64)

    @cached_property
    def _sparse_screen(self) -> Screen:
        return self._screen_about(None, np.float64)

    @cached_property
    def _sparse_centers(self) -> Matrix:
        return sparse.csr_array(self.centers)

    @cached_property
    def _norms(self) -> Array:
        return squared_norms(self.centers)

    @cached_property
    def _heavy_columns(self) -> tuple[Array, Array]:
        """Those in which the centers lie farthest from 0, and their squared norms in the others."""
        reach = np.maximum(self.centers.max(axis=0), -self.centers.min(axis=0))
        heavy = np.sort(np.argsort(reach, kind="stable")[-_HEAVY_COLUMNS:])
        centers = self._sparse_centers
        return heavy, row_totals(centers, centers.data**2 * ~np.isin(centers.indices, heavy))


def _rebuild(centers: Matrix, resolution: float, prices: Array | None = None) -> CenterIndex:
    return CenterIndex(densify(centers) if is_sparse(centers) else centers, resolution, prices)
