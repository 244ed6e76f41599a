"""The search's working state: centers, and each row's two nearest, kept up to date cheaply."""

from copy import copy

import numpy as np

from kmpp_spark.core.kernel.pairwise import smallest
from kmpp_spark.core.rows import (
    Array,
    Matrix,
    densify,
    is_sparse,
    squared_norms,
    sum_by_label,
)
from kmpp_spark.core.search.points import Points

# Below this many multiply-adds a row, looking at all centers again is as quick as bookkeeping.
_WORTH_MERGING = 10_000
# A center that keeps going one way overshoots its mean by this share. Below 1, the cost falls.
_OVERSHOOT = 0.9


class Cells:
    """Centers sit in numbered slots. A spare slot can be filled, and a full one vacated."""

    def __init__(self, points: Points, centers: Array, spare: int) -> None:
        count, slots = len(points.weights), len(centers) + spare
        self.points = points
        self.centers = np.zeros((slots, centers.shape[1]), points.rows.dtype)
        self.centers[: len(centers)] = centers
        self.filled = np.arange(slots) < len(centers)
        self.first = np.zeros(count, np.intp)
        self.second = np.zeros(count, np.intp)
        self.first_squared = np.zeros(count)
        self.second_squared = np.zeros(count)
        # No center but a row's first is nearer than this. `second` is the best other one known.
        self._floors = np.zeros(count)
        self._look_again(None)
        self._sums = densify(sum_by_label(points.rows, self.first, points.weights, slots))
        self.masses = np.bincount(self.first, points.weights, slots)
        self.sizes = np.bincount(self.first, minlength=slots)
        # What moving each center to its mean would save. NaN once its rows have changed.
        self._savings = np.full(slots, np.nan)
        # The weight that has joined or left each cell, for those who cache facts about it.
        self.turnover = np.zeros(slots)

    def copy(self) -> "Cells":
        twin = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(twin, name, value.copy())
        self.points.spend(values=2 * self.centers.size + 4 * len(self.first))
        return twin

    @property
    def cost(self) -> float:
        return float(np.einsum("i,i->", self.points.weights, self.first_squared))

    def relax(self, tol: float, most_steps: int) -> bool:
        """Lloyd steps that move only the centers that would save `tol` of a mean cell's cost.

        Gives whether some may still be left to move.
        """
        last_shifts = np.zeros_like(self.centers)
        for _ in range(most_steps):
            stale = np.flatnonzero(np.isnan(self._savings))
            shifts = self._means(stale) - self.centers[stale]
            self._savings[stale] = self.masses[stale] * squared_norms(shifts)
            moving = np.flatnonzero(self._savings > tol * self.cost / self.filled.sum())
            if len(moving) == 0:
                return False
            means = self._means(moving)
            shifts = means - self.centers[moving]
            creeping = np.einsum("ij,ij->i", shifts, last_shifts[moving]) > 0
            means[creeping] = self.points.project(means[creeping] + _OVERSHOOT * shifts[creeping])
            last_shifts[moving] = shifts
            self.place(moving, means)
        return True

    def place(self, slots: Array, centers: Array) -> None:
        """Puts centers in slots, and looks again at the rows that this can affect."""
        self.centers[slots] = centers
        self.filled[slots] = True
        self._savings[slots] = np.nan
        before = self.first.copy()
        if 3 * len(slots) > 2 * self.filled.sum():
            self._look_again(None)
        else:
            self._look_again(self._look_at_moved(slots))
        self._book_moves(before)

    def vacate(self, slots: Array) -> None:
        self.filled[slots] = False
        before = self.first.copy()
        self._look_again(np.flatnonzero(self._rows_near(slots)))
        self._book_moves(before)

    def _marked(self, slots: Array) -> Array:
        marked = np.zeros(len(self.filled), bool)
        marked[slots] = True
        return marked

    def _rows_near(self, slots: Array) -> Array:
        marked = self._marked(slots)
        return np.asarray(marked.take(self.first) | marked.take(self.second))

    def _look_at_moved(self, slots: Array) -> Array:
        """Weighs the moved centers against each row's two. Gives the rows that this leaves open."""
        points, moved = self.points, self._marked(slots)
        if len(slots) < 2 or self.filled.sum() * points.values_a_row < _WORTH_MERGING:
            closer = points.nearest(self.centers[slots], 1).squared[0] < self.second_squared
            return np.flatnonzero(self._rows_near(slots) | closer)
        (first, second), (best, runner_up), _ = points.nearest(self.centers[slots], 2)
        rows = np.flatnonzero(self._rows_near(slots) | (best < self.second_squared))
        own_first, own_second = self.first[rows], self.second[rows]
        labels = np.stack([own_first, own_second, slots[first[rows]], slots[second[rows]]], axis=1)
        squared = np.stack(
            [
                np.where(moved.take(own_first), np.inf, self.first_squared[rows]),
                np.where(moved.take(own_second), np.inf, self.second_squared[rows]),
                best[rows],
                runner_up[rows],
            ],
            axis=1,
        )
        (first, second), (best, runner_up) = smallest(squared, 2)
        places = np.arange(len(rows))
        self.first[rows], self.second[rows] = labels[places, first], labels[places, second]
        self.first_squared[rows], self.second_squared[rows] = best, runner_up
        unsure = rows[best > self._floors[rows]]
        self._floors[rows] = np.minimum(self._floors[rows], runner_up)
        points.spend(values=40 * len(rows))
        return np.asarray(unsure)

    def _means(self, slots: Array) -> Array:
        occupied = (self.sizes[slots] > 0) & (self.masses[slots] > 0)
        means = self._sums[slots] / np.where(occupied, self.masses[slots], 1)[:, None]
        self.points.spend(values=4 * means.size)
        means = self.points.project(means)
        means[~occupied] = self.centers[slots[~occupied]]
        return np.asarray(means, self.centers.dtype)

    def _book_moves(self, before: Array) -> None:
        """Brings the cells' totals up to date with the rows that have left their old cell."""
        self.points.spend(values=3 * len(self.first), calls=1)
        rows, slots = np.flatnonzero(self.first != before), len(self.filled)
        if len(rows) == 0:
            return
        weights = self.points.weights[rows]
        moved = self.points.rows[rows]
        for labels, sign in ((before[rows], -1), (self.first[rows], 1)):
            cells, numbers = np.unique(labels, return_inverse=True)
            self._add_sums(cells, sum_by_label(moved, numbers, sign * weights, len(cells)))
            flow = np.bincount(labels, weights, slots)
            self.masses += sign * flow
            self.turnover += flow
            self.sizes += sign * np.bincount(labels, minlength=slots)
            self._savings[cells] = np.nan
        # Leave no rounding behind in a slot for its next tenant.
        self._sums[self.sizes == 0] = 0
        self.masses[self.sizes == 0] = 0
        self.points.spend(values=4 * moved.size)

    def _add_sums(self, cells: Array, sums: Matrix) -> None:
        if is_sparse(sums):
            entries = sums.tocoo()
            self._sums[cells[entries.row], entries.col] += entries.data
        else:
            self._sums[cells] += sums

    def _look_again(self, rows: Array | None) -> None:
        """Compares these rows, or all, with every center."""
        slots = np.flatnonzero(self.filled)
        (first, second), (best, runner_up), _ = self.points.nearest(self.centers[slots], 2, rows)
        some = slice(None) if rows is None else rows
        self.first[some], self.second[some] = slots.take(first), slots.take(second)
        self.first_squared[some] = best
        self.second_squared[some] = self._floors[some] = runner_up
