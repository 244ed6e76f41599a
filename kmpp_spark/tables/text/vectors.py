"""A whole vector in one cell of text, as pandas, NumPy, pgvector and PostgreSQL write it.

The patterns are valid in Python and in Java.
"""

import re
from collections.abc import Sequence

from kmpp_spark.tables.text.numbers import looks_missing, looks_numeric

# NumPy and pandas put this in place of what they leave out.
CUT = "..."
OPENING = r"^\s*(?:array\(|tensor\()?[\[{(]"
CLOSING_SIGNS = "]})"
ELEMENT = r"(?<![^\s,\[{(])(?!np\.|array\(|tensor\(|dtype=)[^\s,\[\]{}()]+"
_JUDGED_CHARACTERS = 200


def looks_like_vector(cell: str) -> bool:
    if not re.match(OPENING, cell) or not cell.rstrip().endswith((*CLOSING_SIGNS, CUT)):
        return False
    elements = re.findall(ELEMENT, cell[:_JUDGED_CHARACTERS])
    whole = elements[:-1] if len(cell) > _JUDGED_CHARACTERS else elements
    return (
        any(map(looks_numeric, whole))
        and all(looks_numeric(one) or looks_missing(one) or CUT in one for one in whole)
        and not looks_numeric(cell)
    )


def mask_vectors(rows: Sequence[Sequence[str]], columns: list[int]) -> Sequence[Sequence[str]]:
    """With a number for each vector in these columns. Elsewhere, (0, 18] or [1] is a word."""
    if not columns:
        return rows
    return [
        ["0.5" if n in columns and looks_like_vector(cell) else cell for n, cell in enumerate(row)]
        for row in rows
    ]


def holds_numbers(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_vector(cell)
