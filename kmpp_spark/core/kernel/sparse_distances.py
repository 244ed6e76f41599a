"""Squared distances from sparse rows to given centers, in time that goes by the stored values."""

from functools import cached_property

import numpy as np
from scipy import sparse

from kmpp_spark.core.rows import Array, Matrix, densify, row_totals, spans, squared_norms

_TILE_VALUES = 1 << 20
# A difference below this share of its terms has lost too many digits.
_CANCELLED = 1e-3
_HEAVY_COLUMNS = 32


class SparseDistances:
    def __init__(self, centers: Array) -> None:
        self._centers, self._norms = centers, squared_norms(centers)

    def of(self, rows: Matrix, labels: Array) -> Array:
        """By the centers' norms. That cancels for a row near its center, which is measured anew."""
        squared = self._by_norms(rows, labels, self._norms)
        close = np.flatnonzero(squared < _CANCELLED * self._norms[labels])
        if len(close) == 0:
            return squared
        longest = max(1, np.diff(self._sparse_centers.indptr).max())
        if longest > 8 * _HEAVY_COLUMNS:
            # A number far from 0 beside many levels, such as a year, makes every row close.
            (heavy, norms), some, own = self._heavy_columns, rows[close], labels[close]
            offsets = densify(some[:, heavy]) - self._centers[:, heavy].take(own, axis=0)
            some.data[np.isin(some.indices, heavy)] = 0
            some.eliminate_zeros()
            squared[close] = squared_norms(offsets) + self._by_norms(some, own, norms)
            close = close[squared[close] < _CANCELLED * norms[own]]
        for span in spans(len(close), _TILE_VALUES // longest):
            some = close[span]
            squared[some] = squared_norms(rows[some] - self._sparse_centers[labels[some]])
        return squared

    def _by_norms(self, rows: Matrix, labels: Array, norms: Array) -> Array:
        starts = np.repeat(labels * rows.shape[1], np.diff(rows.indptr))
        opposite = self._centers.take(starts + rows.indices)
        elsewhere = norms[labels] - row_totals(rows, opposite * opposite)
        return np.asarray(row_totals(rows, (rows.data - opposite) ** 2) + elsewhere)

    @cached_property
    def _sparse_centers(self) -> Matrix:
        return sparse.csr_array(self._centers)

    @cached_property
    def _heavy_columns(self) -> tuple[Array, Array]:
        """Those in which the centers lie farthest from 0, and their squared norms in the others."""
        reach = np.maximum(self._centers.max(axis=0), -self._centers.min(axis=0))
        heavy = np.sort(np.argsort(reach, kind="stable")[-_HEAVY_COLUMNS:])
        centers = self._sparse_centers
        return heavy, row_totals(centers, centers.data**2 * ~np.isin(centers.indices, heavy))
