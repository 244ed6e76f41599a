"""Where the table lies in a grid of cells: below any title and header, and above any total."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.text.header import (
    Row,
    cells_at,
    counts_columns,
    gives_units,
    header_among,
    is_blank,
    is_word,
    names_years,
)
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.numbers import BLANKS, looks_missing, looks_numeric, without_status
from kmpp_spark.tables.text.vectors import holds_numbers, looks_like_vector, mask_vectors

_JUDGED_ROWS = 200
TOTAL_WORDS = r"((grand |sub)?totals?|sum)"
_TOTAL = re.compile(rf"(?i){TOTAL_WORDS}:?")


class NoRowsError(DataError):
    """One such file or sheet among others is passed over."""


@dataclass(frozen=True)
class Outline:
    """Positions count all rows of the grid, empty ones too."""

    width: int
    header: int | None
    start: int
    end: int
    # The columns that hold numbers, and whether no other column holds anything.
    numeric: list[int]
    all_numeric: bool
    # The share of the table's rows that have `width` cells.
    regularity: float
    # A word among the first row's numbers, which leaves it open whether that is a header.
    doubt: str | None = None

    def body(self, rows: Sequence[Row]) -> list[Row]:
        return [row for row in rows[self.start : self.end] if not is_blank(row)]


def outline(rows: Sequence[Row], hints: Hints, is_whole: bool) -> Outline:
    rows = list(map(without_status, rows)) if hints.flags else rows
    filled = [n for n in range(hints.skip or 0, len(rows)) if not is_blank(rows[n])]
    if not filled:
        raise NoRowsError("The input is empty, so there are no rows to cluster.")
    judged = [rows[n] for n in filled[:_JUDGED_ROWS]]
    # Rows with numbers in them count most, so that a long title cannot outvote a short table.
    votes: Counter[int] = Counter()
    for row in judged:
        votes[len(row)] += 1 + 2 * any(map(holds_numbers, row[:50]))
    width = max(votes, key=lambda length: (votes[length], length))
    numeric, texts, vectors = _column_kinds([row for row in judged if len(row) == width], width)
    rows = mask_vectors(rows, vectors)

    def is_data(row: Row) -> bool:
        cells = cells_at(row, numeric[:50])
        enough = 2 * sum(map(looks_numeric, cells)) > len(cells)
        return len(row) == width and enough and (width < 3 or sum(map(bool, row)) > 1)

    # Where no row has numbers, the data is what follows the first full row.
    full = next((place for place, row in enumerate(judged) if _is_full(row, width)), 0)
    after_full = filled[min(1 + (0 if numeric else full), len(filled) - 1)]
    first = next((n for n in filled if is_data(rows[n])), after_full)
    above = [n for n in filled if n < first]
    body = [rows[n] for n in filled[len(above) :][:_JUDGED_ROWS] if len(rows[n]) == width]
    header, doubt = header_among(rows, above, body, numeric), None
    if hints.skip is not None and above:
        header = above[0]
    if hints.header is False:
        header = None
    elif header is None:
        following = body[len(rows[first]) == width :]
        given = rows[first], following, numeric
        if hints.header or (following and (counts_columns(*given) or names_years(*given))):
            header = first
        elif following:
            doubt = next(filter(is_word, cells_at(rows[first], numeric)), None)
    if header is not None:
        below = [n for n in above if n > header]
        has_units = bool(below) and gives_units(rows[below[0]], body, numeric)
        start = (below[0] if has_units else header) + 1
    elif hints.skip is not None:
        start = filled[0]
    else:
        # Full rows above the first clean one are rows too, however bad.
        start = min([n for n in above if _is_full(rows[n], width)] or [first])
    table = [rows[n] for n in filled[:_JUDGED_ROWS] if n >= start]
    regularity = sum(len(row) == width for row in table) / max(1, len(table))
    own = [n for n in filled if n >= start]
    end = end_of_table(rows, own, width, len(numeric)) if is_whole else len(rows)
    return Outline(width, header, start, end, numeric, not texts, regularity, doubt)


def _column_kinds(rows: list[Row], width: int) -> tuple[list[int], list[int], list[int]]:
    """The columns of numbers or vectors, those of text, and those of vectors."""
    # The upper rows may be a title or the header.
    lower = rows[len(rows) // 3 :][-max(5, 20_000 // width) :]
    lower = lower[1:] if len(lower) == len(rows) > 1 else lower
    numeric: list[int] = []
    texts: list[int] = []
    vectors: list[int] = []
    for column in range(width):
        if cells := [row[column] for row in lower if not looks_missing(row[column])]:
            is_numeric = 2 * sum(map(holds_numbers, cells)) >= len(cells)
            (numeric if is_numeric else texts).append(column)
            if 2 * sum(map(looks_like_vector, cells)) >= len(cells):
                vectors.append(column)
    return numeric, texts, vectors


def _is_full(row: Row, width: int) -> bool:
    filled = sum(bool(cell.strip(BLANKS)) for cell in row)
    return len(row) == width and filled >= min(2, width - 1) and 2 * filled >= width


def end_of_table(rows: Sequence[Row], table: list[int], width: int, numeric: int) -> int:
    """Leaves out a last row of totals, and footnotes that an empty row parts from the table."""
    end = len(rows)
    for before, number in reversed(list(pairwise(table))[-10:]):
        cells = [cell.strip(BLANKS) for cell in rows[number] if cell.strip(BLANKS)]
        is_total = bool(_TOTAL.fullmatch(cells[0]))
        is_note = not any(map(looks_numeric, cells)) and len(cells) < max(2, width)
        if not is_total and not is_note:
            break
        if is_total or number > before + 1 or (len(rows[number]) == 1 < numeric):
            end = number
    return end
