"""Reads text tables in parallel, with every cell as the text that it is."""

from functools import reduce

from pyspark.sql import DataFrame, DataFrameReader
from pyspark.sql import types as T

from kmpp_spark.job.detection import limits
from kmpp_spark.job.detection.columns import fold
from kmpp_spark.job.detection.dialects import NO_DELIMITER
from kmpp_spark.job.detection.encodings import is_wide, java_name
from kmpp_spark.job.detection.hints import SPACES
from kmpp_spark.job.detection.numbers import BLANKS
from kmpp_spark.job.detection.text_tables import TextTable
from kmpp_spark.job.reading.cell_sql import failure, position, text
from kmpp_spark.job.reading.table import Table

_BLANKS = text(BLANKS + "\x1a\0")


def read_text(groups: list[tuple[TextTable, DataFrameReader, list[str]]]) -> Table:
    """Each group is how some files are written, a reader, and their paths."""
    first = groups[0][0]
    is_whole = all(table.is_whole for table, _, _ in groups)
    columns = [one for one in first.columns if not (one.is_void and (is_whole or len(groups) > 1))]
    frames = []
    for table, reader, paths in groups:
        cells = _cells(table, reader, paths)
        partition_names = cells.columns[len(table.columns) + 1 :]
        places = {fold(column.name): n for n, column in enumerate(table.columns)}
        taken = {fold(column.name) for column in columns}
        # A column that is both in the files and in their folders' names is the files'.
        partitions = {n: name for n, name in enumerate(partition_names) if fold(name) not in taken}
        ordered = [position(places[fold(column.name)]) for column in columns]
        ordered += [position(len(table.columns) + 1 + n) for n in partitions]
        renamed = cells.toDF(*map(position, range(len(cells.columns))))
        rows = renamed.where(_is_a_row(table))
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
    )


def _cells(table: TextTable, reader: DataFrameReader, paths: list[str]) -> DataFrame:
    """A column for each cell, the text of the row if it is malformed, and any partitions."""
    dialect, width = table.dialect, len(table.columns)
    by_spaces = dialect.delimiter == SPACES
    own = [f"kmpp {n}" for n in range(1 if by_spaces else width)]
    schema = T.StructType([T.StructField(name, T.StringType()) for name in [*own, "kmpp flaw"]])
    options: dict[str, str | bool | int] = {
        "sep": NO_DELIMITER if by_spaces else dialect.delimiter,
        "quote": "" if by_spaces else dialect.quote,
        "escape": dialect.escape,
        "comment": dialect.comment,
        "header": table.plain_header,
        "encoding": java_name(table.encoding),
        "multiLine": table.multiline or is_wide(table.encoding),
        "ignoreLeadingWhiteSpace": dialect.padded_quotes,
        "columnNameOfCorruptRecord": "kmpp flaw",
    }
    if not table.is_whole and not table.multiline:
        # Not for small files: the parser allocates this much for each file that it opens.
        options["maxCharsPerColumn"] = limits.MOST_LINE_BYTES
    cells = reader.schema(schema).options(**options).csv(paths)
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


def _is_a_row(table: TextTable) -> str:
    """SQL that is false for empty rows and titles. The first cell decides for nearly all rows."""
    cells = [position(n) for n in range(len(table.columns))]
    trimmed = [f"coalesce(trim(BOTH {_BLANKS} FROM {cell}), '')" for cell in cells[:8]]
    anything = f"trim(BOTH {_BLANKS} FROM concat_ws('', {', '.join(cells)})) != ''"
    conditions = [f"if(ascii({cells[0]}) BETWEEN 33 AND 126, true, {anything})"]
    for row in table.other_rows:
        padded = [*row, *[""] * len(trimmed)]
        same = [f"{a} = {text(b.strip(BLANKS))}" for a, b in zip(trimmed, padded, strict=False)]
        conditions.append(f"NOT ({' AND '.join(same)})")
    texts = [cell for cell, column in zip(cells, table.columns, strict=True) if column.left_out]
    if table.encoding_is_assumed and not table.is_whole and texts:
        message = "The input is not all UTF-8. Give its encoding: --read-option encoding=NAME."
        # Spark puts this sign in place of bytes that it cannot decode.
        damaged = f"contains(concat_ws('', {', '.join(texts)}), {text(chr(0xFFFD))})"
        conditions.append(f"if({damaged}, {failure(text(message))}, true)")
    return " AND ".join(conditions)
