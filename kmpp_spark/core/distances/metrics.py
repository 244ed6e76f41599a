"""Nearest centers by Manhattan or Chebyshev distance, which no matrix product gives."""

from typing import Any

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.kernel.pairwise import smallest
from kmpp_spark.core.rows import Array, Matrix, coordinate_order, densify, spans

# For each metric, SciPy's name and the order of the norm.
METRICS = {"manhattan": ("cityblock", 1), "chebyshev": ("chebyshev", np.inf)}
_TILE_VALUES = 1 << 20


class MetricIndex(CenterIndex):
    """Like every index, it gives the squares of its distances."""

    def __init__(self, centers: Array, metric: str) -> None:
        super().__init__(centers)
        self._metric = metric

    def __reduce__(self) -> tuple[Any, ...]:
        return MetricIndex, (self.centers, self._metric)

    def several_nearest(self, rows: Matrix, count: int) -> Array:
        # Imported here, as it would add a fifth of a second to the start of every worker.
        from scipy.spatial.distance import cdist

        order, ranks = coordinate_order(self.centers), np.empty((count, rows.shape[0]), np.intp)
        ordered = self.centers[order]
        for span in spans(rows.shape[0], _TILE_VALUES // max(ordered.shape)):
            distances = cdist(densify(rows[span]), ordered, METRICS[self._metric][0])
            ranks[:, span] = smallest(distances, count)[0]
        return np.asarray(order[ranks])

    def squared_distances(self, rows: Matrix, labels: Array) -> Array:
        distances = np.empty(len(labels))
        for span in spans(len(labels), _TILE_VALUES // rows.shape[1]):
            offsets = densify(rows[span]) - self.centers[labels[span]]
            distances[span] = np.linalg.norm(offsets, METRICS[self._metric][1], axis=1)
        return distances * distances
