"""Draws from new rows as they are read, with no count of them and no labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.protocol import Pass, Scan, scan_partition
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.passes.sample import Keeping
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Block

# The rows that are drawn by weight. Wide ones are fewer, down to the last figure.
_ROWS_A_CLUSTER, _USUAL_ROWS, _MOST_ROWS, _LEAST_ROWS = 64, 1 << 13, 1 << 14, 1 << 10
_COMFORTABLE_BYTES = 8 << 20
# Only a bound on the number of partitions is known. So the first few may each give a whole sample,
# and later ones less and less, but always more than an even share.
_WHOLE_PARTITIONS = 2
# Drawing the far rows too makes a sample about this many times as large.
_WITH_FAR_ROWS = 1.25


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
class Kept:
    """A partition's blocks if they are few, and else its sample."""

    partition: int
    rows: list[Block] | Reservoir


@dataclass(frozen=True)
class KeepingOrSampling(Pass[list[Kept]]):
    """So that few rows reach the driver once, and not again as a sample."""

    keeping: Keeping
    sampling: Sampling

    def scan(self, partition: int) -> Scan[list[Kept]]:
        return _Either(self, partition)

    def merge(self, results: Sequence[list[Kept]]) -> list[Kept]:
        return [kept for result in results for kept in result]

    def driver_bytes(self, pieces: int) -> int:
        return self.keeping.driver_bytes(pieces) + self.sampling.driver_bytes(pieces)

    def conclude(self, found: list[Kept]) -> tuple[list[Block] | None, Reservoir]:
        """All blocks if all were kept, and the sample in any case."""
        samples: list[Reservoir] = []
        for kept in found:
            if isinstance(kept.rows, Reservoir):
                samples.append(kept.rows)
            else:
                samples += scan_partition(self.sampling, kept.partition, kept.rows)
        blocks = [kept.rows if isinstance(kept.rows, list) else None for kept in found]
        return self.keeping.merge(blocks), self.sampling.merge(samples)


class _Either:
    def __init__(self, task: KeepingOrSampling, partition: int) -> None:
        self._partition, self._waiting = partition, list[Block]()
        self._keeper, self._sampler = task.keeping.scan(partition), task.sampling.scan(partition)

    def add(self, block: Block) -> None:
        self._keeper.add(block)
        self._waiting.append(block)
        while self._waiting and self._keeper.result() is None:
            self._sampler.add(self._waiting.pop(0))

    def result(self) -> list[Kept]:
        return [Kept(self._partition, self._waiting or self._sampler.result())]


def _sizes(size: int) -> tuple[int, int]:
    """By weight, and by distance."""
    return size, 1 + int((_WITH_FAR_ROWS - 1) * size)


def _row_bytes(space: Space) -> int:
    """How full sparse rows are is not known before they are read, so that is a guess."""
    return 40 + (min(2 * space.width, 4096) if space.sparse else 8 * space.width)
