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
                ranks[doubtful[span]] = self._decide(rows[doubtful[span]])
        return self._order.take(ranks), gaps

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

    def _decide(self, rows: Matrix) -> Array:
        """Settles doubtful rows: a float64 screen, then differences where that is close too."""
        screen = self._sparse_screen if is_sparse(rows) else self._precise_screen
        row_numbers, ranks = screen.contenders(rows)
        contested = np.flatnonzero(np.bincount(row_numbers)[row_numbers] > 1)
        squared = np.zeros(len(ranks))
        labels = self._order[ranks[contested]]
        squared[contested] = self._squared_of_pairs(rows, row_numbers[contested], labels)
        if self.prices is not None:
            squared[contested] += self.prices[labels]
        by_row_then_distance = np.lexsort((squared, row_numbers))
        firsts = np.searchsorted(row_numbers, np.arange(rows.shape[0]))
        return np.asarray(ranks[by_row_then_distance[firsts]])

    def _squared_of_pairs(self, rows: Matrix, numbers: Array, labels: Array) -> Array:
        squared, values_a_row = np.empty(len(numbers)), 1 + rows.size // rows.shape[0]
        for span in spans(len(numbers), 16 * _CACHED_VALUES // values_a_row):
            squared[span] = self.squared_distances(rows[numbers[span]], labels[span])
        return squared

    def _sparse_distances(self, rows: Matrix, labels: Array) -> Array:
        opposite = self.centers[np.repeat(labels, np.diff(rows.indptr)), rows.indices]
        norms = self._norms[labels]
        elsewhere = norms - row_totals(rows, opposite * opposite)
        squared = row_totals(rows, (rows.data - opposite) ** 2) + elsewhere
        # That subtraction cancels for a row close to its center, so measure those in full.
        close = np.flatnonzero(squared < 1e-3 * norms)
        if len(close):
            longest = max(1, np.diff(self._sparse_centers.indptr).max())
            for span in spans(len(close), 16 * _CACHED_VALUES // longest):
                some = close[span]
                squared[some] = squared_norms(rows[some] - self._sparse_centers[labels[some]])
        return np.asarray(squared)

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


def _rebuild(centers: Matrix, resolution: float, prices: Array | None = None) -> CenterIndex:
    return CenterIndex(densify(centers) if is_sparse(centers) else centers, resolution, prices)
