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
    return np.asarray(np.minimum(chosen, np.searchsorted(bounds, bounds[-1])))
