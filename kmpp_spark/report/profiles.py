"""What sets each cluster apart, and a flat view of a sample."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.rows import Array, Block, densify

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
    """How each center stands against all the rows that an excerpt was made of."""

    def __init__(self, clustering: Clustering, rows: Excerpt) -> None:
        self._space, self._centers, moments = clustering.space, clustering.centers, rows.moments
        assert moments is not None
        if self._space.spherical:
            # A mean of unit rows is shorter than a center, which would stand out in every feature.
            cosines = 1 - rows.distances / np.where(rows.weights > 0, rows.weights, 1)
            self._centers = self._centers * cosines[:, None]
        self._mean = moments.means
        self._variances = moments.squared_deviations / moments.weights
        self._variances[moments.is_constant(np.sqrt(self._variances))] = 0
        # In the input's units.
        self.overall, self.spreads = self._space.restore(
            np.array([self._mean, np.sqrt(self._variances)])
        )

    def telling_features(self, clusters: list[int]) -> list[int]:
        """Those in which the clusters differ most, in the input's order."""
        merit = self._merit(np.abs(self.deviations(clusters)).max(axis=0))
        return sorted(np.argsort(-merit, kind="stable")[:MOST_FEATURES].tolist())

    def values(self, clusters: list[int]) -> Array:
        return self._space.restore(self._centers[clusters])

    def deviations(self, clusters: list[int]) -> Array:
        spreads = np.sqrt(np.where(self._variances > 0, self._variances, np.inf))
        return np.asarray((self._centers[clusters] - self._mean) / spreads)

    def traits(self, cluster: int) -> list[Trait]:
        deviations, values = self.deviations([cluster])[0], self.values([cluster])[0]
        merit = self._merit(np.abs(deviations) * (np.abs(deviations) >= _NOTABLE))
        return [
            Trait(feature, words, values[feature], self.overall[feature])
            for feature in np.argsort(-merit, kind="stable")[:3].tolist()
            if (words := trait_words(deviations[feature]))
        ]

    def projection(self, sample: Block) -> Projection:
        """Onto the two principal axes of the sample, in the space that was clustered."""
        rows = self._space.embed(sample.rows)
        width = self._space.width
        if width <= 2:
            points, centers = (self._space.restore(densify(x)) for x in (rows, self._centers))
            return Projection(points, centers, list(range(width)), [])
        columns = np.argsort(-self._variances, kind="stable")[:_MOST_PROJECTED_FEATURES]
        points = densify(rows[:, columns]) - self._mean[columns]
        strengths, axes = np.linalg.eigh(points.T @ points / len(points))
        plane = axes[:, [-1, -2]]
        shares = np.minimum(strengths[[-1, -2]] / max(self._variances.sum(), 1e-300), 1)
        centers = (self._centers[:, columns] - self._mean[columns]) @ plane
        return Projection(points @ plane, centers, None, shares.tolist())

    def _merit(self, deviations: Array) -> Array:
        # A rare word is many deviations from its mean wherever it occurs, so scale counts too.
        return deviations * np.sqrt(self._variances) if self._space.sparse else deviations


def trait_words(deviations: float) -> str | None:
    if abs(deviations) < _NOTABLE:
        return None
    return "very " * bool(abs(deviations) >= _STRIKING) + ("high" if deviations > 0 else "low")
