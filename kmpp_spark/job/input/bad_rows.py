"""Turns the features' cells into numbers, and traces bad rows back to those cells."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.levels import MALFORMED_MARK
from kmpp_spark.core.errors import BadRowsError, DataError, counted
from kmpp_spark.core.validation import LARGEST, MALFORMED_ROW, MISSING, TOO_LARGE, Faults
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.features import Features
from kmpp_spark.spark.failures import explained
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER_SQL, position
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.text.numbers import STATUS_ADVICE, has_status

_MOST_NAMED = 8


@contextmanager
def as_numbers(
    table: Table, features: Features, handle_invalid: str, console: Console
) -> Iterator[DataFrame]:
    """The rows, for a block in which an error about bad ones comes to name their cells."""
    for note in features.notes:
        console.note(note)
    try:
        yield features.marked_in(table).with_numbers(
            features.numbers, features.categories, MALFORMED_MARK, features.groups
        )
    except BadRowsError as error:
        # To the library, a malformed row or a cell that is no number is a value too large.
        counted_there = {cause for _, cause in error.causes}
        if counted_there and not counted_there & {TOO_LARGE, MALFORMED_ROW}:
            raise
        causes = causes_of_bad_rows(table, features, handle_invalid == "mean")
        if not causes:
            raise
        told = (MISSING, TOO_LARGE, MALFORMED_ROW)
        others = {key: n for key, n in error.causes.items() if key[1] not in told}
        if others:
            causes.insert(0, Faults(causes=Counter(others)).describe())
        raise DataError(
            f"Bad rows: {'; '.join(causes)}. Use `handleInvalid=skip` to leave such rows out, "
            "--exclude to leave a column out, --categorical if it holds levels, or --read-option "
            "if the file is misread."
        ) from None


def causes_of_bad_rows(table: Table, features: Features, fills: bool) -> list[str]:
    """In one pass, every cause with its count. With `fills`, a missing value is none."""
    table, names = features.marked_in(table), features.numbers
    kinds = table.kinds
    # With no text, the library's own account is whole.
    if not table.has_flaws and not any(isinstance(kinds[name], T.StringType) for name in names):
        return []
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
    causes, advice = [], []
    for cause, number, count, example, _ in found:
        rows = counted(count, "row")
        if cause == "f":
            causes.append(f"{rows} {table.flaw_meaning}, such as {example.rstrip()!r}")
        elif cause == "t":
            causes.append(
                f"column {names[number]!r} has {counted(count, 'value')} that "
                f"{'is' if count == 1 else 'are'} not a number, such as {example!r}"
            )
            if column := table.text_columns.get(names[number]):
                advice.append(column.advice)
            if has_status(example):
                advice.append(STATUS_ADVICE)
        else:
            causes.append(
                f"column {names[number]!r} has {MISSING if cause == 'm' else TOO_LARGE} in {rows}"
            )
    more = len(causes) - _MOST_NAMED
    if more > 0:
        causes[_MOST_NAMED:] = [f"and {more:,} more"]
    if remedies := sorted(set(advice) - {""}):
        causes[-1] = ". ".join([causes[-1], *remedies])
    return causes
