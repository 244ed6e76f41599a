"""What sets each cluster apart, and a flat view of a sample."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.rows import Array, Block, densify, is_sparse, sum_by_label

MOST_FEATURES = 16
_MOST_PROJECTED_FEATURES = 1000
# In standard deviations from the mean of all rows.
_NOTABLE, _STRIKING = 0.4, 1.5


@dataclass(frozen=True)
class Trait:
    feature: int
    words: str
    value: float
    overall: float


@dataclass(frozen=True)
class Projection:
    points: Array
    centers: Array
    # The features on the axes, if the view is of the data as it is.
    features: list[int] | None
    shares: list[float]


class Profiles:
    """Means and differences between clusters are of all rows. Spreads within come from a sample."""

    def __init__(
        self, clustering: Clustering, weights: Array, sample: Block, labels: Array
    ) -> None:
        self._space, self._centers = clustering.space, clustering.centers
        self._rows = self._space.embed(sample.rows)
        shares = weights / weights.sum()
        self._mean = shares @ self._centers
        self._between = shares @ (self._centers - self._mean) ** 2
        self._variances = self._between + _within(self._rows, labels, self._centers)
        self.overall = self._space.restore(self._mean[None])[0]

    def telling_features(self, clusters: list[int]) -> list[int]:
        """Those in which the clusters differ most, in the input's order."""
        shown = np.abs(self.deviations(clusters) * (self._between > 0))
        # A rare word is many deviations from its mean wherever it occurs, so scale counts too.
        merit = shown.max(axis=0) * (np.sqrt(self._variances) if is_sparse(self._rows) else 1)
        return sorted(np.argsort(-merit, kind="stable")[:MOST_FEATURES].tolist())

    def values(self, clusters: list[int]) -> Array:
        return self._space.restore(self._centers[clusters])

    def deviations(self, clusters: list[int]) -> Array:
        spreads = np.sqrt(np.where(self._variances > 0, self._variances, np.inf))
        return np.asarray((self._centers[clusters] - self._mean) / spreads)

    def traits(self, cluster: int) -> list[Trait]:
        deviations, values = self.deviations([cluster])[0], self.values([cluster])[0]
        merit = np.abs(deviations) * (np.abs(deviations) >= _NOTABLE)
        if is_sparse(self._rows):
            merit *= np.sqrt(self._variances)
        return [
            Trait(
                feature,
                "very " * bool(abs(deviations[feature]) >= _STRIKING)
                + ("high" if deviations[feature] > 0 else "low"),
                values[feature],
                self.overall[feature],
            )
            for feature in np.argsort(-merit, kind="stable")[:3].tolist()
            if merit[feature] > 0
        ]

    def projection(self) -> Projection:
        """Onto the two principal axes of the sample, in the space that was clustered."""
        width = self._space.width
        if width <= 2:
            points, centers = (self._space.restore(densify(x)) for x in (self._rows, self._centers))
            return Projection(points, centers, list(range(width)), [])
        columns = np.argsort(-self._variances, kind="stable")[:_MOST_PROJECTED_FEATURES]
        points = densify(self._rows[:, columns]) - self._mean[columns]
        strengths, axes = np.linalg.eigh(points.T @ points / len(points))
        plane = axes[:, [-1, -2]]
        shares = np.minimum(strengths[[-1, -2]] / max(self._variances.sum(), 1e-300), 1)
        centers = (self._centers[:, columns] - self._mean[columns]) @ plane
        return Projection(points @ plane, centers, None, shares.tolist())


def _within(rows: Array, labels: Array, centers: Array) -> Array:
    """Each feature's mean squared distance from rows to their centers."""
    if not is_sparse(rows):
        return np.asarray(((rows - centers[labels]) ** 2).mean(axis=0))
    sums = densify(sum_by_label(rows, labels, np.ones(len(labels)), len(centers)))
    counts = np.bincount(labels, minlength=len(centers))
    total = (rows * rows).sum(axis=0) - 2 * (sums * centers).sum(axis=0) + counts @ centers**2
    return np.asarray(np.maximum(total, 0) / len(labels))
