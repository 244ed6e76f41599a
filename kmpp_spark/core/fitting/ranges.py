"""How far the values of each feature reach, and which extremes may be codes for missing."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from kmpp_spark.core.rows import Array

# Runs of nines, as in -999, 9999.9 and -99.99, and the ends of 16-bit and 32-bit integers.
_USUAL_CODE = re.compile(r"-?(99+(\.9+)?|3276[78]|214748364[78])")
# Distinct values kept at each end: two that may be codes, and one to compare them with.
_DEPTH = 3
# A code's least distance from the other values, in lengths of their range: for a usual code, for
# any value beside finely spaced ones, and for any value beside a few steps such as 1, 7 and 30.
_FAR_IF_USUAL, _FAR, _FAR_FROM_STEPS = 3, 2, 12
# How often a value that is no usual code must stand, in those last two cases.
_LEAST_REPEATS, _LEAST_REPEATS_BY_STEPS = 3, 5
# Values are finely spaced if their range has room for so many of their smallest steps.
_FINE_STEPS = 12
_PROBE_ROWS = 128
_RUN_ROWS = 64


@dataclass(frozen=True)
class Code:
    feature: int
    value: float
    count: int


@dataclass(frozen=True)
class Ranges:
    """A column for each feature."""

    # The lowest value, the highest, the second lowest and so on. NaN where they have run out.
    ends: Array
    # How often each stands. Exact wherever it could be a code.
    counts: Array
    # By a probe of the rows.
    is_whole: Array

    @classmethod
    def of(cls, rows: Array) -> "Ranges":
        """Of dense rows, in which NaN marks a missing value."""
        extremes = [_by_feature(extreme, rows) for extreme in (np.fmin, np.fmax)]
        probe = np.concatenate([rows[:: -(-len(rows) // _PROBE_ROWS)], extremes])
        ends, counts = _outermost(probe)
        # Counting all rows is slow, and needless where the extremes lie near the other values.
        (low, high), (inner_low, inner_high) = ends[:2].astype(float), ends[-2:].astype(float)
        spread, is_whole = inner_high - inner_low, ~(probe % 1 > 0).any(axis=0)
        is_near = (inner_low - low <= spread) & (high - inner_high <= _FAR * spread)
        is_near &= (low >= 0) | (inner_low < 0)
        is_flag = is_whole & (low == 0) & (high == 1)
        if len(doubtful := np.flatnonzero(~is_near & ~is_flag)):
            ends[:, doubtful], counts[:, doubtful] = _outermost(rows[:, doubtful])
        return cls(ends, counts, is_whole)

    def __add__(self, other: "Ranges") -> "Ranges":
        ends, counts = np.vstack([self.ends, other.ends]), np.vstack([self.counts, other.counts])
        return Ranges(*_outermost(ends, counts), self.is_whole & other.is_whole)

    @cached_property
    def codes(self) -> list[Code]:
        """The extremes that lie too far from the other values to be among them."""
        return [code for feature in range(self.ends.shape[1]) for code in self._codes_of(feature)]

    def span(self, feature: int) -> tuple[float, float]:
        """A feature's lowest and highest value, without its codes."""
        codes = {code.value for code in self._codes_of(feature)}
        values = [one.value for one in self._rising(feature) if one.value not in codes]
        return (values[0], values[-1]) if values else (np.nan, np.nan)

    def _rising(self, feature: int) -> list[Code]:
        pairs = zip(self.ends[:, feature], self.counts[:, feature].tolist(), strict=True)
        # By its text, a float32 keeps the digits with which it was written.
        found = [Code(feature, float(str(value)), count) for value, count in pairs if count]
        return sorted(found, key=lambda one: one.value)

    def _codes_of(self, feature: int) -> list[Code]:
        """The most values that can be taken off the ends, so that each is apart from the rest."""
        values = self._rising(feature)
        for below, above in sorted(product(range(_DEPTH), repeat=2), key=sum, reverse=True):
            rest = values[below : max(0, len(values) - above)]
            taken = [one for one in values if one not in rest]
            if rest and all(_is_code(one, rest) for one in taken):
                return taken
        return []


def _is_code(suspect: Code, others: list[Code]) -> bool:
    value, low, high = suspect.value, others[0].value, others[-1].value
    gap, spread = max(low - value, value - high), high - low
    if _USUAL_CODE.fullmatch(str(value).removesuffix(".0")):
        if value < min(low, 0):
            return low >= 0 or gap > spread
        # Prices end in nines too, so this takes more.
        is_price = value % 1 > 0 and abs(value % 1 - high % 1) < 1e-3
        if value > high:
            return suspect.count > 1 and 0 < _FAR_IF_USUAL * spread < gap and not is_price
    if spread == 0 or suspect.count < _LEAST_REPEATS:
        return False
    step = min(after.value - before.value for before, after in pairwise(others))
    if spread <= _FINE_STEPS * step:
        return suspect.count >= _LEAST_REPEATS_BY_STEPS and gap > _FAR_FROM_STEPS * spread
    is_the_only_negative = value < 0 <= low
    return gap > _FAR * spread or (is_the_only_negative and gap > _FINE_STEPS * step)


def _outermost(values: Array, counts: Array | None = None) -> tuple[Array, Array]:
    """The `ends` of some values and their `counts`, if each value stands so often, or once."""
    left, ends, totals = values.copy(), [], []
    for extreme in (np.fmin, np.fmax) * _DEPTH:
        ends.append(_by_feature(extreme, left))
        places = np.flatnonzero(left == ends[-1])
        weights = None if counts is None else counts.take(places)
        totals.append(np.bincount(places % left.shape[1], weights, left.shape[1]))
        left.put(places, np.nan)
    return np.array(ends), np.array(totals, np.int64)


def _by_feature(extreme: np.ufunc, rows: Array) -> Array:
    """NumPy pays for each row, so runs of narrow rows are first taken as one."""
    whole, width = len(rows) - len(rows) % _RUN_ROWS, rows.shape[1]
    runs = rows[:whole].reshape(whole // _RUN_ROWS, _RUN_ROWS * width)
    folded = extreme.reduce(runs, initial=np.nan).reshape(_RUN_ROWS, width)
    return np.asarray(extreme.reduce(np.concatenate([folded, rows[whole:]])))
