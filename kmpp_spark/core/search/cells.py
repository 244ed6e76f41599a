"""The search's working state: centers, and each row's two nearest, kept up to date cheaply."""

from copy import copy

import numpy as np

from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.product import origin_of
from kmpp_spark.core.kernel.twin import Known
from kmpp_spark.core.passes.trimming import kept_weights
from kmpp_spark.core.rows import Array, Matrix, is_sparse, squared_norms, sum_by_label
from kmpp_spark.core.search.points import Points

# A center that keeps going one way overshoots its mean by this share. Below 1, the cost falls.
_OVERSHOOT = 0.9


class Cells:
    """Centers sit in numbered slots. A spare slot can be filled, and a full one vacated."""

    def __init__(self, points: Points, centers: Array, spare: int) -> None:
        count, slots = len(points.weights), len(centers) + spare
        self.points = points
        self.centers = np.zeros((slots, centers.shape[1]))
        self.centers[: len(centers)] = centers
        self.filled = np.arange(slots) < len(centers)
        self._known = Known(np.zeros((2, count), np.int64), np.zeros((2, count)), np.zeros(count))
        self._look_again(np.arange(count))
        self._sums, self.masses = np.zeros(self.centers.shape), np.zeros(slots)
        # Sums of offsets from a point among the rows stay accurate far from zero.
        self._origin = np.zeros(1) if is_sparse(points.rows) else origin_of(centers)
        self._from_origin = kernel_for(np.tile(self._origin, (slots, 1)))
        # Each row's say, and the squared distance beyond which trimming gives it none.
        self.weights, self.reach = self._trimmed()
        self._add(points.rows, self.first, self.weights)
        self.sizes = np.bincount(self.first[self.weights > 0], minlength=slots)
        # What moving each center to its mean would save. NaN once its rows have changed.
        self._savings = np.full(slots, np.nan)
        # The weight that has joined or left each cell, for those who cache facts about it.
        self.turnover = np.zeros(slots)

    def copy(self) -> "Cells":
        twin = copy(self)
        for name, value in vars(self).items():
            # The weights are only ever replaced.
            if isinstance(value, np.ndarray) and name != "weights":
                setattr(twin, name, value.copy())
        twin._known = Known(*map(np.copy, self._known))
        self.points.spend(values=2 * self.centers.size + 4 * len(self.first))
        return twin

    @property
    def first(self) -> Array:
        """Each row's nearest center."""
        return self._known.labels[0, :]

    @property
    def first_squared(self) -> Array:
        return self._known.squared[0, :]

    @property
    def second_squared(self) -> Array:
        """To the best other center that each row has met."""
        return self._known.squared[1, :]

    @property
    def cost(self) -> float:
        return float(np.einsum("i,i->", self.weights, self.first_squared))

    def relax(self, tol: float, most_steps: int) -> bool:
        """Lloyd steps that move only the centers that would save `tol` of a mean cell's cost.

        Gives whether some may still be left to move.
        """
        last_shifts = np.zeros(self.centers.shape)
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
        before, every = self.first.copy(), np.arange(len(self.first))
        self._look_again(self._follow(slots, every, self._marked(slots)))
        self._book_moves(before)

    def vacate(self, slots: Array) -> None:
        self.filled[slots] = False
        before = self.first.copy()
        self._look_again(np.flatnonzero(self._marked(slots).take(self._known.labels).any(axis=0)))
        self._book_moves(before)

    def _trimmed(self) -> tuple[Array, float]:
        points = self.points
        if not points.trim:
            return points.weights, np.inf
        points.spend(values=4 * len(points.weights))
        return kept_weights(self.first_squared, points.weights, points.trim)

    def _marked(self, slots: Array) -> Array:
        marked = np.zeros(len(self.filled), bool)
        marked[slots] = True
        return marked

    def _look_again(self, rows: Array) -> None:
        """Compares these rows with every center."""
        if len(rows):
            self._known.floors[rows] = np.inf
            self._follow(np.flatnonzero(self.filled), rows, np.ones(len(self.filled), bool))

    def _follow(self, slots: Array, rows: Array, has_changed: Array) -> Array:
        kernel = self.points.kernel(self.centers, slots, len(rows))
        return kernel.follow(self.points.rows, rows, self._known, has_changed)

    def _means(self, slots: Array) -> Array:
        occupied = (self.sizes[slots] > 0) & (self.masses[slots] > 0)
        means = self._sums[slots]
        means /= np.where(occupied, self.masses[slots], 1)[:, None]
        self.points.spend(values=4 * means.size)
        means = self.points.project(np.add(means, self._origin, out=means))
        means[~occupied] = self.centers[slots[~occupied]]
        return np.asarray(means)

    def _book_moves(self, before: Array) -> None:
        """Brings the cells' totals up to date with the rows that have a new cell, or a new say."""
        self.points.spend(values=6 * len(self.first), calls=1)
        earlier, has_changed = self.weights, self.first != before
        self.weights, self.reach = self._trimmed()
        if self.points.trim:
            has_changed |= self.weights != earlier
        rows, slots = np.flatnonzero(has_changed), len(self.filled)
        if len(rows) == 0:
            return
        moved = self.points.rows[rows]
        leaving, joining = (before[rows], earlier[rows]), (self.first[rows], self.weights[rows])
        for sign, (labels, weights) in ((-1, leaving), (1, joining)):
            self.turnover += sign * self._add(moved, labels, sign * weights)
            self.sizes += sign * np.bincount(labels[weights > 0], minlength=slots)
            self._savings[labels] = np.nan
        # Leave no rounding behind in a slot for its next tenant.
        self._sums[self.sizes == 0] = 0
        self.masses[self.sizes == 0] = 0
        self.points.spend(values=2 * moved.size)

    def _add(self, rows: Matrix, labels: Array, weights: Array) -> Array:
        """Adds rows to these cells' sums and masses, and gives the change of the masses."""
        if is_sparse(rows):
            entries = sum_by_label(rows, labels, weights, len(self.filled)).tocoo()
            self._sums[entries.row, entries.col] += entries.data
        else:
            found = self._from_origin.tally(rows, labels, weights)
            self._sums[found.sizes > 0] += found.sums
        self.masses += (flows := np.bincount(labels, weights, len(self.filled)))
        return flows
