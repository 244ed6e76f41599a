"""What sets each cluster apart, and a flat view of a sample."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.arrow.levels import level_name
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.rows import Array, Block, densify
from kmpp_spark.report.shares import percent

MOST_FEATURES = 40
ALL_ROWS = -1
_MOST_PROJECTED_FEATURES = 1000
# In standard deviations from the mean of all rows.
_NOTABLE, _STRIKING = 0.4, 1.5
# A share's deviations are in this unit, the greatest that it can have. In its own, a rare level
# would stand out wherever it occurs.
_SHARE_SPREAD = 0.5


@dataclass(frozen=True)
class Standing:
    """A cluster in one feature. For a category, the figures are the shares of one level."""

    feature: int
    value: float
    overall: float
    deviations: float
    level: str | None

    @property
    def words(self) -> str | None:
        if abs(self.deviations) < _NOTABLE:
            return None
        if self.level is not None:
            return (
                f"{percent(self.value)} {self.level[:60]}, against {percent(self.overall)} overall"
            )
        side = "high" if self.deviations > 0 else "low"
        return "very " * (abs(self.deviations) >= _STRIKING) + side


@dataclass(frozen=True)
class Projection:
    points: Array
    centers: Array
    # The features on the axes, if the view is of the data as it is.
    features: list[int] | None
    shares: list[float]
    # For each of `features`.
    is_logged: tuple[bool, ...] = ()


class Profiles:
    """How each center stands against all the rows that an excerpt was made of.

    A feature is a number or a whole category. With categories, the excerpt must have sums.
    """

    def __init__(self, clustering: Clustering, rows: Excerpt) -> None:
        self._space, self._centers, moments = clustering.space, clustering.centers, rows.moments
        assert moments is not None
        space, weights = self._space, np.where(rows.weights > 0, rows.weights, 1)
        if space.spherical:
            # A mean of unit rows is shorter than a center, which would stand out in every feature.
            self._centers = self._centers * (1 - rows.distances / weights)[:, None]
        self._mean = moments.means
        self._variances = moments.squared_deviations / moments.weights
        self._variances[moments.is_constant(np.sqrt(self._variances))] = 0
        self._weight, spreads = float(moments.weights.max()), np.sqrt(self._variances)
        # In the input's units.
        self.overall = space.restore(self._mean)
        self.spreads = space.restore_spreads(self._mean, spreads)
        self._described = self._centers
        self._units = np.where(spreads > 0, space.unscaled(spreads), np.inf)
        self.levels = [None] * space.numbers + [
            level_name(level) for own in space.categories.levels for level in own
        ]
        if space.categories:
            # Shares are those of the rows. Only a k-means center on its own rows has the same.
            own = np.ix_(rows.weights > 0, range(space.numbers, space.width))
            self._described = self._centers.copy()
            self._described[own] = (densify(rows.sums) / weights[:, None])[own]
            self._units[space.numbers :] = _SHARE_SPREAD

    def table(self, clusters: list[int]) -> tuple[Array, Array]:
        """By cluster and feature, a coordinate and its deviations.

        That of a category is the level that is furthest above its overall share.
        """
        space = self._space
        values, overall = space.unscaled(self._points(clusters)), space.unscaled(self._mean)
        numbers = np.tile(np.arange(space.numbers), (len(clusters), 1))
        # Of levels that are as far above, the commonest.
        levels = [
            span.start + (values[:, span] - (1 - 1e-6) * overall[span]).argmax(axis=1)
            for span in space.categories.spans(space.numbers)
        ]
        places = np.column_stack([numbers, *levels])
        gaps = np.take_along_axis(values, places, axis=1) - overall[places]
        return places, gaps / self._units[places]

    def standings(self, cluster: int, features: list[int] | None = None) -> list[Standing]:
        (places,), (deviations,) = self.table([cluster])
        features = list(range(len(places))) if features is None else features
        places = places[features]
        values = self._space.restore(self._points([cluster]))[0]
        figures = values[places], self.overall[places], deviations[features]
        levels = (self.levels[place] for place in places.tolist())
        return list(map(Standing, features, *(one.tolist() for one in figures), levels))

    def telling_features(self, clusters: list[int]) -> list[int]:
        """Those in which the clusters differ most, in the input's order."""
        merit = self._merit(np.abs(self.table(clusters)[1]).max(axis=0))
        return sorted(np.argsort(-merit, kind="stable")[:MOST_FEATURES].tolist())

    def traits(self, cluster: int) -> list[Standing]:
        sizes = np.abs(self.table([cluster])[1][0])
        best = np.argsort(-self._merit(sizes * (sizes >= _NOTABLE)), kind="stable")[:3].tolist()
        return [standing for standing in self.standings(cluster, best) if standing.words]

    def explained_variance(self, cost: float) -> float | None:
        """For k-means, the share of one cluster's cost that these centers save."""
        whole = float(self._variances.sum())
        if self._space.spherical:
            whole = 1 - float(np.linalg.norm(self._mean))
        if self._space.objective != "k-means" or not self._variances.any() or whole <= 0:
            return None
        # On other rows than their own, centers may do worse than those rows' mean.
        return max(1 - cost / (self._weight * whole), 0.0)

    def projection(self, sample: Block) -> Projection:
        """Onto the two principal axes of the sample, in the space that was clustered."""
        rows = self._space.embed(sample.rows)
        width = self._space.width
        if width <= 2 and not self._space.categories:
            points, centers = (self._space.restore(densify(x)) for x in (rows, self._centers))
            return Projection(points, centers, list(range(width)), [], tuple(self._space.is_logged))
        columns = np.argsort(-self._variances, kind="stable")[:_MOST_PROJECTED_FEATURES]
        points = densify(rows[:, columns]) - self._mean[columns]
        strengths, axes = np.linalg.eigh(points.T @ points / len(points))
        plane = axes[:, ::-1][:, :2]
        shares = np.clip(strengths[::-1][:2] / max(self._variances.sum(), 1e-300), 0, 1)
        centers = (self._centers[:, columns] - self._mean[columns]) @ plane
        return Projection(points @ plane, centers, None, shares.tolist())

    def _points(self, clusters: list[int]) -> Array:
        """Of only these, as a page shows few of what may be gigabytes of centers."""
        points = self._described[clusters]
        points[np.equal(clusters, ALL_ROWS)] = self._mean
        return points

    def _merit(self, deviations: Array) -> Array:
        # A rare word is many deviations from its mean wherever it occurs, so scale counts too.
        is_text = self._space.sparse and not self._space.categories
        return deviations * np.sqrt(self._variances) if is_text else deviations
