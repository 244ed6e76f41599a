"""The search's working state: centers, and each row's two nearest, kept up to date cheaply."""

from copy import copy

import numpy as np

from kmpp_spark.core.rows import (
    Array,
    Matrix,
    densify,
    is_sparse,
    spans,
    squared_norms,
    sum_by_label,
)
from kmpp_spark.core.screen import tile_rows, two_smallest
from kmpp_spark.core.search.points import Points

# Below this many multiply-adds a row, looking at all centers again is as quick as bookkeeping.
_WORTH_MERGING = 10_000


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
        self._look_again(np.arange(count))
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

    def relax(self, tol: float, most_steps: int) -> None:
        """Lloyd steps that move only the centers that would save `tol` of a mean cell's cost."""
        for _ in range(most_steps):
            stale = np.flatnonzero(np.isnan(self._savings))
            shifts = self._means(stale) - self.centers[stale]
            self._savings[stale] = self.masses[stale] * squared_norms(shifts)
            moving = np.flatnonzero(self._savings > tol * self.cost / self.filled.sum())
            if len(moving) == 0:
                return
            self.place(moving, self._means(moving))

    def place(self, slots: Array, centers: Array) -> None:
        """Puts centers in slots, and looks again at the rows that this can affect."""
        self.centers[slots] = centers
        self.filled[slots] = True
        self._savings[slots] = np.nan
        before = self.first.copy()
        if 3 * len(slots) > 2 * self.filled.sum():
            self._look_again(np.arange(len(before)))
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
            closer = points.nearest_squared(self.centers[slots]) < self.second_squared
            return np.flatnonzero(self._rows_near(slots) | closer)
        score = points.scorer(self.centers[slots])
        unsure = np.zeros(len(self.first), bool)

        def merge(span: slice) -> None:
            first, best, second, runner_up = two_smallest(score(span))
            labels = np.stack([self.first[span], self.second[span], slots[first], slots[second]], 1)
            squared = np.stack(
                [
                    np.where(moved.take(self.first[span]), np.inf, self.first_squared[span]),
                    np.where(moved.take(self.second[span]), np.inf, self.second_squared[span]),
                    points.refined(span, best, self.centers, slots[first]),
                    points.norms[span] + runner_up,
                ],
                axis=1,
            )
            first, best, second, runner_up = two_smallest(squared)
            rows = np.arange(len(labels))
            self.first[span], self.second[span] = labels[rows, first], labels[rows, second]
            self.first_squared[span], self.second_squared[span] = best, runner_up
            unsure[span] = best > self._floors[span]
            np.minimum(self._floors[span], runner_up, out=self._floors[span])

        points.each(merge, spans(len(unsure), tile_rows(len(slots), points.values_a_row)))
        points.spend(pairs=len(unsure) * (len(slots) + 8), values=40 * len(unsure))
        return np.flatnonzero(unsure)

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

    def _look_again(self, rows: Array) -> None:
        points = self.points
        slots = np.flatnonzero(self.filled)
        score = points.scorer(self.centers[slots])
        everything = len(rows) == len(self.first)

        def look(span: slice) -> None:
            some = span if everything else rows[span]
            first, best, second, runner_up = two_smallest(score(some))
            self.first[some], self.second[some] = slots[first], slots[second]
            self.first_squared[some] = points.refined(some, best, self.centers, slots[first])
            self.second_squared[some] = self._floors[some] = points.norms[some] + runner_up

        points.each(look, spans(len(rows), tile_rows(len(slots), points.values_a_row)))
        points.spend(pairs=len(rows) * len(slots), values=len(rows) * (60 + points.values_a_row))
