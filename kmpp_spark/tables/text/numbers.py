"""How people spell numbers and missing values. The patterns are valid in Python and in Java."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

BLANKS = " \t\u00a0\u202f\u2009\u3000\ufeff"
UNITS = "$€£¥%"
# Other ways to write the signs of a number: full-width, Arabic, Persian and Devanagari.
_TWINS = {
    **{chr(zero + n): str(n) for zero in (0xFF10, 0x660, 0x6F0, 0x966) for n in range(10)},
    **dict(zip("．，＋－％＄￥\u2212", ".,+-%$¥-", strict=True)),
}
_TO_PLAIN = str.maketrans(_TWINS)
_SPACE_GROUPS = " \u00a0\u202f\u2009"
_QUOTE_GROUPS = "'’"
_PADDING = f"[{BLANKS}]*"
_DIGIT = "[0-9０-９\u0660-\u0669\u06f0-\u06f9\u0966-\u096f]"
# Accountants write a negative number as (5) or as 5-.
NEGATIVE_MARKS = f"[()]|-{_PADDING}$"
_MISSING = r"(?i:|na|n/a|n\.a\.|nan|-nan|null|none|\?|#n/a|#na|<na>|-|–|—|－|\.)|\\N"
# Statistical offices write 13 p for a provisional 13, and a colon where they have no value.
STATUS = r"^ *:(?: +@?[A-Za-z]{1,3})? *$|(?<=[0-9]) +[A-Za-z]{1,3} *$"
STATUS_ADVICE = (
    "In a text table or a workbook, --read-option flags=true drops status letters after a number, "
    "and takes ':' for missing"
)


def _with_twins(signs: str) -> str:
    return signs + "".join(twin for twin, sign in _TWINS.items() if sign in signs)


@dataclass(frozen=True)
class NumberStyle:
    decimal: str = "."
    # The signs that may stand between groups of three digits.
    thousands: str = ""
    # One more spelling of a missing value.
    missing: str | None = None
    # Whether `STATUS` is cut from a cell before all else.
    flags: bool = False

    @cached_property
    def pattern(self) -> str:
        whole = f"{_DIGIT}+"
        if self.thousands:
            whole += f"|(?!0){_DIGIT}{{1,3}}(?:[{_with_twins(self.thousands)}]{_DIGIT}{{3}})+"
        point, sign, unit = (f"[{_with_twins(signs)}]" for signs in (self.decimal, "-+", UNITS))
        digits = f"(?:(?:{whole})(?:{point}{_DIGIT}*)?|{point}{_DIGIT}+)(?:[eE]{sign}?[0-9]+)?"
        before = f"(?:{sign}?(?:{unit}{_PADDING})?|{unit}{_PADDING}{sign})"
        after = f"(?:{_PADDING}{unit})?"
        bare = f"(?:{unit}{_PADDING})?{digits}{after}"
        owed = f"(?:{unit}{_PADDING})?[(]{bare}[)]|{bare}-"
        return f"{_PADDING}(?:{before}{digits}{after}|{owed}){_PADDING}"

    @cached_property
    def missing_pattern(self) -> str:
        own = re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", self.missing or "")
        # Programs spell -999 as -999.0 too, and -99.9 as -99,90.
        if code := re.fullmatch("(-?[0-9]+)(?:[.,]([0-9]*?)0*)?", self.missing or ""):
            own = f"{code[1]}(?:[.,]{code[2] or ''}0*){'' if code[2] else '?'}"
        return f"{_PADDING}(?:{_MISSING}|{own}){_PADDING}"

    @cached_property
    def translation(self) -> tuple[str, str]:
        """Signs to replace, and what replaces them. Those with no counterpart are dropped."""
        kept = {twin: sign for twin, sign in _TWINS.items() if sign in "0123456789+-"}
        kept |= dict.fromkeys(_with_twins(self.decimal), ".")
        dropped = sorted(set(_with_twins(self.thousands + BLANKS + UNITS)))
        return "".join([*kept, *dropped]), "".join(kept.values())

    def is_missing(self, cell: str) -> bool:
        return re.fullmatch(self.missing_pattern, cell) is not None

    def is_number(self, cell: str) -> bool:
        return re.fullmatch(self.pattern, cell) is not None

    def value(self, cell: str) -> float:
        """Of a cell for which `is_number` holds."""
        signs, kept = self.translation
        bare, marks = re.subn(NEGATIVE_MARKS, "", cell)
        value = float(bare.translate(str.maketrans(signs[: len(kept)], kept, signs[len(kept) :])))
        return -value if marks else value


def plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_PLAIN)


def grouping(sign: str) -> str:
    """A thousands sign with its look-alikes."""
    return {" ": _SPACE_GROUPS, "'": _QUOTE_GROUPS}.get(sign, sign)


SAFE_GROUPS = _SPACE_GROUPS + _QUOTE_GROUPS
POINT = NumberStyle(".", "," + SAFE_GROUPS)
COMMA = NumberStyle(",", "." + SAFE_GROUPS)
EITHER = re.compile(f"{POINT.pattern}|{COMMA.pattern}")
_IS_MISSING = re.compile(POINT.missing_pattern)


def looks_numeric(cell: str) -> bool:
    return EITHER.fullmatch(cell) is not None


def looks_missing(cell: str) -> bool:
    return _IS_MISSING.fullmatch(cell) is not None


def has_status(cell: str) -> bool:
    bare, marks = re.subn(STATUS, "", cell)
    return marks > 0 and (not bare or looks_numeric(bare))


def without_status(cells: Iterable[str]) -> list[str]:
    return [re.sub(STATUS, "", cell) for cell in cells]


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
        for cell in map(plain, cells):
            if "." in cell or "," in cell:
                as_point, as_comma = POINT.is_number(cell), COMMA.is_number(cell)
                points += as_point and not as_comma
                commas += as_comma and not as_point
                doubtful = doubtful or (cell if as_point and as_comma else None)
                grouped |= as_comma and "." in cell
        return cls(points, commas, doubtful, grouped)

    @property
    def open_signs(self) -> str:
        """The signs with which more cells could still change the style."""
        if self.decimal is None:
            return ".,"
        return "." if self.decimal == "," and not self.grouped_by_points else ""

    @property
    def decimal(self) -> str | None:
        if self.points == self.commas == 0:
            return None
        return "," if self.commas > self.points else "."
