"""SQL over text cells. A thousand columns are planned far faster from text than from Columns.

Nothing of the user's is ever part of that text: columns go by position, and every string is
written in hexadecimal.
"""

from kmpp_spark.job.detection.numbers import NEGATIVE_MARKS, NumberStyle
from kmpp_spark.spark.failures import DATA_ERROR_MARK

# Stands for a cell that is no number. It is too large to be a feature, so a fit takes its row
# for bad, and unlike a null it is never filled in.
NOT_A_NUMBER = 1.234567e308
NOT_A_NUMBER_SQL = f"{NOT_A_NUMBER!r}D"


def position(number: int) -> str:
    return f"_{number}"


def text(value: str) -> str:
    return f"cast(X'{value.encode().hex()}' AS string)"


def matches(cell: str, pattern: str) -> str:
    return f"({cell} RLIKE {text(f'^(?:{pattern})$')})"


def failure(*message: str) -> str:
    """Fails the job with a message that `failures.explanation` gives back as a DataError."""
    return f"raise_error(concat({text(DATA_ERROR_MARK)}, {', '.join(message)}, {text(chr(10))}))"


def number(cell: str, style: NumberStyle, otherwise: str = NOT_A_NUMBER_SQL) -> str:
    """The cell as a double, or null if it is missing."""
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
