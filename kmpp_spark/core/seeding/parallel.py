"""k-means|| (Bahmani et al., 2012): a few rounds that each keep about 2k rows, then recluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, Matrix, densify, stack
from kmpp_spark.core.seeding.recluster import recluster
from kmpp_spark.core.seeding.request import Request


def kmeans_parallel(request: Request) -> Program[Array]:
    candidates = yield from request.first_centers()
    for round_number in range(request.rounds):
        index = request.shape.space.index(candidates)
        tally: Tally = yield Tallying(index, with_sums=False)
        if tally.cost == 0:
            break
        stream = request.stream.child("oversample", round_number)
        kept = yield _Oversampling(index, 2 * request.k, tally.cost, stream)
        candidates = np.concatenate([candidates, densify(kept)])
    return (yield from recluster(request, candidates))


@dataclass(frozen=True)
class _Oversampling(BlockPass[Matrix]):
    index: CenterIndex
    expected: int
    cost: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> Matrix:
        chances = self.expected * block.weights * self.index.assign(block.rows)[1] / self.cost
        uniforms = self.stream.child(*place).generator().random(len(block))
        return block.rows[np.flatnonzero(uniforms < chances)]

    def merge(self, results: Sequence[Matrix]) -> Matrix:
        return stack(results)

    def driver_bytes(self, pieces: int) -> int:
        return int(8 * self.expected * self.index.centers.shape[1])
