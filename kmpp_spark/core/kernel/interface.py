"""What a kernel does with rows and a fixed set of centers. All arguments are checked here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmpp_spark.core.rows import Array, Matrix, is_sparse, order_by
from kmpp_spark.core.threads import ONE_THREAD, Threads

# An estimated squared distance is good enough if its error is bounded by this share of it. The
# bound is the worst case, and true errors are tens of times smaller.
ESTIMATE_SHARE = 0.1


class Nearest(NamedTuple):
    # (picks, rows). The squared distances are estimates, and have no prices in them.
    labels: Array
    squared: Array
    # About how much more the runner-up costs than an exact first pick. 0 marks a row in doubt,
    # which was decided by differences in float64.
    gaps: Array

    @classmethod
    def empty(cls, picks: int, count: int) -> "Nearest":
        return cls(np.empty((picks, count), np.int64), np.empty((picks, count)), np.zeros(count))


class Known(NamedTuple):
    """What a search knows of each row while the centers move."""

    # (2, rows): its nearest center, and the best other one that it has met.
    labels: Array
    squared: Array
    # No center but the first is nearer than this, squared.
    floors: Array


class Totals(NamedTuple):
    """Each row's exact squared distance, and the rest by cluster, as in a `Tally`."""

    squared: Array
    sizes: Array
    weights: Array
    costs: Array
    sums: Matrix | None


