"""How far the values of each feature reach, and which extremes may be codes for missing."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.rows import Array

# Runs of nines, as in -999, 9999.9 and -99.99, and the ends of 16-bit and 32-bit integers.
_CODE = re.compile(r"-?(99+(\.9+)?|3276[78]|214748364[78])")
_RUN_ROWS = 64


@dataclass(frozen=True)
class Code:
    feature: int
    value: float
    count: int


@dataclass(frozen=True)
class Ranges:
    """For each feature, without the extremes that are spelled like codes. Those are counted."""

    lows: Array
    highs: Array
    suspects: Counter[tuple[int, float]]

    @classmethod
    def of(cls, rows: Array) -> "Ranges":
        """Of dense rows, in which NaN marks a missing value."""
        lows, highs = _by_feature(np.fmin, rows), _by_feature(np.fmax, rows)
        suspects: Counter[tuple[int, float]] = Counter()
        for feature in range(rows.shape[1]):
            rest = rows[:, feature]
            while codes := {*filter(_is_code, (lows[feature], highs[feature]))}:
                for code in codes:
                    suspects[feature, float(str(code))] += int((rest == code).sum())
                    rest = rest[rest != code]
                lows[feature] = np.fmin.reduce(rest, initial=np.nan)
                highs[feature] = np.fmax.reduce(rest, initial=np.nan)
        return cls(lows, highs, suspects)

    def __add__(self, other: "Ranges") -> "Ranges":
        lows, highs = np.fmin(self.lows, other.lows), np.fmax(self.highs, other.highs)
        return Ranges(lows, highs, self.suspects + other.suspects)

    @property
    def codes(self) -> list[Code]:
        """The suspects that lie too far from the other values to be among them."""
        found = []
        for (feature, value), count in sorted(self.suspects.items()):
            low, high = float(self.lows[feature]), float(self.highs[feature])
            if value < 0:
                is_apart = low >= 0 or low - value > high - low
            else:
                # Prices end in nines too, so this takes more.
                is_price = value % 1 > 0 and abs(value % 1 - high % 1) < 1e-3
                is_far = high > low and value - high > 3 * (high - low)
                is_apart = count > 1 and is_far and not is_price
            if is_apart:
                found.append(Code(feature, value, count))
        return found


def _by_feature(extreme: np.ufunc, rows: Array) -> Array:
    """NumPy pays for each row, so runs of narrow rows are first taken as one."""
    whole, width = len(rows) - len(rows) % _RUN_ROWS, rows.shape[1]
    runs = rows[:whole].reshape(whole // _RUN_ROWS, _RUN_ROWS * width)
    folded = extreme.reduce(runs, initial=np.nan).reshape(_RUN_ROWS, width)
    return np.asarray(extreme.reduce(np.concatenate([folded, rows[whole:]])))


def _is_code(value: np.floating) -> bool:
    return _CODE.fullmatch(str(value).removesuffix(".0")) is not None
