"""Whole tables of distances, for methods that need more than each row's nearest center."""

import numpy as np

from kmpp_spark.core.kernel.product import origin_of
from kmpp_spark.core.rows import Array, Matrix, is_sparse, squared_norms


class Pairwise:
    """Measures from fixed rows by a float64 product, about an origin in their midst."""

    def __init__(self, rows: Matrix) -> None:
        self._origin = None if is_sparse(rows) else origin_of(rows)
        self._rows = self._shifted(rows)
        self._norms = squared_norms(self._rows)

    def squared_to(self, points: Matrix) -> Array:
        """(rows, points). The points may be sparse only if the rows are."""
        points = self._shifted(points)
        products = self._rows @ (-2 * points.T)
        squared: Array = products.toarray() if is_sparse(products) else products
        squared += self._norms[:, None]
        squared += squared_norms(points)
        return np.maximum(squared, 0, out=squared)

    def _shifted(self, rows: Matrix) -> Matrix:
        return rows if self._origin is None else rows - self._origin


def smallest(table: Array, count: int) -> tuple[Array, Array]:
    """(count, rows): each row's best columns, the first of equals first, and their values.

    Overwrites `table`.
    """
    lines, columns = np.arange(len(table)), np.empty((count, len(table)), np.intp)
    picked = np.empty(columns.shape, table.dtype)
    for place, column in enumerate(columns):
        picked[place] = table[lines, table.argmin(axis=1, out=column)]
        table[lines, column] = np.inf
    return columns, picked
