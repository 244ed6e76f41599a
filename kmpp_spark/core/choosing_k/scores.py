"""How good a clustering looks from the inside. Distances and scatters are weighted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.rows import Array, Block, spans, sum_by_label

_TILE_VALUES = 1 << 21


def calinski_harabasz(within: float, total: float, k: int, rows: int) -> float | None:
    """Scatter between clusters over scatter within them, each by its degrees of freedom."""
    if not 1 < k < rows or within <= 0:
        return None
    return max(0.0, total - within) / within * (rows - k) / (k - 1)


def davies_bouldin(means: Array, radii: Array) -> float | None:
    """`radii` are the mean distances from each cluster's rows to their mean."""
    if len(means) < 2:
        return None
    worst, pairwise = np.zeros(len(means)), Pairwise(means)
    for span in spans(len(means), _TILE_VALUES // len(means)):
        gaps = np.sqrt(pairwise.squared_to(means[span]))
        np.fill_diagonal(gaps[span], np.inf)
        gaps[gaps == 0] = np.inf
        worst[span] = ((radii[:, None] + radii[span]) / gaps).max(axis=0)
    return float(worst.mean())


def silhouettes(sample: Block, labellings: Sequence[Array], spherical: bool) -> list[float | None]:
    """The mean silhouette under each labelling. They share one table of distances."""
    weights, pairwise = sample.weights, Pairwise(sample.rows)
    compact = [np.unique(labels, return_inverse=True)[1] for labels in labellings]
    totals = np.zeros(len(compact))
    for span in spans(len(sample), _TILE_VALUES // len(sample)):
        squared = pairwise.squared_to(sample.rows[span])
        distances = squared / 2 if spherical else np.sqrt(squared)
        np.fill_diagonal(distances[span], 0)
        for number, labels in enumerate(compact):
            totals[number] += weights[span] @ _silhouettes(distances, labels, weights, span)
    return [
        float(total / weights.sum()) if labels.max() > 0 else None
        for total, labels in zip(totals, compact, strict=True)
    ]


def _silhouettes(distances: Array, labels: Array, weights: Array, span: slice) -> Array:
    masses = np.bincount(labels, weights)
    if len(masses) == 1:
        return np.zeros(distances.shape[1])
    sums = sum_by_label(distances, labels, weights, len(masses))
    own = (labels[span], np.arange(distances.shape[1]))
    # A row does not count itself. Below a weight of 1, there is less of it to leave out.
    others = masses[labels[span]] - weights[span].clip(max=1)
    inside = np.divide(sums[own], others, out=np.zeros(len(others)), where=others > 0)
    sums[own] = np.inf
    outside = (sums / masses[:, None]).min(axis=0)
    larger = np.maximum(inside, outside)
    # A row that is alone in its cluster scores 0, by Rousseeuw's convention.
    scored = (others > 0) & (larger > 0)
    return np.asarray(np.where(scored, outside - inside, 0) / np.where(scored, larger, 1))


@dataclass(frozen=True)
class Scattering(BlockPass[Array]):
    """(3, k): each cluster's sums of w·D and w·D², with D to its mean, and its rows with w > 0."""

    index: CenterIndex
    means: CenterIndex
    # Rows beyond this squared distance from their center are left out.
    reach: float = np.inf

    def measure(self, block: Block, place: Place) -> Array:
        labels, k = self.index.labels(block.rows), len(self.index.centers)
        squared, weights = self.means.kernel.distances(block.rows, labels), block.weights
        if self.reach < np.inf:
            weights = weights * (self.index.kernel.distances(block.rows, labels) <= self.reach)
        terms = (weights * np.sqrt(squared), weights * squared, weights > 0)
        return np.array([np.bincount(labels, term, k) for term in terms])

    def merge(self, results: Sequence[Array]) -> Array:
        return sum(results[1:], results[0])

    def driver_bytes(self, pieces: int) -> int:
        return 24 * pieces * len(self.index.centers)
