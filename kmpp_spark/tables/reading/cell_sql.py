"""SQL over text cells. A thousand columns are planned far faster from text than from Columns.

Nothing of the user's is ever part of that text: columns go by position, and every string is
written in hexadecimal.
"""

import re
from collections.abc import Iterable

from kmpp_spark.core.errors import DataError
from kmpp_spark.spark.failures import SurpriseError, mark
from kmpp_spark.tables.text import vectors
from kmpp_spark.tables.text.numbers import BLANKS, NEGATIVE_MARKS, STATUS, NumberStyle

# Stands for a cell that is no number. It is too large to be a feature, so a fit takes its row
# for bad, and unlike a null it is never filled in.
NOT_A_NUMBER = 1.234567e308
NOT_A_NUMBER_SQL = f"{NOT_A_NUMBER!r}D"
# Java puts this sign in place of bytes that it cannot decode.
UNDECODED = "\ufffd"
ESCAPED_QUOTE = '\\"'


def position(number: int) -> str:
    return f"_{number}"


def by_position(cells: Iterable[str]) -> list[str]:
    return [f"{cell} AS {position(number)}" for number, cell in enumerate(cells)]


def text(value: str) -> str:
    return f"cast(X'{value.encode().hex()}' AS string)"


def matches(cell: str, pattern: str) -> str:
    return f"({cell} RLIKE {text(f'^(?:{pattern})$')})"


def occurrences(cell: str, sign: str) -> str:
    """Java splits at a single sign with a vectorised search, which `contains` does not use."""
    return f"(size(split({cell}, {text(re.escape(sign))})) - 1)"


def is_undecodable(line: str) -> str:
    """Of a line whose bytes Spark has taken for UTF-8 unchecked."""
    decoded = f"regexp_replace({line}, '$^', '')"
    return f"({occurrences(line, UNDECODED)} > 0 AND binary({line}) != binary({decoded}))"


def failure(kind: type[DataError], *message: str) -> str:
    """Fails the job with a message that `failures.explanation` gives back as that type."""
    return f"raise_error(concat({text(mark(kind))}, {', '.join(message)}, {text(chr(10))}))"


SURPRISE = failure(SurpriseError, text("A row is unlike those of the sample."))


def vector(cell: str, name: str) -> str:
    """The cell as an array of doubles, or null if it is missing."""
    style = NumberStyle()
    cut = text(
        f"Column {name!r} has an array that was cut short with {vectors.CUT} when it was written, "
        "so its values are lost. Save the arrays as Parquet, or as lists."
    )
    elements = f"regexp_extract_all({cell}, {text(vectors.ELEMENT)}, 0)"
    is_closed = f"contains({text(vectors.CLOSING_SIGNS)}, right(rtrim({cell}), 1))"
    return (
        f"CASE WHEN {cell} IS NULL OR {matches(cell, style.missing_pattern)} THEN NULL "
        f"WHEN contains({cell}, '{vectors.CUT}') THEN {failure(DataError, cut)} "
        f"WHEN {cell} RLIKE {text(vectors.OPENING)} AND {is_closed} "
        f"THEN transform({elements}, element -> {number('element', style)}) "
        f"ELSE array({NOT_A_NUMBER_SQL}) END"
    )


def level(cell: str, style: NumberStyle) -> str:
    """The cell with no blanks around it. NA may be a region, so only the user's mark is null."""
    bare = f"nullif(trim(BOTH {text(BLANKS)} FROM {cell}), '')"
    return bare if style.missing is None else f"nullif({bare}, {text(style.missing)})"


def number(cell: str, style: NumberStyle, otherwise: str = NOT_A_NUMBER_SQL) -> str:
    """The cell as a double, or null if it is missing."""
    if style.flags:
        cell = f"regexp_replace({cell}, {text(STATUS)}, '')"
    signs, plain = map(text, style.translation)
    marks = text(NEGATIVE_MARKS)
    bare = f"translate(regexp_replace({cell}, {marks}, ''), {signs}, {plain})"
    careful = (
        f"CASE WHEN {cell} IS NULL OR {matches(cell, style.missing_pattern)} THEN NULL "
        f"WHEN {matches(cell, style.pattern)} THEN "
        f"if({cell} RLIKE {marks}, -1, 1) * cast({bare} AS double) ELSE {otherwise} END"
    )
    if style.missing is not None:
        return careful
    # Nearly all cells take a plain cast. Java would also read 5f and 3d, so those end otherwise.
    simple = cell if style.decimal == "." else f"translate({cell}, ',.', '.x')"
    ends_in_digit = f"ascii(right({cell}, 1)) BETWEEN 48 AND 57"
    return f"coalesce(if({ends_in_digit}, try_cast({simple} AS double), NULL), {careful})"
