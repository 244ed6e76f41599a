"""Reads text tables in parallel, with every cell as the text that it is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

from pyspark.sql import DataFrame, DataFrameReader
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.job.detection import limits
from kmpp_spark.job.detection.columns import fold
from kmpp_spark.job.detection.dialects import NO_DELIMITER
from kmpp_spark.job.detection.encodings import is_wide, java_name
from kmpp_spark.job.detection.hints import SPACES
from kmpp_spark.job.detection.numbers import BLANKS
from kmpp_spark.job.detection.outline import EMPTY_ROW_SIGNS
from kmpp_spark.job.detection.text_tables import TextTable
from kmpp_spark.job.reading.cell_sql import failure, position, text
from kmpp_spark.job.reading.table import Table
from kmpp_spark.spark.columns import literal_column

LARGE_BYTES = 128 << 20
_BLANKS = text(EMPTY_ROW_SIGNS)
# How some files are written, a reader, and their paths.
Group = tuple[TextTable, DataFrameReader, list[str]]


def read_text(groups: list[Group], size: int) -> Table:
    """Spark's own parser is three times as fast as checking text, so a large table tries it first.

    Small ones do not, as it takes 5f and 3d for 5 and 3.
    """
    table, first = _read(groups, ()), groups[0][0]
    is_simple = not (first.multiline or first.other_rows or is_wide(first.encoding))
    if size < LARGE_BYTES or len(groups) > 1 or not is_simple or first.dialect.delimiter == SPACES:
        return table
    return replace(table, strictly=partial(_read, groups))


def _read(groups: list[Group], wanted: Sequence[str]) -> Table:
    first = groups[0][0]
    doubles = [n for n, one in enumerate(first.columns) if one.is_plain and one.name in wanted]
    for column in doubles:
        first.columns[column].check_unambiguous()
    is_whole = all(table.is_whole for table, _, _ in groups)
    columns = [one for one in first.columns if not (one.is_void and (is_whole or len(groups) > 1))]
    frames = []
    for table, reader, paths in groups:
        cells = _cells(table, reader, paths, doubles)
        partition_names = cells.columns[len(table.columns) + 1 :]
        places = {fold(column.name): n for n, column in enumerate(table.columns)}
        taken = {fold(column.name) for column in columns}
        # A column that is both in the files and in their folders' names is the files'.
        partitions = {n: name for n, name in enumerate(partition_names) if fold(name) not in taken}
        ordered = [position(places[fold(column.name)]) for column in columns]
        ordered += [position(len(table.columns) + 1 + n) for n in partitions]
        renamed = cells.toDF(*map(position, range(len(cells.columns))))
        rows = renamed.where(_is_a_row(table, doubles))
        frames.append(rows.select(*ordered, position(len(table.columns))))
    names = [column.name for column in columns] + list(partitions.values())
    return Table(
        reduce(DataFrame.union, frames).toDF(*map(position, range(len(names))), "flaw"),
        names,
        {column.name: column for column in columns},
        list(partitions.values()),
        has_flaws=True,
        flaw_meaning=f"with more or fewer cells than the {len(first.columns)} of the others",
        cuts_at_lines=not first.multiline and not first.is_whole,
        is_tiny=is_whole and sum(len(paths) for _, _, paths in groups) == 1,
    )


def _cells(
    table: TextTable, reader: DataFrameReader, paths: list[str], doubles: list[int]
) -> DataFrame:
    """A column for each cell, the text of the row if it is malformed, and any partitions."""
    dialect, width = table.dialect, len(table.columns)
    by_spaces = dialect.delimiter == SPACES
    own = [f"kmpp {n}" for n in range(1 if by_spaces else width)]
    schema = T.StructType()
    for column, name in enumerate(own if doubles else [*own, "kmpp flaw"]):
        schema.add(name, T.DoubleType() if column in doubles else T.StringType())
    options: dict[str, str | bool | int] = {
        "sep": NO_DELIMITER if by_spaces else dialect.delimiter,
        "quote": "" if by_spaces else dialect.quote,
        "escape": dialect.escape,
        "ignoreLeadingWhiteSpace": dialect.padded_quotes,
        "comment": dialect.comment,
        "header": table.plain_header,
        "encoding": java_name(table.encoding),
        "multiLine": table.multiline or is_wide(table.encoding),
        "columnNameOfCorruptRecord": "kmpp flaw",
        "mode": "FAILFAST" if doubles else "PERMISSIVE",
    }
    if not table.is_whole and not table.multiline:
        # Not for small files: the parser allocates this much for each file that it opens.
        options["maxCharsPerColumn"] = limits.MOST_LINE_BYTES
    cells = reader.schema(schema).options(**options).csv(paths)
    if doubles:
        no_flaw = F.lit(None).cast("string").alias("kmpp flaw")
        return cells.select(*own, no_flaw, *map(literal_column, cells.columns[width:]))
    if not by_spaces:
        return cells
    partitions = cells.columns[2:]
    lines = cells.toDF("line", "unused", *(f"p{n}" for n in range(len(partitions))))
    pattern = text(dialect.word_pattern)
    words = lines.selectExpr("*", f"regexp_extract_all(line, {pattern}, 0) AS words")
    cell = (
        f"trim(BOTH {text(dialect.quote)} FROM get(words, {{}}))"
        if dialect.quote
        else "get(words, {})"
    )
    return words.selectExpr(
        *(f"{cell.format(n)} AS c{n}" for n in range(width)),
        f"if(size(words) = {width}, NULL, line) AS flaw",
        *lines.columns[2:],
    ).toDF(*(f"kmpp {n}" for n in range(width + 1)), *partitions)


def _is_a_row(table: TextTable, doubles: list[int]) -> str:
    """SQL that is false for empty rows and titles. The first cell decides for nearly all rows."""
    cells = [position(n) for n in range(len(table.columns))]
    trimmed = [f"coalesce(trim(BOTH {_BLANKS} FROM {cell}), '')" for cell in cells[:8]]
    joined = f"concat_ws('', {', '.join(f'string({cell})' for cell in cells)})"
    anything = f"trim(BOTH {_BLANKS} FROM {joined}) != ''"
    begins = (
        f"{position(doubles[0])} IS NOT NULL"
        if doubles
        else f"ascii({cells[0]}) BETWEEN 33 AND 126"
    )
    conditions = [f"if({begins}, true, {anything})"]
    for row in table.other_rows:
        padded = [*row, *[""] * len(trimmed)]
        same = [f"{a} = {text(b.strip(BLANKS))}" for a, b in zip(trimmed, padded, strict=False)]
        conditions.append(f"NOT ({' AND '.join(same)})")
    texts = [cells[n] for n, one in enumerate(table.columns) if one.left_out and n not in doubles]
    if table.encoding_is_assumed and not table.is_whole and texts:
        message = "The input is not all UTF-8. Give its encoding: --read-option encoding=NAME."
        # Spark puts this sign in place of bytes that it cannot decode.
        damaged = f"contains(concat_ws('', {', '.join(texts)}), {text(chr(0xFFFD))})"
        conditions.append(f"if({damaged}, {failure(text(message))}, true)")
    return " AND ".join(conditions)
