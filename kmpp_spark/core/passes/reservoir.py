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
    def of(cls, block: Block, size: int, stream: Stream, *more: Array) -> "Reservoir":
        """About `size` rows by weight, and as many by each further importance."""
        uniforms = 1 - stream.generator().random(len(block))
        chances = (block.weights > 0).astype(float)
        return cls(block, chances, uniforms, np.array([block.weights, *more])).thinned(size)

    @classmethod
    def joined(cls, parts: Sequence["Reservoir"]) -> "Reservoir":
        return cls(
            join([part.rows for part in parts]),
            np.concatenate([part.chances for part in parts]),
            np.concatenate([part.uniforms for part in parts]),
            np.hstack([part.importances for part in parts]),
        )

    def thinned(self, size: int) -> "Reservoir":
        chances = self.chances
        if np.count_nonzero(chances) > size:
            bars = np.partition(self.importances / self.uniforms, -size, axis=1)[:, [-size]]
            # A criterion with too few rows that it cares for keeps them all.
            lowest = np.maximum(bars, np.finfo(float).tiny)
            chances = np.minimum(
                chances, (np.minimum(self.importances, lowest) / lowest).max(axis=0)
            )
        kept = np.flatnonzero(self.uniforms <= chances)
        parts = chances[kept], self.uniforms[kept], self.importances[:, kept]
        return Reservoir(self.rows.take(kept), *parts)

    @property
    def sample(self) -> Block:
        """Each row with the weight of all that it stands for."""
        return Block(self.rows.rows, self.rows.weights / self.chances)

    def noise(self, squared: Array) -> Array:
        """The variance that each row adds to a sum of offsets, given their squared lengths."""
        return np.asarray(self.sample.weights**2 * (1 - self.chances) * squared)


@dataclass(frozen=True)
class Drawing(BlockPass[Reservoir]):
    """By weight. With the whole weight known, no partition holds more than its share."""

    weight: float
    size: int
    row_bytes: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> Reservoir:
        weights = block.weights
        chances = np.minimum(weights * (self.size / self.weight), 1)
        uniforms = 1 - self.stream.child(*place).generator().random(len(block))
        return Reservoir(block, chances, uniforms, weights[None]).thinned(len(block))

    def merge(self, results: Sequence[Reservoir]) -> Reservoir:
        return Reservoir.joined(results)

    def driver_bytes(self, pieces: int) -> int:
        return int(self.size * (self.row_bytes + 32))
