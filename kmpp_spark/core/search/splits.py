"""Where one more center would help most: what cutting each cell in two would save."""

import numpy as np

from kmpp_spark.core.randomness import one_of_each
from kmpp_spark.core.rows import Array
from kmpp_spark.core.search.cells import Cells

# A cell is cut afresh once this share of its weight has come or gone.
_STALE_TURNOVER = 0.1


class Splits:
    """The best known cut of each cell.

    A cell's cost is a poor guide in many dimensions, where it is mostly noise that no cut
    removes. What a trial cut saves tells two merged clusters from one large one.
    """

    def __init__(self, cells: Cells) -> None:
        self.savings = np.zeros(len(cells.filled))
        self._halves = np.zeros((len(cells.filled), 2, cells.centers.shape[1]))
        self._turnover = np.full(len(cells.filled), -np.inf)

    def halves(self, slots: Array) -> Array:
        """(2, len(slots), d): the two centers that would replace each one."""
        return self._halves[slots].swapaxes(0, 1)

    def forget(self, slots: Array) -> None:
        self._turnover[slots] = -np.inf

    def refresh(self, cells: Cells, random: np.random.Generator) -> None:
        points = cells.points
        changed = cells.turnover - self._turnover > _STALE_TURNOVER * cells.masses
        self.savings[changed] = 0
        self._turnover[changed] = cells.turnover[changed]
        masses = points.weights * cells.first_squared
        costs = np.bincount(cells.first, masses, len(changed))
        slots = np.flatnonzero(changed & (cells.sizes > 1) & (costs > 0))
        numbers = np.full(len(changed), -1)
        numbers[slots] = np.arange(len(slots))
        own = numbers.take(cells.first)
        starts = one_of_each(own, masses, len(slots), random)
        self.savings[slots], self._halves[slots] = points.halve(cells.centers, own, starts)
        values = 4 * cells.sizes[slots].sum() * points.values_a_row
        points.spend(values=int(values) + 20 * len(slots) * cells.centers.shape[1], calls=1)
