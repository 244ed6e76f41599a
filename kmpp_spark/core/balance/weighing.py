"""Each cluster's heaviest row, which is how far it may be from a limit on its weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.rows import Array, Block


@dataclass(frozen=True)
class Weighing(BlockPass[Array]):
    index: CenterIndex

    def measure(self, block: Block, place: Place) -> Array:
        labels = self.index.labels(block.rows)
        return heaviest_by_cluster(labels, block.weights, len(self.index.centers))

    def merge(self, results: Sequence[Array]) -> Array:
        return np.asarray(np.max(results, axis=0))

    def driver_bytes(self, pieces: int) -> int:
        return 8 * pieces * len(self.index.centers)


def heaviest_by_cluster(labels: Array, weights: Array | None, k: int) -> Array:
    """0 for an empty cluster, and for all where there are no weights."""
    heaviest = np.zeros(k)
    if weights is not None:
        np.maximum.at(heaviest, labels, weights)
    return heaviest
