"""Where the table lies in a grid of cells: below any title and header, and above any total."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from kmpp_spark.core.errors import DataError
from kmpp_spark.job.detection.hints import Hints
from kmpp_spark.job.detection.numbers import BLANKS, looks_missing, looks_numeric

Row = Sequence[str]
# All that an empty row may hold: blanks, and the marks with which old programs end a file.
EMPTY_ROW_SIGNS = BLANKS + "\x1a\0"
_JUDGED_ROWS = 200
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum:?")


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
    # Why it cannot be told whether there is a header.
    doubt: str | None = None

    def body(self, rows: Sequence[Row]) -> list[Row]:
        return [row for row in rows[self.start : self.end] if not is_blank(row)]


def is_blank(row: Row) -> bool:
    return not "".join(row).strip(EMPTY_ROW_SIGNS)


def outline(rows: Sequence[Row], hints: Hints, is_whole: bool) -> Outline:
    filled = [n for n in range(hints.skip or 0, len(rows)) if not is_blank(rows[n])]
    if not filled:
        raise NoRowsError("The input is empty, so there are no rows to cluster.")
    judged = [rows[n] for n in filled[:_JUDGED_ROWS]]
    # Rows with numbers in them count most, so that a long title cannot outvote a short table.
    votes: Counter[int] = Counter()
    for row in judged:
        votes[len(row)] += 1 + 2 * any(map(looks_numeric, row[:50]))
    width = max(votes, key=lambda length: (votes[length], length))
    numeric, texts = _column_kinds([row for row in judged if len(row) == width], width)

    def is_data(row: Row) -> bool:
        if len(row) != width:
            return False
        cells = [row[column] for column in numeric[:50] if not looks_missing(row[column])]
        enough = 2 * sum(map(looks_numeric, cells)) > len(cells)
        return enough and (width < 3 or sum(map(bool, row)) > 1)

    first = next((n for n in filled if is_data(rows[n])), filled[min(1, len(filled) - 1)])
    above = [n for n in filled if n < first]
    header, doubt = _header_among(rows, above, width, hints), None
    if hints.header is False:
        header = None
    elif header is None:
        following = [rows[n] for n in filled[:_JUDGED_ROWS] if n > first and len(rows[n]) == width]
        doubt = _odd_cell(rows[first], following, numeric)
        if hints.header or _has_numbered_names(rows[first], following, numeric):
            header, doubt = first, None
    if header is not None:
        start = header + 1
    elif hints.skip is not None:
        start = filled[0]
    else:
        # Full rows above the first clean one are rows too, however bad.
        start = min([n for n in above if _is_full(rows[n], width, exactly=True)] or [first])
    table = [rows[n] for n in filled[:_JUDGED_ROWS] if n >= start]
    regularity = sum(len(row) == width for row in table) / max(1, len(table))
    end = _end(rows, [n for n in filled if n >= start], width, numeric) if is_whole else len(rows)
    return Outline(width, header, start, end, numeric, not texts, regularity, doubt)


def _column_kinds(rows: list[Row], width: int) -> tuple[list[int], list[int]]:
    """The columns of numbers, and those of text. The upper rows may be a title or the header."""
    lower = rows[len(rows) // 3 :][-max(5, 20_000 // width) :]
    lower = lower[1:] if len(lower) == len(rows) > 1 else lower
    numeric: list[int] = []
    texts: list[int] = []
    for column in range(width):
        if cells := [row[column] for row in lower if not looks_missing(row[column])]:
            holds_numbers = 2 * sum(map(looks_numeric, cells)) >= len(cells)
            (numeric if holds_numbers else texts).append(column)
    return numeric, texts


def _is_full(row: Row, width: int, exactly: bool = False) -> bool:
    """R writes no name above its row names, NumPy a # before the header, and others a delimiter
    after it."""
    named = sum(bool(cell.strip(BLANKS)) for cell in row)
    has_spare = named == width or (len(row) == width + 1 and row[0] == "#")
    fits = len(row) == width or (not exactly and (len(row) == width - 1 or has_spare))
    return fits and named >= min(2, width - 1) and 2 * named >= width


def _header_among(rows: Sequence[Row], above: list[int], width: int, hints: Hints) -> int | None:
    if hints.skip is not None:
        return above[0] if above else None
    names = {n: sum(not looks_missing(c) and not looks_numeric(c) for c in rows[n]) for n in above}
    named = [n for n in above if names[n] and len(rows[n]) >= width - 1]
    # A title has fewer words than the header. A sheet's empty columns can leave both half empty.
    most = max((names[n] for n in named), default=0)
    full = [n for n in named if names[n] == most or _is_full(rows[n], width, exactly=True)]
    full = [n for n in full if names[n] > 1 or most == 1]
    if most == 1 and width > 2:
        full = [n for n in full if _is_full(rows[n], width) or _stands_alone(rows, n, width)]
    exact = [n for n in full if len(rows[n]) == width or _is_full(rows[n], width)]
    exact = [n for n in exact if len(rows[n]) == width] or exact
    if not exact:
        return None
    # An empty row parts a title from the table. Of the rows after it the first is the header,
    # unless it is sparser than the next. What follows is judged as rows, so none is lost unseen.
    gaps = [n for n in range(exact[-1]) if is_blank(rows[n])]
    block = [n for n in exact if n > max(gaps, default=-1)]
    return max(block, key=lambda n: (sum(map(bool, rows[n])), -n))


def _stands_alone(rows: Sequence[Row], number: int, width: int) -> bool:
    """Whether a row names every column that holds anything."""
    below = [row for row in rows[number + 1 : number + 20] if len(row) == width]
    used = {column for row in below for column, cell in enumerate(row) if cell}
    return len(rows[number]) == width and all(rows[number][column] for column in used)


def _odd_cell(row: Row, following: list[Row], numeric: list[int]) -> str | None:
    """Text in a column of numbers, in a first row that otherwise looks like data."""
    cells = [row[column] for column in numeric if column < len(row) and following]
    return next((c for c in cells if not looks_missing(c) and not looks_numeric(c)), None)


def _has_numbered_names(row: Row, following: list[Row], numeric: list[int]) -> bool:
    """Whether the first row counts its columns, as pandas does, or names them by year."""

    def steps(one: Row) -> tuple[int, set[int]] | None:
        cells = [one[column].strip() for column in numeric if column < len(one)]
        while cells and not cells[0].isdecimal() and one is row:
            cells.pop(0)
        if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
            return None
        return int(cells[0]), {int(right) - int(left) for left, right in pairwise(cells)}

    own = steps(row)
    if own is None or not following or len(own[1]) > 1:
        return False
    others = [steps(one) for one in following]
    if any(other and other[1] == own[1] for other in others):
        return False
    counts = own == (0, {1}) and (not row[0] or len(numeric) > 4 or not any(others))
    return counts or (1900 <= own[0] <= 2100 and own[1] <= {1, 5, 10})


def _end(rows: Sequence[Row], table: list[int], width: int, numeric: list[int]) -> int:
    """Leaves out a last row of totals, and footnotes that an empty row parts from the table."""
    end = len(rows)
    for before, number in reversed(list(pairwise(table))[-10:]):
        cells = [cell.strip(BLANKS) for cell in rows[number] if cell.strip(BLANKS)]
        is_total = bool(_TOTAL.fullmatch(cells[0]))
        is_note = not any(map(looks_numeric, cells)) and len(cells) < max(2, width)
        if not is_total and not is_note:
            break
        if is_total or number > before + 1 or (len(rows[number]) == 1 < len(numeric)):
            end = number
    return end