class Kernel:
    """The nearest center is that of the least squared distance plus price.

    An exact tie goes to the center with the smaller coordinates, not to the smaller number, so
    renumbering the centers never moves a row to another cluster.
    """

    def __init__(
        self,
        centers: Array,
        prices: Array | None = None,
        resolution: float = 0.0,
        members: Array | None = None,
        origin: Array | None = None,
    ) -> None:
        """Squared distances up to `resolution` count as zero.

        `members` numbers the centers that rows may pick. `origin` is a point in their midst,
        and is found if it is not given.
        """
        if centers.ndim != 2 or centers.size == 0:
            raise ValueError(f"The centers have the shape {centers.shape}.")
        k, width = centers.shape
        self.centers, self._resolution = _plain(centers, np.float64), resolution
        self._prices = None if prices is None else _floats(prices, k)
        self._members = np.arange(k) if members is None else _numbers(members, k)
        self._given_origin = None if origin is None else _floats(origin, width)

    def nearest(
        self,
        rows: Matrix,
        picks: int | Array = 1,
        exact: int | None = None,
        slack: float = np.inf,
        which: Array | None = None,
        threads: Threads = ONE_THREAD,
    ) -> Nearest:
        """For each row, or each of `which`, so many centers in order, the nearest first.

        `picks` may also be (start, end) pairs. Each then picks the nearest center that is left in
        that range of `members`. Where none is left, the squared distance is infinite.

        The first `exact` picks, by default all, are those of a float64 brute force. A distance
        whose error may exceed `slack` and ESTIMATE_SHARE together is measured by differences.
        """
        count = len(self._members)
        ranges = np.array(
            picks if isinstance(picks, np.ndarray) else [(0, count)] * picks, np.int64
        )
        if ranges.shape[1:] != (2,) or not all(0 <= a < b <= count for a, b in ranges.tolist()):
            raise ValueError(f"{picks} are no picks among {count} centers.")
        rows, which = self._checked(rows), None if which is None else _numbers(which, rows.shape[0])
        found = Nearest.empty(len(ranges), rows.shape[0] if which is None else len(which))
        exact = len(ranges) if exact is None else exact
        self._nearest(rows, which, ranges, exact, slack, found, threads)
        return found

    def improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        """Gives each of `which` the nearest member, if that beats the label that it has.

        Both arrays have an entry for each of `rows`, and are changed in place. The distances are
        exact. A row with no center yet has the label -1. It is for dense rows, without prices.
        """
        rows, which = self._checked(rows), _numbers(which, len(rows))
        _check_writable(labels, np.int64, len(rows))
        _check_writable(squared, np.float64, len(rows))
        if labels.take(which).max(initial=0) >= len(self.centers):
            raise ValueError("A label is out of range.")
        self._improve(rows, which, labels, squared)

    def follow(
        self,
        rows: Matrix,
        which: Array,
        known: Known,
        has_changed: Array,
        slack: float,
        threads: Threads = ONE_THREAD,
    ) -> Array:
        """Has `which` forget the centers that are marked as changed, and meet the members.

        It changes `known` in place, by estimated distances. It gives the rows whose first center
        is now beyond their floor, so that one that they have not met may be nearer.
        """
        rows, count, which = self._checked(rows), rows.shape[0], _numbers(which, rows.shape[0])
        _check_writable(known.labels, np.int64, 2, count)
        _check_writable(known.squared, np.float64, 2, count)
        _check_writable(known.floors, np.float64, count)
        _check_writable(has_changed, np.bool_, len(self.centers))
        return which[self._follow(rows, which, known, has_changed, slack, threads)]

    def tally(
        self,
        rows: Matrix,
        labels: Array,
        weights: Array | None = None,
        with_sums: bool = True,
        which: Array | None = None,
    ) -> Totals:
        """Measures each row, or each of `which`, from the center that its label names."""
        rows, which = self._checked(rows), None if which is None else _numbers(which, rows.shape[0])
        count, labels = (
            rows.shape[0] if which is None else len(which),
            _numbers(labels, len(self.centers)),
        )
        if len(labels) != count:
            raise ValueError(f"There are {len(labels)} labels for {count} rows.")
        weights = None if weights is None else _floats(weights, count)
        return self._tally(rows, which, labels, weights, with_sums)

    def distances(self, rows: Matrix, labels: Array, which: Array | None = None) -> Array:
        """The `squared` of a tally."""
        return self.tally(rows, labels, None, False, which).squared

    def halve(
        self, rows: Matrix, cells: Array, weights: Array, starts: Array, threads: Threads
    ) -> tuple[Array, Array]:
        """Cuts cells in two by 2-means. Gives what each cut saves, and (cells, 2, d) means.

        `cells` has each row's number in `starts`, or -1. `starts` has a row of each cell, whose
        direction begins the search for its longest axis. The saving is 0 where no cut was found.
        """
        rows, count = self._checked(rows), rows.shape[0]
        weights, starts = _floats(weights, count), _numbers(starts, count)
        if cells.shape != (count,) or not np.array_equal(cells[starts], np.arange(len(starts))):
            raise ValueError("Each cell must start from a row of its own.")
        which = np.flatnonzero(cells >= 0)
        own = _numbers(cells[which], len(starts))
        which, edges = which[order_by(own)], np.append(0, np.bincount(own).cumsum())
        savings, halves = np.zeros(len(starts)), np.zeros((len(starts), 2, rows.shape[1]))
        self._halve(rows, which, weights[which], edges, starts, savings, halves, threads)
        return savings, halves

    def _checked(self, rows: Matrix) -> Matrix:
        if rows.shape[1:] != self.centers.shape[1:]:
            raise ValueError(f"Rows of shape {rows.shape} meet centers of {self.centers.shape}.")
        if is_sparse(rows):
            return rows
        return _plain(rows, np.float32 if rows.dtype == np.float32 else np.float64)

    # Each takes the checked arguments of its namesake.
    _nearest: Callable[..., None]
    _improve: Callable[..., None]
    _follow: Callable[..., Array]
    _tally: Callable[..., Totals]
    _halve: Callable[..., None]


def _plain(values: Array, dtype: type) -> Array:
    """As C expects an array: of that type, in one piece, and aligned."""
    whole: Array = np.ascontiguousarray(values, dtype)
    return whole if whole.flags.aligned else whole.copy()


def _check_writable(values: Array, dtype: type, *shape: int) -> None:
    if values.shape != shape or values.dtype != dtype or not values.flags.carray:
        raise ValueError(f"A writable array of {shape} {dtype.__name__} in one piece is needed.")


def _floats(values: Array, count: int) -> Array:
    if values.shape != (count,):
        raise ValueError(f"{count} numbers are needed, not an array of shape {values.shape}.")
    return _plain(values, np.float64)


def _numbers(values: Array, end: int) -> Array:
    numbers = _plain(values, np.int64)
    # Without its sign, a negative number is a huge one.
    if values.ndim != 1 or (len(numbers) and numbers.view(np.uint64).max() >= end):
        raise ValueError(f"Numbers from 0 to {end - 1} are needed.")
    return numbers
