"""The rows that a model has seen, as a few weighted points."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.history.history import History, radii_of
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.rows import Array, Block, squared_norms

# Two points along one axis can stand for the scatter of about so many features. In more, a search
# would take them for two clusters.
_SPREAD_FEATURES = 12
# This share of the greatest weight counts as none, so that no ratio of weights overflows.
_FADED = 1e-100


@dataclass(frozen=True)
class Past:
    """Each point stands for rows that stay together. Those of no weight are left out."""

    points: Block
    # The cluster that each came from.
    owners: Array
    sizes: Array
    # The weighted squared distances of a point's rows to that point, and of itself to its center.
    scatters: Array
    squared: Array

    @classmethod
    def of(cls, clustering: Clustering, history: History | None, decay: float) -> "Past":
        centers, space = clustering.centers, clustering.space
        if history is None or decay == 0:
            nothing = np.zeros(0)
            return cls(Block(centers[:0], nothing), np.zeros(0, int), nothing, nothing, nothing)
        totals, radii = history.totals, radii_of(clustering, history.totals)
        # The mean of unit rows lies within the sphere, by as much as they are spread.
        means = centers * (1 - radii**2 / 2)[:, None] if space.spherical else centers
        points, owners = history.subclusters.around(means, decay * totals.weights, radii)
        kept = np.flatnonzero(points.weights > max(_FADED * points.weights.max(), 1e-300))
        points, owners = points.take(kept), owners[kept]
        shares = points.weights / (decay * totals.weights[owners])
        squared = clustering.index.kernel.distances(points.rows, owners) if len(kept) else shares
        left = radii**2 - np.bincount(owners, shares * squared, len(centers))
        scatters = points.weights * np.maximum(left, 0)[owners]
        return cls(points, owners, decay * shares * totals.sizes[owners], scatters, squared)

    @property
    def weight(self) -> float:
        return float(self.points.weights.sum())

    @property
    def cost(self) -> float:
        return float(self.scatters.sum() + self.points.weights @ self.squared)

    @property
    def is_divided(self) -> bool:
        """Whether any cluster has several points."""
        return len(np.unique(self.owners)) < len(self.owners)

    def tally(self, index: CenterIndex, labels: Array) -> Tally:
        if not self.weight:
            nothing = np.zeros(len(index.centers))
            return Tally(nothing, nothing, nothing, index.centers[:0])
        return Tallying(index).of_labelled(self.points, labels)[0]

    def spread_out(self, random: np.random.Generator) -> tuple[Block, float]:
        """Two points for each, to show its scatter, and the cost that they still do not show.

        Single points would favour the present borders, as none of them lies across one.
        """
        if not self.is_divided:
            return self.points, float(self.scatters.sum())
        rows, weights = self.points.rows, self.points.weights
        shown, axes = min(_SPREAD_FEATURES / rows.shape[1], 1), random.standard_normal(rows.shape)
        axes *= np.sqrt(shown * self.scatters / weights / squared_norms(axes))[:, None]
        pairs = Block(np.vstack([rows + axes, rows - axes]), np.tile(weights / 2, 2))
        return pairs, (1 - shown) * float(self.scatters.sum())
