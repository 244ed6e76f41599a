"""Nearest centers by Manhattan or Chebyshev distance, which no matrix product gives."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.kernel.pairwise import smallest
from kmpp_spark.core.kernel.twin import Kernel, Nearest
from kmpp_spark.core.rows import Array, Matrix, densify, spans

# For each metric, SciPy's name and the order of the norm.
METRICS = {"manhattan": ("cityblock", 1), "chebyshev": ("chebyshev", np.inf)}
_TILE_VALUES = 1 << 20


@dataclass(eq=False, kw_only=True)
class MetricKernel(Kernel):
    """Like every kernel, it gives the squares of its distances. It takes no prices or ranges."""

    metric: str

    def nearest(self, rows: Matrix, picks: int | Array = 1, exact: int | None = None) -> Nearest:
        # Imported here, as it would add a fifth of a second to the start of every worker.
        from scipy.spatial.distance import cdist

        found, order = Nearest.empty(int(picks), rows.shape[0]), np.argsort(self._ranks)
        ordered, name = self.centers[order], METRICS[self.metric][0]
        for span in spans(rows.shape[0], _TILE_VALUES // max(ordered.shape)):
            places, distances = smallest(cdist(densify(rows[span]), ordered, name), int(picks))
            found.labels[:, span], found.squared[:, span] = order[places], distances**2
        return found

    def distances(self, rows: Matrix, labels: Array) -> Array:
        distances = np.empty(len(labels))
        for span in spans(len(labels), _TILE_VALUES // rows.shape[1]):
            offsets = densify(rows[span]) - self.centers[labels[span]]
            distances[span] = np.linalg.norm(offsets, METRICS[self.metric][1], axis=1)
        return distances * distances
