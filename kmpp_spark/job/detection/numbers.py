"""How people spell numbers and missing values. The patterns are valid in Python and in Java."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

BLANKS = " \t\u00a0\u202f\u2009\ufeff"
UNITS = "$€£¥%"
MINUS = "\u2212"
_SPACE_GROUPS = " \u00a0\u202f\u2009"
_QUOTE_GROUPS = "'’"
_PADDING = f"[{BLANKS}]*"
# Accountants write a negative number as (5) or as 5-.
NEGATIVE_MARKS = f"[()]|-{_PADDING}$"
_MISSING = r"(?i:|na|n/a|n\.a\.|nan|-nan|null|none|\?|#n/a|#na|<na>|-|–|—|\.)|\\N"


@dataclass(frozen=True)
class NumberStyle:
    decimal: str = "."
    # The signs that may stand between groups of three digits.
    thousands: str = ""
    # One more spelling of a missing value.
    missing: str | None = None

    @cached_property
    def pattern(self) -> str:
        whole = "[0-9]+"
        if self.thousands:
            whole += f"|[1-9][0-9]{{0,2}}(?:[{self.thousands}][0-9]{{3}})+"
        point, sign, unit = f"[{self.decimal}]", f"[-+{MINUS}]", f"[{UNITS}]"
        digits = f"(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE]{sign}?[0-9]+)?"
        before = f"(?:{sign}?(?:{unit}{_PADDING})?|{unit}{_PADDING}{sign})"
        after = f"(?:{_PADDING}{unit})?"
        bare = f"(?:{unit}{_PADDING})?{digits}{after}"
        owed = f"(?:{unit}{_PADDING})?[(]{bare}[)]|{bare}-"
        return f"{_PADDING}(?:{before}{digits}{after}|{owed}){_PADDING}"

    @cached_property
    def missing_pattern(self) -> str:
        own = (
            ""
            if self.missing is None
            else "|" + re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", self.missing)
        )
        # A program that writes floats spells -999 as -999.0.
        own += "(?:[.,]0*)?" * bool(re.fullmatch("-?[0-9]+", self.missing or ""))
        return f"{_PADDING}(?:{_MISSING}{own}){_PADDING}"

    @property
    def translation(self) -> tuple[str, str]:
        """Signs to replace, and what replaces them. Those with no counterpart are dropped."""
        return self.decimal + MINUS + "".join(sorted({*self.thousands, *BLANKS, *UNITS})), ".-"

    def is_missing(self, cell: str) -> bool:
        return re.fullmatch(self.missing_pattern, cell) is not None

    def is_number(self, cell: str) -> bool:
        return re.fullmatch(self.pattern, cell) is not None

    def value(self, cell: str) -> float:
        """Of a cell for which `is_number` holds."""
        signs, plain = self.translation
        bare, marks = re.subn(NEGATIVE_MARKS, "", cell)
        value = float(bare.translate(str.maketrans(signs[:2], plain, signs[2:])))
        return -value if marks else value


def grouping(sign: str) -> str:
    """A thousands sign with its look-alikes."""
    return {" ": _SPACE_GROUPS, "'": _QUOTE_GROUPS}.get(sign, sign)


SAFE_GROUPS = _SPACE_GROUPS + _QUOTE_GROUPS
POINT = NumberStyle(".", "," + SAFE_GROUPS)
COMMA = NumberStyle(",", "." + SAFE_GROUPS)
_EITHER = re.compile(f"{POINT.pattern}|{COMMA.pattern}")
_IS_MISSING = re.compile(POINT.missing_pattern)


def looks_numeric(cell: str) -> bool:
    return _EITHER.fullmatch(cell) is not None


def looks_missing(cell: str) -> bool:
    return _IS_MISSING.fullmatch(cell) is not None


@dataclass(frozen=True)
class Evidence:
    """What cells show of their decimal sign. 1,234 and 1.234 fit both, with different values."""

    points: int = 0
    commas: int = 0
    doubtful: str | None = None
    grouped_by_points: bool = False

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Evidence":
        points = commas = 0
        doubtful, grouped = None, False
        for cell in cells:
            if "." in cell or "," in cell:
                as_point, as_comma = POINT.is_number(cell), COMMA.is_number(cell)
                points += as_point and not as_comma
                commas += as_comma and not as_point
                doubtful = doubtful or (cell if as_point and as_comma else None)
                grouped |= as_comma and "." in cell
        return cls(points, commas, doubtful, grouped)

    @property
    def decimal(self) -> str | None:
        if self.points == self.commas == 0:
            return None
        return "," if self.commas > self.points else "."
