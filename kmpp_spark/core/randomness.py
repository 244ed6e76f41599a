"""Random streams that are named, not consumed, so that a retried task repeats itself."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from kmpp_spark.core.rows import Array


@dataclass(frozen=True)
class Stream:
    seed: int
    path: tuple[int, ...] = ()

    def child(self, *names: int | str) -> "Stream":
        steps = (crc32(name.encode()) if isinstance(name, str) else name for name in names)
        return Stream(self.seed, (*self.path, *steps))

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed % 2**64, spawn_key=self.path))


def pick(masses: Array, uniforms: Array) -> Array:
    """For each uniform number in [0, 1), an index chosen in proportion to its mass."""
    bounds = np.cumsum(masses)
    chosen = np.searchsorted(bounds, uniforms * bounds[-1], side="right")
    # The product can round up to the total. That draw belongs to the last index with any mass.
    last = int(bounds.searchsorted(bounds[-1]))
    return np.asarray(np.minimum(chosen, last))


def capped_chances(importance: Array, expected: float) -> Array:
    """Chances in proportion to importance. What a sure row cannot use goes to the others."""
    chances, sure, count = np.zeros(len(importance)), np.zeros(len(importance), bool), 0
    for _ in range(4):
        rest = (importance * ~sure if count else importance).sum()
        if rest == 0 or expected <= count:
            break
        # In this order nothing overflows, however far the importances lie apart.
        np.minimum(importance, rest, out=chances)
        chances /= rest
        chances *= expected - count
        sure |= chances >= 1
        count, before = int(np.count_nonzero(sure)), count
        if count == before:
            break
    return np.maximum(np.minimum(chances, 1), sure)
