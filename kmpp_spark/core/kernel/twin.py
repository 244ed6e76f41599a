"""The kernel's operations, in NumPy: the reference for kernel.c, and the one for sparse rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from kmpp_spark.core.kernel.pairwise import smallest
from kmpp_spark.core.kernel.product import Product, origin_of
from kmpp_spark.core.kernel.relaxing import relax
from kmpp_spark.core.kernel.sparse_distances import SparseDistances
from kmpp_spark.core.rows import (
    Array,
    Block,
    Matrix,
    coordinate_order,
    densify,
    is_sparse,
    spans,
    squared_norms,
    sum_by_label,
)
from kmpp_spark.core.threads import ONE_THREAD, Threads

# An estimate is good enough if its error is bounded by this share of it. The bound is the worst
# case, and true errors are tens of times smaller. kernel.c has this and the next line too.
_ESTIMATE_SHARE = 0.1
_AXIS_STEPS, _CUT_STEPS = 2, 3
_TILE_VALUES = 1 << 18


class Nearest(NamedTuple):
    # (picks, rows). The squared distances are estimates, and have no prices in them.
    labels: Array
    squared: Array
    # About how much more the runner-up costs than an exact first pick. 0 marks a row in doubt.
    gaps: Array

    @classmethod
    def empty(cls, picks: int, count: int) -> "Nearest":
        return cls(np.empty((picks, count), np.int64), np.empty((picks, count)), np.zeros(count))

    def put(self, rows: Array | slice, part: "Nearest") -> None:
        self.labels[:, rows], self.squared[:, rows], self.gaps[rows] = part


class Known(NamedTuple):
    """What a search knows of each row while the centers move."""

    # (2, rows): its nearest center, and the best other one that it has met.
    labels: Array
    squared: Array
    # No center but the first is nearer than this, squared.
    floors: Array


class Totals(NamedTuple):
    """The fields of a `Tally`, and each row's exact squared distance."""

    sizes: Array
    weights: Array
    costs: Array
    sums: Matrix
    squared: Array


