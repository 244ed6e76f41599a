"""The pass over new rows: their totals under a model's centers, and a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.history.history import ClusterTotals
from kmpp_spark.core.passes.protocol import Pass, Scan
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Block

# So many rows are drawn by their weight, and as many by their cost. Wide ones are fewer.
_MOST_ROWS, _COMFORTABLE_BYTES = 1 << 14, 8 << 20
_LEAST_ROWS = 1024
# Only a bound on the number of partitions is known. So the first few may each give a whole sample,
# and later ones less and less, but always more than an even share.
_WHOLE_PARTITIONS = 2


@dataclass(frozen=True)
class Batch:
    totals: ClusterTotals
    # In the model's space.
    drawn: Reservoir

    @property
    def is_whole(self) -> bool:
        return len(self.drawn.rows) == int(self.totals.sizes.sum())


@dataclass(frozen=True)
class Comparing(Pass[Batch]):
    """Runs on rows in the input's units, and needs no count of them, so loading can make it."""

    clustering: Clustering
    size: int
    # What every partition may give.
    least_size: int
    stream: Stream

    @classmethod
    def within(
        cls, clustering: Clustering, partitions: int, result_limit: int, stream: Stream
    ) -> "Comparing":
        """For at most so many partitions."""
        row_bytes = _row_bytes(clustering)
        # Each of the two ways of drawing takes `size` rows, but many rows are taken by both.
        room = result_limit / (1.5 * row_bytes)
        samples = min(partitions, _WHOLE_PARTITIONS * (1 + np.log(partitions)))
        size = np.clip(_COMFORTABLE_BYTES // row_bytes, _LEAST_ROWS, _MOST_ROWS)
        size = max(1, int(min(size, room / samples)))
        return cls(clustering, size, int(np.clip(room / (2 * partitions), 1, size)), stream)

    def size_in(self, partition: int) -> int:
        falling = _WHOLE_PARTITIONS * self.size // (partition + 1)
        return int(np.clip(falling, self.least_size, self.size))

    def scan(self, partition: int) -> Scan[Batch]:
        return _Running(self, partition)

    def merge(self, results: Sequence[Batch]) -> Batch:
        return self.joined(results, self.size)

    def driver_bytes(self, pieces: int) -> int:
        drawn = 1.5 * sum(map(self.size_in, range(pieces))) * _row_bytes(self.clustering)
        return int(drawn) + pieces * 24 * len(self.clustering.centers)

    def measure(self, block: Block, size: int, stream: Stream) -> Batch:
        space, k = self.clustering.space, len(self.clustering.centers)
        labels, squared = self.clustering.index.assign(block.rows)
        totals = ClusterTotals(
            np.bincount(labels, minlength=k),
            np.bincount(labels, block.weights, k),
            space.costs_by_cluster(labels, block.weights, squared, k),
        )
        costs = block.weights * squared
        return Batch(totals, Reservoir.of(block, size, stream, costs))

    def joined(self, parts: Sequence[Batch], size: int) -> Batch:
        costs = np.array([part.totals.costs for part in parts])
        are_radii = self.clustering.space.objective == "k-center"
        totals = ClusterTotals(
            np.sum([part.totals.sizes for part in parts], axis=0),
            np.sum([part.totals.weights for part in parts], axis=0),
            costs.max(axis=0) if are_radii else costs.sum(axis=0),
        )
        return Batch(totals, Reservoir.joined([part.drawn for part in parts]).thinned(size))


class _Running:
    def __init__(self, task: Comparing, partition: int) -> None:
        self._task, self._stream, self._count = task, task.stream.child(partition), 0
        self._size = task.size_in(partition)
        self._so_far: list[Batch] = []

    def add(self, block: Block) -> None:
        task = self._task
        for piece in task.clustering.space.embed_block(block):
            measured = task.measure(piece, self._size, self._stream.child(self._count))
            self._so_far = [task.joined([*self._so_far, measured], self._size)]
            self._count += 1

    def result(self) -> Batch:
        return self._so_far[0]


def _row_bytes(clustering: Clustering) -> int:
    """How full sparse rows are is not known before they are read, so that is a guess."""
    space = clustering.space
    return 40 + (min(2 * space.width, 4096) if space.sparse else 8 * space.width)
