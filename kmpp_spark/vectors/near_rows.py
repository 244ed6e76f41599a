"""Joins rows that lie near each other into connected groups, without listing all near pairs.

Rows are sorted along their longest axis, and a tile of them meets only the later rows that are near
on that axis. Rows that are already in one group need not meet, so a clump costs no square.
"""

from math import isqrt

import numpy as np

from kmpp_spark.core.kernel.product import Product, origin_of
from kmpp_spark.core.rows import Array, spans, squared_norms

_LEAST_TILE_ROWS, _TABLE_PAIRS, _TILE_VALUES = 256, 1 << 19, 1 << 18
_AXIS_STEPS = 3
# Of the largest coordinate, which is far more than rounding does to a place on the axis.
_SLACK = 1e-9


def connected_groups(rows: Array, which: Array, reach: float) -> Array:
    """For each of `which`, one of those that stands for its group. `reach` is a squared distance.

    `rows` may be a mapped file, of which only a few tiles are in memory at a time.
    """
    step = max(_LEAST_TILE_ROWS, isqrt(len(which)))
    along, slack = _along_axis(rows, which) if len(which) > step else (np.zeros(len(which)), 0.0)
    order = np.argsort(along)
    along, groups = along[order], _Groups(rows, which[order], reach)
    for span in spans(len(which), step):
        tile = np.arange(span.start, span.stop)
        groups.meet(tile, tile)
        end = along.searchsorted(along[tile[-1]] + reach**0.5 + slack, "right")
        later, roots = np.arange(span.stop, end), groups.roots(tile)
        known, counts = np.unique(roots, return_counts=True)
        largest = known[counts.argmax()]
        is_in_largest = groups.roots(later) == largest
        groups.meet(tile, later[~is_in_largest])
        groups.meet(tile[roots != largest], later[is_in_largest])
    found = np.empty_like(which)
    found[order] = which[order][groups.roots(np.arange(len(which)))]
    return found


def _along_axis(rows: Array, which: Array) -> tuple[Array, float]:
    """Each row's place on about their longest axis, and how far that may be off."""
    some = rows[which[:: len(which) // _LEAST_TILE_ROWS]].astype(np.float64)
    origin = some.mean(axis=0)
    some -= origin
    axis = some[squared_norms(some).argmax()].copy()
    for step in range(_AXIS_STEPS + 1):
        axis = (some @ axis) @ some if step else axis
        axis /= np.abs(axis).max() or 1
    axis /= np.linalg.norm(axis) or 1
    along, largest = np.empty(len(which)), 0.0
    for span in spans(len(which), _TILE_VALUES // rows.shape[1]):
        shifted = rows[which[span]] - origin
        along[span], largest = shifted @ axis, max(largest, shifted.max(), -shifted.min())
    return along, _SLACK * largest


class _Groups:
    """A union-find over the places in `which`."""

    def __init__(self, rows: Array, which: Array, reach: float) -> None:
        self._rows, self._which, self._reach = rows, which, reach
        self._parents = np.arange(len(which))

    def roots(self, places: Array) -> Array:
        found = self._parents[places]
        while not np.array_equal(above := self._parents[found], found):
            # Halving the paths keeps this loop short.
            self._parents[found] = further = self._parents[above]
            found = further
        self._parents[places] = found
        return np.asarray(found)

    def meet(self, tile: Array, others: Array) -> None:
        """Joins the groups of each pair that is within reach."""
        if len(tile) == 0 or len(others) == 0:
            return
        own = self._rows[self._which[tile]].astype(np.float64)
        with np.errstate(all="ignore"):
            screen = Product(own, origin_of(own), None)
            for span in spans(len(others), _TABLE_PAIRS // max(len(tile), own.shape[1] // 2)):
                rows = self._rows[self._which[others[span]]]
                scores, norms = screen.scores(rows)
                cutoffs = self._reach - norms
                cutoffs = (cutoffs + screen.margins(rows, norms, cutoffs)).astype(scores.dtype)
                # A score that overflowed to NaN fails these comparisons, and so is measured.
                near = np.flatnonzero(~(scores.min(axis=1) > cutoffs))
                may_be_near = ~(scores[near] > cutoffs[near, None])
                self._measure(tile, own, others[span][near], rows[near], may_be_near)

    def _measure(self, tile: Array, own: Array, others: Array, rows: Array, pairs: Array) -> None:
        """One pair of each row at a time, as a join often spares the rest."""
        lines = np.arange(len(others))
        while len(lines):
            pairs &= self.roots(others[lines])[:, None] != self.roots(tile)
            is_left = pairs.any(axis=1)
            lines, pairs = lines[is_left], pairs[is_left]
            partners = pairs.argmax(axis=1)
            pairs[np.arange(len(lines)), partners] = False
            is_near = squared_norms(rows[lines] - own[partners]) <= self._reach
            self._join(others[lines[is_near]], tile[partners[is_near]])

    def _join(self, left: Array, right: Array) -> None:
        while len(left):
            left, right = np.sort([self.roots(left), self.roots(right)], axis=0)
            left, right = left[left != right], right[left != right]
            # Of several for one root, one holds. The next round takes up the others.
            self._parents[right] = left
