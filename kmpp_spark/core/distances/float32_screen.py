"""Finds nearest centers by a matrix product, and knows when rounding may have misled it.

A center's score is ‖c‖² − 2x·c, which is D² − ‖x‖². With ε the relative error of a dot product,
the score is off by at most ε(‖c‖² + 2‖x‖‖c‖). As ‖c‖ ≤ ‖x‖ + D, that is at most ε(5‖x‖² + 3D²),
whatever other centers there are. The true nearest center therefore scores within twice that of
the best score. A price p joins the score, and so adds at most 4ε|p| to its error.
"""

from typing import Any

import numpy as np

from kmpp_spark.core.rows import Array, Matrix, is_sparse, spans, squared_norms

_TILE_SCORES = 1 << 18
_TILE_VALUES = 1 << 19
# Up to here, reducing across a (k, rows) tile beats NumPy's per-row argmin.
FEW_CENTERS = 128
# Up to here, picking scores one by one beats sorting them.
_FEW_PICKS = 128
# Beyond these spreads of the centers, float32 squares underflow or overflow.
_FLOAT32_SPREADS = (1e-12, 1e12)
# Beyond this width the float32 error bound is too loose to settle many rows.
_FLOAT32_WIDTH = 1 << 14


def origin_of(some_centers: Array) -> Array:
    # A median, so that one far center does not drag the origin away from all the others.
    origin = np.median(some_centers, axis=0)
    # Where float32 holds it closely enough, float32 rows are shifted without widening them.
    with np.errstate(over="ignore"):
        short = origin.astype(np.float32).astype(np.float64)
    is_close = np.abs(short - origin).max() <= 1e-3 * np.abs(some_centers - origin).mean()
    return np.asarray(short if is_close else origin)


def precision_for(centers: Array, origin: Array) -> type:
    spread = max((centers.max(axis=0) - origin).max(), (origin - centers.min(axis=0)).max())
    least, most = _FLOAT32_SPREADS
    return np.float32 if least < spread < most and len(origin) <= _FLOAT32_WIDTH else np.float64


