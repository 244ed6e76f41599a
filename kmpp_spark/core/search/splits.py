"""Where one more center would help most: what cutting each cell in two would save."""

import numpy as np

from kmpp_spark.core.randomness import pick
from kmpp_spark.core.rows import Array, Matrix, densify, is_sparse
from kmpp_spark.core.search.cells import Cells

# A cell is cut afresh once this share of its weight has come or gone.
_STALE_TURNOVER = 0.1
_AXIS_STEPS = 2
_CUT_STEPS = 3


class Splits:
    """The best known cut of each cell.

    A cell's cost is a poor guide in many dimensions, where it is mostly noise that no cut
    removes. What a trial cut saves tells two merged clusters from one large one.
    """

    def __init__(self, cells: Cells) -> None:
        self.savings = np.zeros(len(cells.filled))
        self._halves: list[Array | None] = [None] * len(cells.filled)
        self._turnover = np.full(len(cells.filled), -np.inf)

    def halves(self, slots: Array) -> Array:
        """(2, len(slots), d): the two centers that would replace each one."""
        return np.stack([np.asarray(self._halves[slot]) for slot in slots], axis=1)

    def forget(self, slots: Array) -> None:
        self._turnover[slots] = -np.inf

    def refresh(self, cells: Cells, random: np.random.Generator) -> None:
        points = cells.points
        changed = cells.turnover - self._turnover > _STALE_TURNOVER * cells.masses
        self.savings[changed] = 0
        self._turnover[changed] = cells.turnover[changed]
        wanted = changed & (cells.sizes > 1)
        rows = np.flatnonzero(wanted.take(cells.first))
        rows = rows[np.argsort(cells.first[rows], kind="stable")]
        slots = np.flatnonzero(wanted)
        for slot, own in zip(slots, np.split(rows, np.cumsum(cells.sizes[slots])), strict=False):
            weights = points.weights[own]
            masses = weights * cells.first_squared[own]
            if masses.sum() > 0:
                start = int(pick(masses, random.random(1))[0])
                self.savings[slot], self._halves[slot] = cut(points.rows[own], weights, start)
        values = 4 * len(rows) * points.values_a_row + 20 * len(slots) * cells.centers.shape[1]
        points.spend(values=values, calls=1 + len(slots) // 4)


def cut(rows: Matrix, weights: Array, start: int) -> tuple[float, Array | None]:
    """2-means on one cell, from a cut across its longest axis. Gives the saving and the halves."""
    weights = weights.astype(rows.dtype)
    mass = weights.sum()
    mean = (weights @ rows) / mass
    # Dense rows are centered for accuracy. Sparse ones carry their mean along.
    rows, base, mean = (rows, 0, mean) if is_sparse(rows) else (rows - mean, mean, 0 * mean)
    axis = densify(rows[[start]])[0].astype(rows.dtype) - mean
    for _ in range(_AXIS_STEPS):
        axis = (weights * (rows @ axis - mean @ axis)) @ rows
        axis /= max(np.abs(axis).max(), np.finfo(rows.dtype).tiny)
    middle, saving, halves = mean, 0.0, None
    sides = np.empty((2, len(weights)), weights.dtype)
    for _ in range(_CUT_STEPS):
        beyond = rows @ axis > middle @ axis
        sides[1] = weights - np.multiply(weights, beyond, out=sides[0])
        masses = sides.sum(axis=1)
        if masses.min() == 0:
            break
        means = (sides @ rows) / masses[:, None]
        axis, middle = means[0] - means[1], (means[0] + means[1]) / 2
        saving, halves = float(masses[0] * masses[1] / mass * (axis @ axis)), means + base
    return saving, halves
