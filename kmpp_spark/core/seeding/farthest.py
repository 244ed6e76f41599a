"""Farthest-first (Gonzalez, 1985): each next center is the row that is farthest from the others.

A pass brings the farthest rows to the driver. It goes on choosing among them for as long as its
best is no nearer than any row that was left behind, so the result is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.rows import Array, Block, Matrix, densify, stack
from kmpp_spark.core.seeding.rejection import pool_size
from kmpp_spark.core.seeding.request import Request


def farthest_first(request: Request, pool: int | None = None) -> Program[Array]:
    shape, space = request.shape, request.shape.space
    pool = pool or pool_size(shape, request.k)
    centers = [(yield from request.first_centers())]
    wanted = request.k - len(centers[0])
    while wanted > 0:
        index = space.index(np.concatenate(centers))
        far: _Far = yield _Farthest(index, pool, shape.row_bytes)
        squared = far.squared
        if len(squared) == 0:
            break
        while wanted > 0 and squared.max() > 0 and squared.max() >= far.left_behind:
            centers.append(densify(far.rows[[squared.argmax()]]))
            squared = np.minimum(squared, space.index(centers[-1]).assign(far.rows)[1])
            wanted -= 1
    return np.concatenate(centers)


@dataclass(frozen=True)
class _Far:
    rows: Matrix
    squared: Array
    # The largest D² among the other rows.
    left_behind: float


@dataclass(frozen=True)
class _Farthest(BlockPass[_Far]):
    index: CenterIndex
    count: int
    row_bytes: float

    def measure(self, block: Block, place: Place) -> _Far:
        _, squared = self.index.assign(block.rows)
        return self._keep(block.rows, np.where(block.weights > 0, squared, 0), 0)

    def merge(self, results: Sequence[_Far]) -> _Far:
        return self._keep(
            stack([far.rows for far in results]),
            np.concatenate([far.squared for far in results]),
            max(far.left_behind for far in results),
        )

    def driver_bytes(self, pieces: int) -> int:
        return int(pieces * self.count * (self.row_bytes + 8))

    def _keep(self, rows: Matrix, squared: Array, left_behind: float) -> _Far:
        order = np.argsort(-squared, kind="stable")[: np.count_nonzero(squared)]
        kept, others = order[: self.count], order[self.count :]
        return _Far(rows[kept], squared[kept], float(squared[others].max(initial=left_behind)))
