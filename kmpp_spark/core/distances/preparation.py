"""What the user has chosen to do to the features: logarithms, and weights in the distance.

It goes by column, so it is known before any row is read, and outlasts a change of the levels.
"""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.rows import Array, Matrix, is_sparse, with_values


@dataclass(frozen=True)
class Preparation:
    """Each tuple has an entry for each column, or none. A vector is one column."""

    logs: tuple[bool, ...] = ()
    number_weights: tuple[float, ...] = ()
    category_weights: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.logs or self.number_weights or self.category_weights)

    def is_logged(self, numbers: int, width: int) -> Array:
        """For each coordinate of rows that begin with so many numbers."""
        marks = np.zeros(width, bool)
        marks[:numbers] = self.logs or False
        return marks

    def logged(self, rows: Matrix, numbers: int) -> Matrix:
        """sign(x) · log(1 + |x|), which keeps zeros, and so sparse rows, as they are."""
        if not self.logs:
            return rows
        stored, columns = (rows.data, rows.indices) if is_sparse(rows) else (rows, slice(None))
        values = stored.astype(np.float64)
        is_logged = self.is_logged(numbers, rows.shape[1])[columns]
        np.copysign(np.log1p(np.abs(values)), values, out=values, where=is_logged)
        return with_values(rows, values) if is_sparse(rows) else values

    def unlogged(self, points: Array, numbers: int) -> Array:
        """The inverse of `logged`, for dense points."""
        if not self.logs:
            return points
        points, columns = points.copy(), self.is_logged(numbers, points.shape[-1])
        points[..., columns] = np.sign(own := points[..., columns]) * np.expm1(np.abs(own))
        return points

    def weights(self, numbers: int, categories: Categories) -> Array:
        """For each coordinate, what its squared difference is multiplied by."""
        weights = np.full(numbers + categories.width, categories.weight / 2)
        weights[:numbers] = self.number_weights or 1
        if self.category_weights:
            weights[numbers:] *= np.repeat(self.category_weights, list(map(len, categories.levels)))
        return weights