@dataclass(eq=False)
class Kernel:
    """Fixed centers. A row's nearest is that of the least squared distance plus price.

    An exact tie goes to the center with the smaller coordinates, not to the smaller number, so
    renumbering the centers never moves a row to another cluster. `which` takes only those rows.
    """

    centers: Array
    prices: Array | None = None
    # Squared distances up to this count as zero.
    resolution: float = 0.0
    # The numbers of the centers that rows may pick. By default, all.
    members: Any = None
    # A distance is measured by differences where its estimate may be off by more than this, beside
    # a share of itself.
    slack: float = np.inf
    threads: Threads = ONE_THREAD
    # What has been prepared from the centers, by the kind of rows.
    _screens: dict[Any, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.centers = np.ascontiguousarray(self.centers, np.float64)
        self.members = np.arange(len(self.centers)) if self.members is None else self.members

    def label(self, rows: Matrix) -> Array:
        """Each row's nearest center, as by a brute force."""
        return self.nearest(rows).labels[0, :]

    def nearest(self, rows: Matrix, picks: int | Array = 1, exact: int | None = None) -> Nearest:
        """For each row, so many centers in order. The first `exact`, or all, are a brute force's.

        `picks` may also be (start, end) pairs. Each then takes the nearest center that is left in
        that range of `members`. Where none is left, the squared distance is infinite.
        """
        ranges, thin = self._ranges(picks), is_sparse(rows)
        exact = len(ranges) if exact is None else exact
        found = Nearest.empty(len(ranges), rows.shape[0])
        product = self._product(thin, rows.dtype if thin else None)

        def fill(span: slice) -> None:
            found.put(span, self._pick(rows[span], product, ranges, exact))

        # Few enough rows for the cache, and enough to pay for BLAS packing the centers.
        fitting = _TILE_VALUES / max(len(self.members), 1 if thin else rows.shape[1])
        self.threads.each(fill, rows.shape[0], int(max(fitting, min(1024, 16 * fitting))))
        return found

    def improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        """Gives dense rows the nearest member, if that beats their label, which may be -1 for none.

        It changes both arrays in place. The distances are exact, and there must be no prices.
        """
        found, held = self.label(taken := rows[which]), labels[which]
        measured = self.distances(taken, found)
        wins = (held < 0) | (measured < squared[which])
        for place in np.flatnonzero((measured == squared[which]) & ~wins).tolist():
            new, old = ((self.centers[n].tolist(), n) for n in (found[place], held[place]))
            wins[place] = new < old
        labels[which[wins]], squared[which[wins]] = found[wins], measured[wins]

    def follow(self, rows: Matrix, which: Array, known: Known, has_changed: Array) -> Array:
        """Has rows forget the centers that have changed, and meet the members, by estimates.

        It changes `known` in place. It gives the rows whose first center is now beyond their
        floor, so that one which they have not met may be nearer.
        """
        is_all = np.array_equal(which, np.arange(rows.shape[0]))
        found = self.nearest(rows if is_all else rows[which], min(2, len(self.members)), exact=0)
        held, kept = known.labels.take(which, 1), known.squared.take(which, 1)
        is_forgotten, floors = has_changed.take(held), known.floors.take(which)
        # Late in a search, most rows lose neither of their centers and meet no nearer one.
        touched = np.flatnonzero(is_forgotten.any(axis=0) | (found.squared[0] <= kept[1]))
        np.putmask(kept, is_forgotten, np.inf)
        labels = np.vstack([found.labels.take(touched, 1), held.take(touched, 1)])
        table = np.column_stack([*found.squared.take(touched, 1), *kept.take(touched, 1)])
        places, squared = smallest(table, 2)
        known.labels[:, which[touched]] = np.take_along_axis(labels, places, 0)
        known.squared[:, which[touched]] = squared
        known.floors[which] = np.minimum(floors, known.squared[1].take(which))
        return np.asarray(which[known.squared[0].take(which) > floors])

    def tally(self, rows: Matrix, labels: Array, weights: Any, with_sums: bool = True) -> Totals:
        """Measures each row from its label's center, and adds up by cluster. No `weights` are 1."""
        k, squared = len(self.centers), self.distances(rows, labels)
        weights = np.ones(len(labels)) if weights is None else weights
        totals = [np.bincount(labels, terms, k) for terms in (None, weights, weights * squared)]
        if not with_sums or is_sparse(rows):
            sums = sum_by_label(rows, labels, weights, k) if with_sums else None
            return Totals._make([*totals, sums, squared])
        slots = np.cumsum(totals[0] > 0) - 1
        sums = np.zeros((slots[-1] + 1, rows.shape[1]))
        # Tiles are no smaller than the table, or adding up their sums would be most of the work.
        for span in spans(len(labels), max(_TILE_VALUES // rows.shape[1], len(sums))):
            offsets = rows[span] - self.centers.take(labels[span], axis=0)
            sums += sum_by_label(offsets, slots[labels[span]], weights[span], len(sums))
        return Totals._make([*totals, sums, squared])

    def distances(self, rows: Matrix, labels: Array) -> Array:
        """Squared, from each row to the center that its label names, by differences in float64."""
        if is_sparse(rows):
            squared = self._sparse_distances.of(rows, labels)
        else:
            squared = np.empty(len(labels))
            for span in spans(len(labels), _TILE_VALUES // (4 * rows.shape[1])):
                squared[span] = squared_norms(rows[span] - self.centers.take(labels[span], axis=0))
        squared[squared <= self.resolution] = 0
        return squared

    def distances_in_ranges(self, rows: Matrix, starts: Array, ends: Array) -> Array:
        """As `distances`, from each row to a range of centers. Infinity fills up a short line."""
        table = np.full((len(starts), (ends - starts).max(initial=0)), np.inf)
        for place, column in enumerate(table.T):
            some = np.flatnonzero(starts + place < ends)
            column[some] = self.distances(rows[some], starts[some] + place)
        return table

    def relax(
        self, block: Block, edges: Array, spherical: bool, tol: float, most_steps: int
    ) -> tuple[Array, Array]:
        """Solves many small problems, whose dense rows lie between two `edges`.

        Each starts from an equal share of the centers. relaxing.py says how they move. It gives
        them as (problems, k, d), and each row's squared distance before their last move.
        """
        centers = self.centers.reshape(len(edges) - 1, -1, block.width).copy()
        return centers, relax(block, edges, centers, spherical, tol, most_steps)

    def halve(self, block: Block, which: Array, edges: Array) -> tuple[Array, Array]:
        """Cuts cells in two by 2-means. Gives what each cut saves, if any, and (cells, 2, d) means.

        A cell's rows lie between two `edges` of `which`. The first is a guess at its longest axis.
        """
        savings, halves = np.zeros(len(edges) - 1), np.zeros((len(edges) - 1, 2, block.width))
        for cell, own in enumerate(np.split(which, edges[1:])[:-1]):
            savings[cell] = _halve(block.take(own), halves[cell])
        return savings, halves

    def _pick(self, rows: Matrix, product: Product, ranges: Array, exact: int) -> Nearest:
        """Rows that float32 leaves in doubt are scored in float64, and then measured."""
        lines, is_last = np.arange(rows.shape[0]), is_sparse(rows) or product.dtype == np.float64
        found, again = Nearest.empty(len(ranges), len(lines)), np.zeros(len(lines), bool)
        with np.errstate(all="ignore"):
            scores, norms = product.scores(rows)
            for pick, (start, end) in enumerate(ranges.tolist()):
                own, members = scores[:, start:end], self.members[start:end]
                best = own[lines, places := own.argmin(axis=1)]
                margins = product.margins(rows, norms, best)
                # A score that overflowed to NaN fails these comparisons, and so is in doubt too.
                is_fine = margins < self.slack + _ESTIMATE_SHARE * np.abs(norms + best)
                if pick < exact:
                    own[lines, places] = np.inf
                    gaps, own[lines, places] = own.min(axis=1) - best, best
                    is_fine &= gaps > margins
                    if pick == 0:
                        found.gaps[is_fine] = gaps[is_fine]
                found.squared[pick] = np.maximum(norms + best - self._prices_of(members[places]), 0)
                again |= ~is_fine
                if is_last and len(some := np.flatnonzero(~is_fine)):
                    # Sparse rows often tie with every center. Where their scores did not cancel,
                    # those are as good as a brute force, and measuring each pair gains nothing.
                    trusted = is_sparse(rows) & (norms + product.price_error < 4 * (norms + best))
                    cutoffs = np.where(trusted, -np.inf, best + margins)[some]
                    settled = self._settle(rows[some], members, own[some], cutoffs)
                    places[some], found.squared[pick, some] = settled
                found.labels[pick], own[lines, places] = members[places], np.inf
        if again.any() and not is_last:
            found.put(again, self._pick(rows[again], self._product(False, float), ranges, exact))
        return found

    def _settle(self, rows: Matrix, members: Array, scores: Array, cutoffs: Array) -> Any:
        """Measures the centers within the cutoffs, if any. Gives the winners' places and D²."""
        is_near = ~(scores > cutoffs[:, None]) & (scores != np.inf)
        scores[is_near.any(axis=1)], (numbers, places) = np.inf, np.nonzero(is_near)
        for span in spans(len(numbers), 4 * _TILE_VALUES * rows.shape[0] // (1 + rows.size)):
            labels = members[places[span]]
            squared = self.distances(rows[numbers[span]], labels)
            scores[numbers[span], places[span]] = squared + self._prices_of(labels)
        # The first of equals wins.
        order = np.argsort(self._ranks[members])
        places, is_left = order[scores[:, order].argmin(axis=1)], scores.min(axis=1) != np.inf
        return places, np.where(is_left, self.distances(rows, members[places]), np.inf)

    def _ranges(self, picks: int | Array) -> Array:
        whole = picks if isinstance(picks, np.ndarray) else [(0, len(self.members))] * picks
        return np.array(whole, np.int64)

    def _prices_of(self, labels: Array) -> Any:
        return 0 if self.prices is None else self.prices[labels]

    def _product(self, for_sparse: bool, dtype: Any) -> Product:
        """With no `dtype`, in the lowest precision that holds the centers."""
        if (for_sparse, dtype) not in self._screens:
            centers, prices = self.centers[self.members], self._prices_of(self.members)
            origin = None if for_sparse else origin_of(centers)
            self._screens[for_sparse, dtype] = Product(centers, origin, dtype, prices)
        return cast(Product, self._screens[for_sparse, dtype])

    @cached_property
    def _ranks(self) -> Array:
        """For each member, by its number, its place in the order that decides ties."""
        ranks, members = np.zeros(len(self.centers), np.intp), np.sort(self.members)
        ranks[members[coordinate_order(self.centers[members])]] = np.arange(len(members))
        return ranks

    @cached_property
    def _sparse_distances(self) -> SparseDistances:
        return SparseDistances(self.centers)


def _halve(cell: Block, halves: Array) -> float:
    rows, weights = cell.rows.astype(np.float64, copy=False), cell.weights
    mean, tiny = (weights @ rows) / weights.sum(), np.finfo(float).tiny
    axis = densify(rows[:1])[0] - mean
    # Dense rows are centered for accuracy. Sparse ones carry their mean along.
    rows, base, mean = (rows, 0, mean) if is_sparse(rows) else (rows - mean, mean, 0 * mean)
    for step in range(_AXIS_STEPS + 1):
        axis = (weights * (rows @ axis - mean @ axis)) @ rows if step else axis
        axis /= max(np.abs(axis).max(), tiny)
    middle, saving, sides = mean, 0.0, np.empty((2, len(weights)))
    for _ in range(_CUT_STEPS):
        sides[1] = weights - np.multiply(weights, rows @ axis > middle @ axis, out=sides[0])
        if (masses := sides.sum(axis=1)).min() == 0:
            break
        means = (sides @ rows) / masses[:, None]
        axis, middle = means[0] - means[1], (means[0] + means[1]) / 2
        saving, halves[:] = masses[0] / masses.sum() * masses[1] * (axis @ axis), means + base
    return float(saving)
