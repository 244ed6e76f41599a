"""New rows as a comparison or an update needs them: a sample, and totals by cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.history.features import evidence_of
from kmpp_spark.core.history.history import ClusterTotals, evidence_in
from kmpp_spark.core.passes.protocol import BlockPass, Pass, Place, Scan
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block

# The rows that are drawn by weight. Wide ones are fewer, down to the last figure.
_ROWS_A_CLUSTER, _USUAL_ROWS, _MOST_ROWS, _LEAST_ROWS = 64, 1 << 13, 1 << 14, 1 << 10
_COMFORTABLE_BYTES = 8 << 20
# Only a bound on the number of partitions is known. So the first few may each give a whole sample,
# and later ones less and less, but always more than an even share.
_WHOLE_PARTITIONS = 2
# Drawing the far rows too makes a sample about this many times as large.
_WITH_FAR_ROWS = 1.25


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
class Sampling(Pass[Reservoir]):
    """Runs on rows in the input's units, and needs no count of them, so loading can make it.

    Rows far from the middle of the centers are also drawn by that distance, so none is missed.
    """

    space: Space
    middle: CenterIndex
    size: int
    # What every partition may give.
    least_size: int
    stream: Stream

    @classmethod
    def within(
        cls, clustering: Clustering, partitions: int, result_limit: int, stream: Stream
    ) -> "Sampling":
        """For at most so many partitions."""
        space, centers = clustering.space, clustering.centers
        size = np.clip(_ROWS_A_CLUSTER * len(centers), _USUAL_ROWS, _MOST_ROWS)
        size = min(size, max(_COMFORTABLE_BYTES // _row_bytes(space), _LEAST_ROWS))
        room = result_limit / (_WITH_FAR_ROWS * _row_bytes(space))
        samples = min(partitions, _WHOLE_PARTITIONS * (1 + np.log(partitions)))
        size = max(1, int(min(size, room / samples)))
        # Not the mean, as some centers are there for outliers.
        middle = CenterIndex(np.median(centers[:: 1 + len(centers) // 64], axis=0)[None])
        return cls(space, middle, size, int(np.clip(room / (2 * partitions), 1, size)), stream)

    def size_in(self, partition: int) -> int:
        falling = _WHOLE_PARTITIONS * self.size // (partition + 1)
        return int(np.clip(falling, self.least_size, self.size))

    def scan(self, partition: int) -> Scan[Reservoir]:
        return _Running(self, partition)

    def merge(self, results: Sequence[Reservoir]) -> Reservoir:
        return Reservoir.joined(results).thinned(_sizes(self.size))

    def driver_bytes(self, pieces: int) -> int:
        return int(_WITH_FAR_ROWS * sum(map(self.size_in, range(pieces))) * _row_bytes(self.space))


class _Running:
    def __init__(self, task: Sampling, partition: int) -> None:
        self._task, self._sizes = task, _sizes(task.size_in(partition))
        self._random = task.stream.child(partition).generator()
        self._so_far: Reservoir | None = None

    def add(self, block: Block) -> None:
        for piece in self._task.space.embed_block(block):
            squared = self._task.middle.kernel.distances(piece.rows, np.zeros(len(piece), np.int64))
            new = Reservoir.of(piece, self._random, piece.weights * squared)
            held, sizes = self._so_far, self._sizes
            self._so_far = new.thinned(sizes) if held is None else held.taking(new, sizes)

    def result(self) -> Reservoir:
        assert self._so_far is not None
        return self._so_far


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


def _sizes(size: int) -> tuple[int, int]:
    """By weight, and by distance."""
    return size, 1 + int((_WITH_FAR_ROWS - 1) * size)


def _row_bytes(space: Space) -> int:
    """How full sparse rows are is not known before they are read, so that is a guess."""
    return 40 + (min(2 * space.width, 4096) if space.sparse else 8 * space.width)
