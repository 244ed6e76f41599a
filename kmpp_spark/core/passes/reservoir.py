"""Draws a bounded sample from rows whose number is not known, by priority sampling.

Each row has one uniform number, and is kept if that is below its chance. Chances only ever fall, so
a sample can be thinned again, as blocks arrive and as partitions are merged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, join


@dataclass(frozen=True)
class Reservoir:
    # With their own weights.
    rows: Block
    chances: Array
    uniforms: Array
    # (criteria, rows). A row's chance is in proportion to the one by which it ranks highest.
    importances: Array

    @classmethod
    def of(cls, block: Block, random: np.random.Generator, *more: Array) -> "Reservoir":
        """All rows, to be thinned by their weight and by any `more` importances."""
        uniforms, weights = 1 - random.random(len(block)), block.weights
        return cls(block, (weights > 0).astype(float), uniforms, np.array([weights, *more]))

    @classmethod
    def joined(cls, parts: Sequence["Reservoir"]) -> "Reservoir":
        return cls(
            join([part.rows for part in parts]),
            np.concatenate([part.chances for part in parts]),
            np.concatenate([part.uniforms for part in parts]),
            np.hstack([part.importances for part in parts]),
        )

    @property
    def sample(self) -> Block:
        """Each row with the weight of all that it stands for."""
        return Block(self.rows.rows, self.rows.weights / self.chances)

    def thinned(self, sizes: Sequence[int]) -> "Reservoir":
        """To so many rows by each criterion."""
        return self.within(self._chances_above(self._bars(sizes)))

    def taking(self, other: "Reservoir", sizes: Sequence[int]) -> "Reservoir":
        """Both, thinned. Rows that could not displace any of these are never copied."""
        rivals = other.within(other._chances_above(self._bars(sizes)))
        return Reservoir.joined([self, rivals]).thinned(sizes)

    def within(self, chances: Array) -> "Reservoir":
        """The rows that stay if their chances are at most these."""
        chances = np.minimum(self.chances, chances)
        kept = np.flatnonzero(self.uniforms <= chances)
        parts = chances[kept], self.uniforms[kept], self.importances[:, kept]
        return Reservoir(self.rows.take(kept), *parts)

    def noise(self, squared: Array) -> Array:
        """The variance that drawing adds to offsets of these squared lengths, at a weight of 1."""
        return np.asarray((1 - self.chances) * squared)

    def _bars(self, sizes: Sequence[int]) -> Array:
        """For each criterion, the priority that so many rows reach, or about 0."""
        priorities = zip(self.importances / self.uniforms, sizes, strict=True)
        bars = [np.partition(own, -n)[-n] if len(own) > n else 0.0 for own, n in priorities]
        return np.maximum(bars, np.finfo(float).tiny)[:, None]

    def _chances_above(self, bars: Array) -> Array:
        return np.asarray((np.minimum(self.importances, bars) / bars).max(axis=0))


@dataclass(frozen=True)
class Drawing(BlockPass[Reservoir]):
    """By weight. With the whole weight known, no partition holds more than its share."""

    weight: float
    size: int
    row_bytes: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> Reservoir:
        rows = Reservoir.of(block, self.stream.child(*place).generator())
        return rows.within(block.weights * (self.size / self.weight))

    def merge(self, results: Sequence[Reservoir]) -> Reservoir:
        return Reservoir.joined(results)

    def driver_bytes(self, pieces: int) -> int:
        return int(self.size * (self.row_bytes + 32))
