"""Which row names a table's columns, and whether the next one gives their units."""

import re
from collections.abc import Sequence
from itertools import dropwhile, pairwise

from kmpp_spark.tables.text.numbers import BLANKS, has_status, looks_missing, looks_numeric

Row = Sequence[str]
# All that an empty row may hold: blanks, and the marks with which old programs end a file.
EMPTY_ROW_SIGNS = BLANKS + "\r\x1a\0"
_YEARS = range(1900, 2101)
_SYMBOLS = "m|g|s|[lL]|A|V|W|J|N|Pa|Hz|Wh|B|mol|bar|eV|cal|Ohm|t|T|S|M"
_WORDS = (
    "sec|second|min|minute|h|hr|hour|d|day|week|month|y|yr|year|in|inch|inches|ft|feet|mi|mile|lb"
    "|oz|mph|kph|rpm|psi|atm|mmhg|db|pp[mbt]|bpm|pct|percent|deg(ree)?s?[ _]?[cfk]?|[cfk]|rad|ha"
    "|celsius|kelvin|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))|tonne|volt|watt|knot|px|pixel"
    "|count|pc|piece|unit|unitless|ratio|score|point|usd|eur|euro|gbp|jpy|cny|chf|dollar"
)
_UNIT = re.compile(
    rf"[\[(].*[\])]|.*[%‰°º²³µμΩ$€£¥].*|(?!(?i:n/[cdr])$)\w{{1,6}}(/\w{{1,6}}(\^?\d)?)+"
    rf"|[pnumcdhkKMGT]?({_SYMBOLS})(\^?[23])?|(?i:({_WORDS})s?)"
)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip(EMPTY_ROW_SIGNS)


def is_word(cell: str) -> bool:
    return not looks_missing(cell) and not looks_numeric(cell)


def cells_at(row: Row, columns: list[int]) -> list[str]:
    """Those that are not missing."""
    return [row[n].strip(BLANKS) for n in columns if n < len(row) and not looks_missing(row[n])]


def header_among(
    rows: Sequence[Row], above: list[int], body: list[Row], numeric: list[int]
) -> int | None:
    """Of the rows above the data that could name the table, the one with most words.

    A row could if it has a cell for each column, names at least half of them, and has a word above
    a column of numbers. Of equals it is the first below the last empty row, so that what follows is
    judged as rows and none is lost unseen.
    """
    used = sum(map(any, zip(*body, strict=True)))

    def could_name(row: Row) -> bool:
        names = aligned(row, body)
        return (
            len(names) == len(body[0])
            and 2 * sum(not looks_missing(name) for name in names) >= used
            and any(is_word(names[column]) for column in numeric or range(len(names)))
        )

    def merit(number: int) -> tuple[int, ...]:
        row, gaps = rows[number], sum(map(is_blank, rows[:number]))
        return sum(map(is_word, row)), len(row) == len(body[0]), gaps, -number

    return max((n for n in above if body and could_name(rows[n])), key=merit, default=None)


def aligned(header: Row, body: Sequence[Row]) -> list[str]:
    """A name above each column.

    NumPy writes a # before the names, and R none above its row names, which are no decimals. Others
    end the header alone in a delimiter, or all rows but the header.
    """
    names, width = list(header), len(body[0])
    if names and names[0].startswith("# "):
        names[0] = names[0][2:]
    elif len(names) > width and names[0] == "#":
        del names[0]
    while len(names) > width and not names[-1].strip(BLANKS):
        names.pop()
    if len(names) == width - 1:
        if not any(row[-1].strip() for row in body):
            return [*names, ""]
        if not any(re.fullmatch(r"\s*-?\d*[.,]\d+\s*", row[0]) for row in body):
            return ["", *names]
    return names


def gives_units(row: Row, body: list[Row], numeric: list[int]) -> bool:
    """It has a unit and no number, or only dashes, if those do not stand for missing values."""
    if re.fullmatch(r"[-–—=\s]+", "".join(row)):
        return {cell.strip() for one in body for cell in one}.isdisjoint(set(row) - {""})
    cells = cells_at(row, numeric)
    return not any(map(looks_numeric, cells)) and any(map(_UNIT.fullmatch, cells))


def may_name_too(row: Row, numeric: list[int]) -> bool:
    """Whether it has words, and nothing else, above the columns of numbers."""
    cells = cells_at(row, numeric)
    return bool(cells) and not any(looks_numeric(cell) or has_status(cell) for cell in cells)


def counts_columns(row: Row, following: list[Row], numeric: list[int]) -> bool:
    """Whether it is the 0, 1, 2 that pandas writes above unnamed columns."""
    first, steps = _run(row, numeric)
    others = [_run(one, numeric)[1] for one in following]
    is_telling = not row[0] or len(numeric) > 4 or not any(others)
    return first == 0 and set(steps) == {1} and is_telling and steps not in others


def names_years(row: Row, following: list[Row], numeric: list[int]) -> bool:
    """Whether it has years in order, and no row below could be taken for the same."""
    first, steps = _run(row, numeric)
    if first is None or first not in _YEARS:
        return False
    rivals = [own for start, own in (_run(one, numeric) for one in following) if start in _YEARS]
    if len(set(steps)) == 1 and abs(steps[0]) in (1, 5, 10):
        return steps not in rivals
    is_ordered = len(steps) > 1 and (min(steps) > 0 or max(steps) < 0)
    return is_ordered and first + sum(steps) in _YEARS and not rivals


def _run(row: Row, numeric: list[int]) -> tuple[int | None, list[int]]:
    """The first of a row's whole numbers, and the steps between them. Names may come before."""
    cells = (row[column].strip() for column in numeric if column < len(row))
    run = list(dropwhile(lambda cell: not looks_numeric(cell), cells))
    if len(run) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in run):
        return None, []
    return int(run[0]), [int(right) - int(left) for left, right in pairwise(run)]
