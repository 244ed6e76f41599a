"""All that a model remembers of its rows. Its size depends on k and the width alone."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ModelError
from kmpp_spark.core.history.distances import Distances, optimism
from kmpp_spark.core.history.features import (
    Histograms,
    evidence_of,
    level_shares,
    watched_columns,
)
from kmpp_spark.core.history.subclusters import Subclusters
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.reservoir import Drawing, Reservoir
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, is_sparse, is_thin

# The rows that a fit draws for its history. Wide ones are fewer, down to the second figure.
_MOST_ROWS, _LEAST_ROWS, _COMFORTABLE_BYTES = 8192, 2048, 4 << 20
# These keep a saved model under ten times its size with no history, and under twice at large k.
_SUBCLUSTERS_A_CLUSTER, _MOST_SUBCLUSTERS, _FREE_VALUES = 12, 1024, 2048
_FREE_FEATURES, _CENTER_VALUES_A_FEATURE = 64, 2
_HARD_PULL = 0.03


@dataclass(frozen=True)
class ClusterTotals:
    """Of some rows, by cluster. Costs are as users see them."""

    sizes: Array
    weights: Array
    costs: Array


@dataclass(frozen=True)
class History:
    # After a decay, the sizes are fractions too.
    totals: ClusterTotals
    # As how many rows of equal weight the shares of the clusters, and the sampled shares, count.
    evidence: float
    sampled_evidence: float
    distances: Distances
    histograms: Histograms
    levels: Array
    subclusters: Subclusters
    # Digests of the ids of the latest updates, oldest first.
    batches: tuple[str, ...] = ()

    @property
    def rows(self) -> list[int]:
        return list(map(round, self.totals.sizes.tolist()))

    @classmethod
    def of(
        cls, clustering: Clustering, totals: ClusterTotals, drawn: Reservoir, stream: Stream
    ) -> "History":
        """From rows that were drawn from those of `totals`."""
        sample, space = drawn.sample, clustering.space
        labels, squared = clustering.index.assign(sample.rows)
        columns = watched_columns(sample, space, _most_features(clustering))
        return cls(
            totals,
            evidence_in(drawn),
            evidence_of(sample.weights),
            Distances.of(left_out(clustering, totals, drawn, labels, squared), sample.weights),
            Histograms.of(sample, columns),
            level_shares(sample, space),
            subclusters_of(clustering, totals, sample, labels, drawn.noise(squared), stream),
        )


def needed(history: History | None, by_what: str) -> History:
    if history is None:
        raise ModelError(lack_of_history(by_what))
    return history


def lack_of_history(by_what: str) -> str:
    return (
        f"This model does not remember the rows that it was fitted on, which {by_what} needs. "
        "Another release saved it, it was made from centers, or it is one group's. Update it once "
        "on usual rows with `decay=0`, or fit it again with `previousModel`. Both keep the "
        "ids."
    )


def drawing_for(shape: Shape, stream: Stream) -> Drawing:
    size = np.clip(shape.rows_within(_COMFORTABLE_BYTES), _LEAST_ROWS, _MOST_ROWS)
    size = min(size, shape.rows_within(shape.result_limit / 4))
    return Drawing(shape.weight, int(size), shape.row_bytes, stream)


def evidence_in(drawn: Reservoir) -> float:
    """As `evidence_of`, for all the rows that these were drawn from."""
    shares = drawn.rows.weights / drawn.sample.weights.sum()
    return float((shares**2 / drawn.chances).sum() / (shares**3 / drawn.chances).sum())


def radii_of(clustering: Clustering, totals: ClusterTotals) -> Array:
    """For k-means, each cluster's root mean squared distance in the space."""
    weights = np.where(totals.weights > 0, totals.weights, 1)
    return np.asarray(np.sqrt(totals.costs / weights / clustering.space.cost_factor))


def left_out(
    clustering: Clustering, totals: ClusterTotals, drawn: Reservoir, labels: Array, squared: Array
) -> Array:
    """The squared distances that the drawn rows would have, had the centers not seen them."""
    own = drawn.rows.weights
    wholes: Array = np.maximum(totals.weights[labels], own)
    leverages = own / wholes
    fresh = squared * optimism(leverages)
    # Without a row that pulls hard, its center may be farther than the next, or not be there.
    pulling = np.flatnonzero(leverages > _HARD_PULL)
    if len(pulling) and len(clustering.centers) > 1:
        others = clustering.index.kernel.nearest(drawn.rows.rows[pulling], 2).squared[1]
        is_alone = leverages[pulling] > 0.999
        nearer: Array = np.minimum(fresh[pulling], others)
        fresh[pulling] = np.where(is_alone, others, nearer)
    return np.asarray(fresh)


def subclusters_of(
    clustering: Clustering,
    totals: ClusterTotals,
    sample: Block,
    labels: Array,
    noise: Array,
    stream: Stream,
) -> Subclusters:
    (k, width), radii = clustering.centers.shape, radii_of(clustering, totals)
    # A wide model of few clusters spends its room on the features' histograms.
    most = min(_SUBCLUSTERS_A_CLUSTER * (k - 2) + _FREE_VALUES // (width + 1), _MOST_SUBCLUSTERS)
    can_update = clustering.space.objective == "k-means" and clustering.prices is None
    if most < 2 * k or not can_update or is_sparse(sample.rows) or is_thin(clustering.centers):
        return Subclusters.none(width)
    return Subclusters.of(sample, labels, noise, radii, most, stream)


def _most_features(clustering: Clustering) -> int:
    centers = clustering.centers
    stored = np.count_nonzero(centers) if is_thin(clustering.centers) else centers.size
    # A sample of sparse rows must be made dense in these columns.
    most = 1024 if clustering.space.sparse else np.inf
    return int(min(_FREE_FEATURES + stored // _CENTER_VALUES_A_FEATURE, most))
