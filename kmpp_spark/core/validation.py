"""Which rows cannot be clustered, and how to say so."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import SupportsInt

import numpy as np

from kmpp_spark.core.errors import BadRowsError, counted
from kmpp_spark.core.rows import Array, Matrix, is_sparse, row_of_each_value, squared_norms

# Weighted sums of squares of such values still fit a float64.
LARGEST = 1e100
# The square of a smaller difference underflows.
SMALLEST = 1e-150
MISSING = "a missing value (null or NaN)"
TOO_LARGE = f"a value that is infinite or beyond ±{LARGEST:g}"
MALFORMED_ROW = "the mark of a malformed row"
_ZERO = f"a row of all zeros (or below {SMALLEST:g}), which has no direction for cosine distance"
_BAD_WEIGHT = "a weight that is negative, infinite, NaN or null"
_MOST_NAMED = 8


@dataclass
class Faults:
    rows: int = 0
    # (what holds the fault, the cause) -> rows. One row may count under several columns.
    causes: Counter[tuple[str, str]] = field(default_factory=Counter)

    def note(self, where: str, cause: str, count: SupportsInt) -> None:
        if count:
            self.causes[where, cause] += int(count)

    def absorb(self, other: "Faults") -> None:
        self.rows += other.rows
        self.causes.update(other.causes)

    def describe(self, partial: bool = False) -> str:
        """`partial` says that not all rows were looked at."""
        found = [
            f"{where} has {cause} in {'at least ' * partial}{counted(count, 'row')}"
            for (where, cause), count in self.causes.most_common(_MOST_NAMED)
        ]
        if len(self.causes) > _MOST_NAMED:
            found.append(f"and {len(self.causes) - _MOST_NAMED} more")
        return "; ".join(found)

    def error(self, partial: bool = False) -> BadRowsError:
        fillable = any(cause == MISSING for _, cause in self.causes)
        error = BadRowsError(
            f"Bad rows: {self.describe(partial)}. Use `handleInvalid=skip` to leave such rows out"
            + (", or `handleInvalid=mean` to fill in missing values." if fillable else ".")
        )
        error.causes = {} if partial else self.causes
        return error


@dataclass(frozen=True)
class Rules:
    """What a row must be like."""

    handle_invalid: str
    spherical: bool
    # Skips bad rows in any case, but still lets missing values be filled.
    is_lenient: bool = False

    @property
    def skips(self) -> bool:
        return self.handle_invalid == "skip" or self.is_lenient

    def bad_rows(self, rows: Matrix, names: Sequence[str], faults: Faults) -> Array:
        """Marks bad rows and notes why. `names` has a label for each feature, or one for all."""
        bad = np.zeros(rows.shape[0], bool)
        values = rows.data if is_sparse(rows) else rows
        # NaN fails both comparisons, so two quick reductions clear a clean block.
        if values.size and not -LARGEST <= float(values.min()) <= float(values.max()) <= LARGEST:
            checks = {TOO_LARGE: np.abs(values) > np.float64(LARGEST)}
            if self.handle_invalid != "mean":
                checks[MISSING] = np.isnan(values)
            for cause, marks in checks.items():
                bad |= _note_marks(rows, marks, names, cause, faults)
        if self.spherical:
            with np.errstate(over="ignore"):
                zero = squared_norms(rows.astype(np.float64, copy=False)) < np.finfo(float).tiny
            faults.note(names[0] if len(names) == 1 else "the data", _ZERO, zero.sum())
            bad |= zero
        return bad


def bad_weights(weights: Array, name: str, faults: Faults) -> Array:
    bad = ~((weights >= 0) & (weights <= LARGEST))
    faults.note(name, _BAD_WEIGHT, bad.sum())
    return np.asarray(bad)


def _note_marks(
    rows: Matrix, marks: Array, names: Sequence[str], cause: str, faults: Faults
) -> Array:
    bad: Array
    by_column: Array
    if is_sparse(rows):
        bad = np.bincount(row_of_each_value(rows)[marks], minlength=rows.shape[0]) > 0
        by_column = np.bincount(rows.indices[marks])
    else:
        bad, by_column = np.asarray(marks.any(axis=1)), marks.sum(axis=0)
    if len(names) == 1:
        faults.note(names[0], cause, bad.sum())
    else:
        for column in np.flatnonzero(by_column).tolist():
            faults.note(names[column], cause, by_column[column])
    return np.asarray(bad)
