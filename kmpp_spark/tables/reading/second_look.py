"""After a surprise, finds in all rows of a text table what its samples did not show."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from pyspark.sql import DataFrame

from kmpp_spark.arrow.names import fold
from kmpp_spark.tables.files.listing import place_of
from kmpp_spark.tables.plans import Plan
from kmpp_spark.tables.reading.cell_sql import (
    ESCAPED_QUOTE,
    is_undecodable,
    matches,
    occurrences,
    position,
    text,
)
from kmpp_spark.tables.reading.loader import Loader, file_path
from kmpp_spark.tables.reading.text import read_text
from kmpp_spark.tables.reading.text_cells import text_lines
from kmpp_spark.tables.text.columns import EMPTY
from kmpp_spark.tables.text.findings import Findings
from kmpp_spark.tables.text.hints import SPACES
from kmpp_spark.tables.text.numbers import COMMA, POINT
from kmpp_spark.tables.text.text_tables import TextTable

# Of each kind of line, and of each column's cells.
_EXAMPLES = 16


def looked_at_again(loader: Loader, plan: Plan) -> Plan:
    """The lines come first, as they decide how cells are cut."""
    findings = _in_lines(loader, plan)
    plan = plan.revised(findings)
    cells = _in_cells(loader, plan)
    return plan.revised(replace(findings, cells=cells)) if cells else plan


def _in_lines(loader: Loader, plan: Plan) -> Findings:
    undecodable: dict[str, bytes] = defaultdict(bytes)
    remarkable, spans_lines = [], False
    for table, files in plan.text_groups:
        lines, encoding = text_lines(loader, table, files)
        kinds = _kinds_of_line(table, file_path(lines))
        marked = lines.selectExpr(
            "binary(value) AS cell", f"explode(array({', '.join(kinds)})) AS kind"
        )
        for kind, line in _examples(marked):
            if kind == "open":
                spans_lines = True
            elif kind.startswith(("comment", "quote", "tabs")):
                remarkable.append(bytes(line).decode(encoding, "replace"))
            else:
                undecodable[place_of(unquote(kind))] += bytes(line) + b"\n"
    return Findings(dict(undecodable), "\n".join(remarkable), spans_lines)


def _kinds_of_line(table: TextTable, path: str) -> list[str]:
    dialect = table.dialect
    # By the number of cells, so that one row is not lost among many remarks.
    gap = "[ \t]+" if dialect.delimiter == SPACES else re.escape(dialect.delimiter)
    cells = f"least(size(split(value, {text(gap)})), {len(table.columns) + 2})"
    kinds = {f"concat('comment', {cells})": "left(value, 1) IN ('#', '%')"}
    if table.encoding == "utf-8":
        kinds[path] = is_undecodable("value")
    if dialect.quote:
        edge, quote = re.escape(dialect.delimiter), re.escape(dialect.quote)
        bare = f"replace(value, {text(ESCAPED_QUOTE)}, '')"
        is_odd = [f"{occurrences(line, dialect.quote)} % 2 = 1" for line in ("value", bare)]
        opens = f"value RLIKE {text(f'(^|{edge}) *{quote}')}"
        kinds["'open'"] = f"({' OR '.join(is_odd)}) AND {opens}"
        padded = f"value RLIKE {text(f'{edge} +{quote}')}"
        kinds["'quote'"] = f"NOT {is_odd[1]} AND (value != {bare} OR {padded})"
    if dialect.delimiter == "\t":
        kinds["'tabs'"] = f"{occurrences('value', chr(9))} >= {len(table.columns)}"
    return [f"if({condition}, {kind}, NULL)" for kind, condition in kinds.items()]


def _in_cells(loader: Loader, plan: Plan) -> dict[str, list[str]]:
    table = read_text(loader, plan, keeps_void=True)
    telling = {}
    for name, column in table.text_columns.items():
        cell = position(table.names.index(name))
        if column.left_out == EMPTY:
            telling[name] = f"if({matches(cell, column.style.missing_pattern)}, NULL, {cell})"
        elif column.open_signs:
            signs = " OR ".join(f"contains({cell}, '{sign}')" for sign in column.open_signs)
            telling[name] = f"if({signs}, {cell}, NULL)"
    found = defaultdict(list)
    if telling:
        each = f"posexplode(array({', '.join(telling.values())})) AS (kind, cell)"
        # By the styles that they fit, as the one cell that fits only one decides.
        styles = ", ".join(matches("cell", style.pattern) for style in (POINT, COMMA))
        cells = table.frame.where("flaw IS NULL").selectExpr(each)
        for kind, cell in _examples(
            cells.selectExpr(f"concat_ws(' ', kind, {styles}) AS kind", "cell")
        ):
            found[fold(list(telling)[int(kind.split()[0])])].append(cell)
    return dict(found)


def _examples(marked: DataFrame) -> list[tuple[str, Any]]:
    """Some cells of each kind, which do not depend on the order of the rows."""
    known = marked.where("kind IS NOT NULL AND cell IS NOT NULL")
    hashed = known.selectExpr("string(kind)", "cell", f"pmod(hash(cell), {_EXAMPLES}) AS lot")
    rows = hashed.groupBy("kind", "lot").agg({"cell": "min"}).collect()
    return [(kind, cell) for kind, _, cell in sorted(rows)]