def tile_rows(k: int, width: int) -> int:
    """Rows a tile: few enough for the cache, enough to pay for BLAS packing the centers."""
    for_cache = min(_TILE_SCORES // k, _TILE_VALUES // width)
    return max(for_cache, min(1024, (16 * _TILE_SCORES) // max(k, width)), 1)


def two_smallest(scores: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's best column, its score, the runner-up and its score. Overwrites `scores`."""
    columns, picked = smallest(scores, 2)
    return columns[:, 0], picked[:, 0], columns[:, 1], picked[:, 1]


def two_smallest_across(scores: Array) -> tuple[Array, Array, Array, Array]:
    """As `two_smallest`, of (k, rows) scores with k up to FEW_CENTERS, whose last bits it spoils.

    Each score carries its center's number in those bits, so one minimum gives both.
    """
    k, count = scores.shape
    bits = scores.view(f"i{scores.itemsize}")
    bits &= -FEW_CENTERS
    bits |= np.arange(k, dtype=bits.dtype)[:, None]
    best = scores.min(axis=0)
    # A NaN need not keep its bits, so its number is kept in range.
    first = np.minimum(best.view(bits.dtype) & (FEW_CENTERS - 1), k - 1)
    scores.reshape(-1)[first * count + np.arange(count)] = np.inf
    runner_up = scores.min(axis=0)
    return first, best, runner_up.view(bits.dtype) & (FEW_CENTERS - 1), runner_up


def smallest(scores: Array, count: int) -> tuple[Array, Array]:
    """Each row's best columns in order, the first of equals first, and their scores.

    Overwrites `scores`.
    """
    if count > _FEW_PICKS:
        columns = np.argsort(scores, axis=1, kind="stable")[:, :count]
        return columns, np.take_along_axis(scores, columns, axis=1)
    flat, starts = scores.reshape(-1), np.arange(0, scores.size, scores.shape[1])
    columns = np.empty((count, len(scores)), np.intp)
    picked = np.empty(columns.shape, scores.dtype)
    for place, column in enumerate(columns):
        picked[place] = flat[starts + scores.argmin(axis=1, out=column)]
        flat[starts + column] = np.inf
    return columns.T, picked.T


def nearest_others(centers: Array) -> Array:
    """For each of two or more centers that lie around the origin, the nearest other one."""
    norms = squared_norms(centers)
    nearest = np.empty(len(centers), np.intp)
    for span in spans(len(centers), tile_rows(len(centers), 1)):
        scores = norms - 2 * (centers[span] @ centers.T)
        np.fill_diagonal(scores[:, span], np.inf)
        nearest[span] = scores.argmin(axis=1)
    return nearest


class Screen:
    """Scores rows against fixed centers in one precision."""

    def __init__(
        self, centers: Array, origin: Array | None, dtype: type, prices: Array | None = None
    ) -> None:
        """Dense rows need an `origin` near them. Sparse rows take None, and so stay sparse."""
        self._origin = origin
        self._dtype = dtype
        self._k, self._width = centers.shape
        self.factors: Array = np.empty((self._width + 1, self._k), dtype)
        self.fill_factors(centers, self.factors.T)
        self._price_error = 0.0
        if prices is not None:
            self.factors[-1] += prices
            self._price_error = 8 * float(np.abs(prices).max())

    def fill_factors(self, centers: Array, factors: Array) -> None:
        """Each center's −2c, and then ‖c‖², so that one product gives whole scores."""
        shifted = centers if self._origin is None else centers - self._origin
        np.multiply(shifted, -2, out=factors[:, :-1], casting="same_kind")
        factors[:, -1] = squared_norms(shifted)

    def epsilon(self, terms: Any) -> Any:
        # Beside the dot product's own, x, c and ‖c‖² are each rounded on the way in.
        return (terms + 8) * float(np.finfo(self._dtype).eps) * 0.55

    def nearest(self, rows: Matrix) -> tuple[Array, Array]:
        """Labels, and how much farther the runner-up is, squared. That is 0 where in doubt."""
        if self._k <= FEW_CENTERS and not is_sparse(rows):
            extended, norms = self.extend(rows)
            labels, best, _, runner_up = two_smallest_across(self.factors.T @ extended.T)
            spoiled = 2.1 * FEW_CENTERS * np.finfo(self._dtype).eps * np.abs(best)
            cutoffs = self.cutoffs(rows, norms, best) + spoiled
        else:
            scores, norms = self.scores(rows)
            labels, best, _, runner_up = two_smallest(scores)
            cutoffs = self.cutoffs(rows, norms, best)
        # A score that overflowed to NaN fails the comparison, and so is in doubt too.
        return labels, np.where(runner_up > cutoffs, runner_up - best, 0)

    def several_nearest(self, rows: Matrix, count: int) -> tuple[Array, Array]:
        """Each row's nearest centers in order, and whether that order is sure."""
        scores, norms = self.scores(rows)
        centers, picked = smallest(scores, min(count + 1, self._k))
        is_apart = picked.T[1:] > self.cutoffs(rows, norms, picked.T[:-1])
        return centers[:, :count], is_apart.all(axis=0) & np.isfinite(picked).all(axis=1)

    def contenders(self, rows: Matrix, count: int) -> tuple[Array, Array, Array]:
        """Each row's best centers by score, and the (row, center) pairs that are left in doubt.

        A row that has such pairs has one for every center that could be among its `count` nearest.
        """
        scores, norms = self.scores(rows)
        centers, picked = smallest(scores.copy(), count)
        near = ~(scores > self.cutoffs(rows, norms, picked[:, -1])[:, None])
        is_settled = np.count_nonzero(near, axis=1) == 1
        if is_sparse(rows):
            # Sparse rows often tie with every center. Where the scores did not cancel they are
            # as good as a brute force, and measuring each pair again would gain nothing.
            is_settled |= norms + self._price_error < 4 * (norms + picked[:, 0])
        near[is_settled] = False
        row_numbers, center_numbers = np.nonzero(near)
        return centers, row_numbers, center_numbers

    def extend(self, rows: Array) -> tuple[Array, Array]:
        """Dense rows about the origin, each with a 1 after it, and their squared norms."""
        extended = np.empty((len(rows), self._width + 1), self._dtype)
        origin = np.asarray(self._origin)
        if rows.dtype == self._dtype and np.array_equal(origin, short := origin.astype(rows.dtype)):
            origin = short
        np.subtract(rows, origin, out=extended[:, :-1], casting="same_kind")
        extended[:, -1] = 1
        return extended, squared_norms(extended[:, :-1])

    def scores(self, rows: Matrix) -> tuple[Array, Array]:
        if is_sparse(rows):
            scores = rows @ self.factors[:-1]
            scores += self.factors[-1]
            return scores, squared_norms(rows)
        extended, norms = self.extend(rows)
        return extended @ self.factors, norms

    def cutoffs(self, rows: Matrix, norms: Array, best: Array) -> Array:
        """The most that each row's nearest center can score, given its best score."""
        terms = np.diff(rows.indptr) if is_sparse(rows) else self._width
        margin = self.epsilon(terms) * (10 * norms + 6 * np.abs(norms + best) + self._price_error)
        return np.asarray(best + (margin + 1e4 * float(np.finfo(self._dtype).tiny)))
