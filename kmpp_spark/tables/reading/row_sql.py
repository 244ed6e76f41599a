"""SQL that tells a text table's rows from its other lines, and checks them against the sample."""

import re

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.reading.cell_sql import (
    ESCAPED_QUOTE,
    SURPRISE,
    UNDECODED,
    failure,
    matches,
    position,
    text,
)
from kmpp_spark.tables.text import vectors
from kmpp_spark.tables.text.columns import EMPTY
from kmpp_spark.tables.text.header import EMPTY_ROW_SIGNS
from kmpp_spark.tables.text.numbers import EITHER
from kmpp_spark.tables.text.text_tables import SWALLOWED, TextTable

_BLANKS = text(EMPTY_ROW_SIGNS)
_GAPS = f"[{EMPTY_ROW_SIGNS}]+"


def is_a_row(table: TextTable, doubles: list[int], is_provisional: bool) -> str:
    """False for empty rows, titles and totals. The first cell decides for nearly all rows."""
    cells = [position(n) for n in range(len(table.columns))]
    # Only text is joined for a row with parsed numbers, as one of those makes it a row.
    parsed = set(doubles)
    texts = [cell for n, cell in enumerate(cells) if n not in parsed]
    joined = f"concat_ws({', '.join([text(' '), *texts])})"
    is_row = f"trim(BOTH {_BLANKS} FROM {joined}) != ''"
    if doubles:
        is_row = f"coalesce({', '.join(map(position, doubles))}) IS NOT NULL OR {is_row}"
    else:
        is_row = f"if(ascii({cells[0]}) BETWEEN 33 AND 126, true, {is_row})"
        is_row += f" AND NOT {_is_another_row(table, joined)}" if table.other_rows else ""
    checks = []
    if table.multiline and table.doubts_quotes and not table.is_whole:
        checks.append(_swallows_no_row(table, cells, joined))
    if is_provisional:
        checks.append(f"if({_is_unlike_the_sample(table, parsed)}, {SURPRISE}, true)")
    return f"if({is_row}, {' AND '.join(checks)}, false)" if checks else is_row


def _is_another_row(table: TextTable, joined: str) -> str:
    rows = [row[: len(table.columns)] for row in table.other_rows]
    firsts = {text(row[0].strip(EMPTY_ROW_SIGNS)) for row in rows}
    keys = {text(re.sub(_GAPS, " ", " ".join(row)).strip(" ")) for row in rows}
    first = f"coalesce(trim(BOTH {_BLANKS} FROM {position(0)}), '')"
    key = f"trim(regexp_replace({joined}, {text(_GAPS)}, ' '))"
    return (
        f"if({first} IN ({', '.join(sorted(firsts))}), {key} IN ({', '.join(sorted(keys))}), false)"
    )


def _is_unlike_the_sample(table: TextTable, parsed: set[int]) -> str:
    columns = [(position(n), one) for n, one in enumerate(table.columns) if n not in parsed]
    signs = ["flaw IS NOT NULL"]
    if texts := [cell for cell, column in columns if column.left_out]:
        joined = f"concat_ws(' ', {', '.join(texts)})"
        signs += [f"contains({joined}, {text(UNDECODED)})"] * (table.encoding == "utf-8")
        signs += [f"contains({joined}, {text(ESCAPED_QUOTE)})"] * (table.dialect.escape == '"')
    for number, column in enumerate(table.columns):
        if column.left_out == EMPTY:
            cell = position(number)
            is_missing = (
                "false" if number in parsed else matches(cell, column.style.missing_pattern)
            )
            signs.append(f"({cell} IS NOT NULL AND NOT {is_missing})")
    return f"array_contains(array({', '.join(signs)}), true)"


def _swallows_no_row(table: TextTable, cells: list[str], joined: str) -> str:
    """The check that detection makes on the sample."""
    delimiter = re.escape(table.dialect.delimiter)
    parts = "split(cell, {})".format(text(f"[{delimiter}\r\n]"))
    numbers = f"size(filter({parts}, part -> {matches('part', EITHER.pattern)}))"
    is_rows = (
        f"{_spans_lines('cell')} AND NOT cell RLIKE {text(vectors.OPENING)} "
        f"AND size(split(cell, {text(delimiter)})) >= {max(2, len(cells))} "
        f"AND {numbers} >= {max(1, table.number_columns)}"
    )
    found = f"get(filter(array({', '.join(cells)}), cell -> {is_rows}), 0)"
    opening = f"regexp_replace(left({found}, 60), '\\\\s+', ' ')"
    fails = failure(DataError, text(SWALLOWED), opening)
    return f"if({_spans_lines(joined)} AND {found} IS NOT NULL, {fails}, true)"


def _spans_lines(cell: str) -> str:
    return f"(contains({cell}, '\\n') OR contains({cell}, '\\r'))"
