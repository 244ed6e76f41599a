"""Brings rows to the driver: all of them if they fit, or else a weighted sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import BlockPass, Pass, Place, Program, Scan
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.randomness import Stream, capped_chances
from kmpp_spark.core.rows import Array, Block, join, stored_bytes

# A mean of m rows costs 1/m more than the true mean, and Lloyd steps on all rows win that back.
# The sample only has to show which clusters there are.
_ROWS_A_CLUSTER = 64
LEAST_ROWS = 1 << 15
# Data this small is searched whole: that is quicker than the passes that a sample would need.
SMALL_ROWS = 1 << 17


def wanted_rows(k: int, requested: int | None, effort: float) -> int:
    # It shrinks more slowly than it grows, as too few rows cost more than the passes win back.
    factor = max(effort ** (1 / 2), effort ** (1 / 3))
    return requested or int(factor * max(LEAST_ROWS, _ROWS_A_CLUSTER * k))


def sample_rows(shape: Shape, k: int, requested: int | None, effort: float = 1) -> int:
    """How many rows the driver takes."""
    room = shape.rows_within(shape.result_limit)
    if requested is None and shape.rows <= min(SMALL_ROWS, room):
        return shape.rows
    return min(wanted_rows(k, requested, effort), room, shape.rows)


def collect(shape: Shape) -> Program[Block]:
    """Every row. Only for data within `sample_rows`."""
    return join((yield _Collecting(int(shape.rows * shape.row_bytes))))


def draw_by_weight(shape: Shape, size: int, stream: Stream) -> Program[Block]:
    """About `size` rows that stand for equal weight, but for any that are heavier than that."""
    return join((yield _Thinning(int(size * shape.row_bytes), shape.weight / size, stream)))


@dataclass(frozen=True)
class _Collecting(BlockPass[list[Block]]):
    size: int

    def measure(self, block: Block, place: Place) -> list[Block]:
        return [block]

    def merge(self, results: Sequence[list[Block]]) -> list[Block]:
        return [block for blocks in results for block in blocks]

    def driver_bytes(self, pieces: int) -> int:
        return self.size


@dataclass(frozen=True)
class Keeping(Pass[list[Block] | None]):
    """Every block, or None once they are too many for the driver to search whole.

    Loading runs it, so that small data reaches the driver with no further pass.
    """

    partition_bytes: int
    sample_size: int | None = None

    def scan(self, partition: int) -> Scan[list[Block] | None]:
        return _Keeper(self.partition_bytes, self.sample_size or SMALL_ROWS)

    def merge(self, results: Sequence[list[Block] | None]) -> list[Block] | None:
        if any(blocks is None for blocks in results):
            return None
        return [block for blocks in results for block in blocks or ()]

    def driver_bytes(self, pieces: int) -> int:
        return pieces * self.partition_bytes


class _Keeper:
    def __init__(self, room: int, rows: int) -> None:
        self._bytes_left, self._rows_left = room, rows
        self._blocks: list[Block] | None = []

    def add(self, block: Block) -> None:
        self._bytes_left -= stored_bytes(block.rows) + 8 * len(block)
        self._rows_left -= len(block)
        if self._blocks is None or min(self._bytes_left, self._rows_left) < 0:
            self._blocks = None
        else:
            self._blocks.append(block)

    def result(self) -> list[Block] | None:
        return self._blocks


@dataclass(frozen=True)
class _Thinning(_Collecting):
    unit: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> list[Block]:
        shares = block.weights / self.unit
        kept = np.flatnonzero(self.stream.child(*place).generator().random(len(block)) < shares)
        return [Block(block.rows[kept], np.maximum(shares[kept], 1))]


def draw_sample(
    shape: Shape, seeds: Array, size: int, stream: Stream
) -> Program[tuple[Block, float]]:
    """A sample whose weighted cost estimates that of all rows, and the seeds' exact cost."""
    # The count is random, so aim a little low.
    expected = max(size / 2, size - 3 * size**0.5)
    drawn: _Drawn = yield _Sampling(shape, shape.space.index(seeds), expected, stream)
    sample = join(drawn.blocks)
    labels = np.concatenate(drawn.labels)
    if len(sample) > size:
        kept = np.sort(stream.child("trim").generator().choice(len(sample), size, replace=False))
        sample, labels = sample.take(kept), labels[kept]
    return calibrated(sample, labels, seeds, drawn.tally.weights), drawn.tally.cost


def calibrated(sample: Block, labels: Array, seeds: Array, known: Array) -> Block:
    """Gives each seed's rows the weight that they are known to have.

    A seed whose rows were all missed stands in for them, or the search would take it for useless.
    """
    sampled = np.bincount(labels, sample.weights, len(seeds))
    missed = (sampled == 0) & (known > 0)
    sample = Block(sample.rows, sample.weights / sampled[labels] * known[labels])
    stand_ins = Block(seeds[missed].astype(sample.rows.dtype), known[missed])
    return join([sample, stand_ins]) if missed.any() else sample


def share_of(shape: Shape, block: Block) -> float:
    """How much of a sample a block gives."""
    return float(len(block) / shape.rows + block.weights.sum() / shape.weight) / 2


def draw_rows(
    weights: Array, labels: Array, squared: Array, expected: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Keeps each row by its own chance. Gives those rows, and their weights over that chance."""
    if expected >= len(weights):
        kept = np.flatnonzero(weights)
        return kept, weights[kept]
    chances = capped_chances(_importance(weights, labels, squared), expected)
    kept = np.flatnonzero(random.random(len(weights)) < chances)
    return kept, weights[kept] / chances[kept]


@dataclass(frozen=True)
class _Drawn:
    blocks: list[Block]
    labels: list[Array]
    tally: Tally


@dataclass(frozen=True)
class _Sampling(BlockPass[_Drawn]):
    shape: Shape
    index: CenterIndex
    expected: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> _Drawn:
        labels = self.index.labels(block.rows)
        tally, squared = Tallying(self.index, with_sums=False).of_labelled(block, labels)
        expected = share_of(self.shape, block) * self.expected
        random = self.stream.child(*place).generator()
        kept, weights = draw_rows(block.weights, labels, squared, expected, random)
        return _Drawn([Block(block.rows[kept], weights)], [labels[kept]], tally)

    def merge(self, results: Sequence[_Drawn]) -> _Drawn:
        return _Drawn(
            [block for drawn in results for block in drawn.blocks],
            [labels for drawn in results for labels in drawn.labels],
            reduce(Tally.__add__, (drawn.tally for drawn in results)),
        )

    def driver_bytes(self, pieces: int) -> int:
        sample = self.expected * (self.shape.row_bytes + 16)
        return int(sample + pieces * 24 * len(self.index.centers))


def _importance(weights: Array, labels: Array, squared: Array) -> Array:
    """A mixture: by weight, by D² so that outliers are seen, and by cluster so small ones are."""
    tally = Tally.of(labels, squared, weights, 0, None)
    occupied = tally.weights > 0
    if not occupied.any():
        return np.zeros(len(weights))
    by_cluster = weights / np.where(occupied, tally.weights, 1)[labels] / occupied.sum()
    by_cost = weights * squared / tally.cost if tally.cost > 0 else 0
    return np.asarray(0.4 * weights / tally.weights.sum() + 0.5 * by_cost + 0.1 * by_cluster)
