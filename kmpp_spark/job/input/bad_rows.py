"""Traces bad rows back to their cells."""

from collections.abc import Sequence

from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.core.errors import counted
from kmpp_spark.core.validation import LARGEST, MISSING, TOO_LARGE
from kmpp_spark.spark.failures import explained
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER_SQL, position
from kmpp_spark.tables.reading.table import Table

_MOST_NAMED = 8


def has_cells_to_trace(table: Table, names: Sequence[str]) -> bool:
    """Otherwise the fit's own account is whole."""
    kinds = table.kinds
    return table.has_flaws or any(isinstance(kinds[name], T.StringType) for name in names)


def causes_of_bad_rows(table: Table, names: Sequence[str], fills: bool) -> list[str]:
    """In one pass, every cause with its count. With `fills`, a missing value is none."""
    kinds = table.kinds
    names = [name for name in names if isinstance(kinds[name], T.AtomicType)]
    frame, numbers = table.number_sql(names)
    cells = [position(table.names.index(name)) for name in names]
    values = [
        f"array_max({numbers[name]})"
        if table.has_vectors_in_text(name)
        else f"double({numbers.get(name, cell)})"
        for name, cell in zip(names, cells, strict=True)
    ]
    # The first letter tells the cause, and the rest is the text.
    verdict = (
        f"CASE WHEN value = {NOT_A_NUMBER_SQL} THEN concat('t', cell) "
        f"WHEN value IS NULL OR isnan(value) THEN {'NULL' if fills else repr('m')} "
        f"WHEN abs(value) > {LARGEST}D THEN 'l' END"
    )
    texts = ", ".join(f"string({cell})" for cell in cells)
    verdicts = f"zip_with(array({', '.join(values)}), array({texts}), (value, cell) -> {verdict})"
    verdicts = verdicts if names else "array(string(NULL))"
    if table.has_flaws:
        verdicts = f"if(flaw IS NULL, {verdicts}, array(concat('f', flaw)))"
    # The corrupt-record column cannot be the only one that Spark reads.
    each = frame.selectExpr(f"posexplode({verdicts})", position(0)).where("col IS NOT NULL")
    counts = each.groupBy(F.substring("col", 1, 1), "pos").agg(
        F.count("*"), F.min(F.substring("col", 2, 60)), F.count(position(0))
    )
    with explained():
        found = sorted(counts.collect(), key=lambda row: ("ftlm".index(row[0]), -row[2], row[1]))
    causes = []
    for cause, number, count, example, _ in found:
        rows = counted(count, "row")
        if cause == "f":
            causes.append(f"{rows} {table.flaw_meaning}, such as {example.rstrip()!r}")
        elif cause == "t":
            causes.append(
                f"column {names[number]!r} has {counted(count, 'value')} that "
                f"{'is' if count == 1 else 'are'} not a number, such as {example!r}"
            )
        else:
            causes.append(
                f"column {names[number]!r} has {MISSING if cause == 'm' else TOO_LARGE} in {rows}"
            )
    more = len(causes) - _MOST_NAMED
    return causes[:_MOST_NAMED] + [f"and {more:,} more"] * (more > 0)
