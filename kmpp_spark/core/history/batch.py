"""New rows as a comparison or an update needs them: a sample, and totals by cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.history.features import evidence_of
from kmpp_spark.core.history.history import ClusterTotals, evidence_in
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.rows import Array, Block


@dataclass(frozen=True)
class Batch:
    # In the model's space, with each drawn row's cluster and squared distance.
    drawn: Reservoir
    labels: Array
    squared: Array
    totals: ClusterTotals
    # As how many rows of equal weight the totals count.
    evidence: float

    @classmethod
    def of(cls, clustering: Clustering, drawn: Reservoir, totals: ClusterTotals) -> "Batch":
        labels, squared = clustering.index.assign(drawn.rows.rows)
        return cls(drawn, labels, squared, totals, evidence_in(drawn))

    @classmethod
    def estimated(cls, clustering: Clustering, drawn: Reservoir, rows: int) -> "Batch":
        """With the totals of so many rows as the sample shows them."""
        (labels, squared), k = clustering.index.assign(drawn.rows.rows), len(clustering.centers)
        weights, counts = drawn.sample.weights, np.bincount(labels, 1 / drawn.chances, k)
        sizes = np.diff(np.round(counts.cumsum() * rows / counts.sum()), prepend=0).astype(int)
        costs = clustering.space.costs_by_cluster(labels, weights, squared, k)
        totals = ClusterTotals(sizes, np.bincount(labels, weights, k), costs)
        return cls(drawn, labels, squared, totals, evidence_of(weights))


@dataclass(frozen=True)
class Totalling(BlockPass[ClusterTotals]):
    """Runs on rows in the input's units."""

    clustering: Clustering

    def measure(self, block: Block, place: Place) -> ClusterTotals:
        return self.merge([self._of(piece) for piece in self.clustering.space.embed_block(block)])

    def merge(self, results: Sequence[ClusterTotals]) -> ClusterTotals:
        costs = np.array([one.costs for one in results])
        are_radii = self.clustering.space.objective == "k-center"
        return ClusterTotals(
            np.sum([one.sizes for one in results], axis=0),
            np.sum([one.weights for one in results], axis=0),
            costs.max(axis=0) if are_radii else costs.sum(axis=0),
        )

    def driver_bytes(self, pieces: int) -> int:
        return 24 * pieces * len(self.clustering.centers)

    def _of(self, block: Block) -> ClusterTotals:
        space, k = self.clustering.space, len(self.clustering.centers)
        labels, squared = self.clustering.index.assign(block.rows)
        costs = space.costs_by_cluster(labels, block.weights, squared, k)
        return ClusterTotals(
            np.bincount(labels, None, k), np.bincount(labels, block.weights, k), costs
        )
