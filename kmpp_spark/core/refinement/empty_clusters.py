"""The rule for an empty cluster: its center moves to the row that is farthest from any center."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.rows import Array, Block, Matrix, coordinate_order, densify, stack


def refill(
    others: CenterIndex, centers: Array, empty: Array, reach: float = np.inf
) -> Program[Array]:
    """Moves the centers marked `empty`, as many of them as there are distinct rows to take.

    Only rows within the squared distance `reach` are taken.
    """
    vacancies = np.flatnonzero(empty)
    rows, _ = yield _Farthest(others, len(vacancies), reach)
    refilled = centers.copy()
    refilled[vacancies[: rows.shape[0]]] = densify(rows)
    return refilled


@dataclass(frozen=True)
class _Farthest(BlockPass[tuple[Matrix, Array]]):
    index: CenterIndex
    count: int
    reach: float

    def measure(self, block: Block, place: Place) -> tuple[Matrix, Array]:
        _, squared = self.index.assign(block.rows)
        counts = (block.weights > 0) & (squared <= self.reach)
        return self._keep_farthest(block.rows, np.where(counts, squared, 0))

    def merge(self, results: Sequence[tuple[Matrix, Array]]) -> tuple[Matrix, Array]:
        rows, squared = zip(*results, strict=True)
        return self._keep_farthest(stack(rows), np.concatenate(squared))

    def driver_bytes(self, pieces: int) -> int:
        return int(pieces * self.count * 8 * (self.index.centers.shape[1] + 1))

    def _keep_farthest(self, rows: Matrix, squared: Array) -> tuple[Matrix, Array]:
        """One row for each of the largest distances, so no row is taken twice."""
        kept = []
        for distance in np.unique(squared[squared > 0])[::-1][: self.count]:
            tied = np.flatnonzero(squared == distance)[: max(2, (1 << 22) // rows.shape[1])]
            kept.append(tied[coordinate_order(densify(rows[tied]))[-1]])
        chosen = np.array(kept, np.intp)
        return rows[chosen], squared[chosen]
