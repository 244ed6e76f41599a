"""Finds a row's level in SQL. The column's type is not known, so its value is compared as text."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

from kmpp_spark.arrow.levels import is_spelled_as_number
from kmpp_spark.core.distances.categories import Level
from kmpp_spark.sql.dialect import ZERO, Dialect, number

_TRUTH_VALUES = {"true": "1", "false": "0"}


class LevelLookup:
    def __init__(self, dialect: Dialect, name: str, levels: Sequence[Level]) -> None:
        self._column, self._levels = dialect.column(name), levels
        texts = [level for level in levels if level is not None]
        self._text, blanks = dialect.as_text(self._column), [""]
        if all(text == text.strip() for text in texts):
            self._text = f"TRIM({self._text})"
        if all(text in _TRUTH_VALUES for text in texts):
            self._text = f"LOWER({self._text})"
        elif all(map(is_spelled_as_number, texts)):
            for text in texts:
                dialect.check_spelling(text)
            # 7.0 and 7.00 are the level 7.
            text, blanks = f"LOWER({self._text})", ["", "nan"]
            bare = dialect.without_last(dialect.without_last(text, "0"), ".")
            has_decimals = f"{text} LIKE '%.%' AND {text} NOT LIKE '%e%'"
            self._text = f"CASE WHEN {has_decimals} THEN {bare} ELSE {text} END"
        places = {level: place for place, level in enumerate(levels) if level is not None}
        for place, level in enumerate(levels):
            for spelling in blanks if level is None else _other_spellings(level):
                places.setdefault(spelling, place)
        self._places = {
            dialect.text(text): place for text, place in places.items() if dialect.can_hold(text)
        }

    def of(self, figures: Sequence[str]) -> str:
        """The figure of the row's level, or 0 for one that the model lacks."""
        branches = [
            f"WHEN {text} THEN {figures[place]}"
            for text, place in self._places.items()
            if figures[place] != ZERO
        ]
        found = f"CASE {self._text} {' '.join(branches)} ELSE 0 END" if branches else "0"
        if None not in self._levels or (missing := figures[self._levels.index(None)]) == ZERO:
            return found
        return f"CASE WHEN {self._column} IS NULL THEN {missing} ELSE {found} END"


def _other_spellings(level: str) -> Iterator[str]:
    """What databases make of a value of that level, where it is no text."""
    if level in _TRUTH_VALUES:
        # SQLite has only numbers for them.
        yield _TRUTH_VALUES[level]
    elif is_spelled_as_number(level):
        if level == "0":
            yield "-0"
        elif not 1e-3 <= abs(value := float(level)) < 1e7 and Decimal(repr(value)) == Decimal(
            level
        ):
            digits, exponent = number(value).split("e")
            for mantissa in {digits: 0, digits.removesuffix(".0"): 0}:
                yield from (f"{mantissa}e{int(exponent):{form}}" for form in ("d", "+03d"))
    elif level[10:11] == "T" or len(level) == 10:
        with suppress(ValueError):
            time = datetime.fromisoformat(level).isoformat(" ", "microseconds")
            short = time.rstrip("0").rstrip(".")
            yield from (time, short, f"{short}+00")
