"""Cuts text files into cells.

Each frame has a column for each cell, named by position, the folders' columns, and `flaw`, the
text of the row if it is malformed.
"""

import re
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.encodings import is_wide, java_name
from kmpp_spark.tables.files.listing import InputFile
from kmpp_spark.tables.reading.cell_sql import SURPRISE, is_undecodable, occurrences, position, text
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.text.dialects import NO_DELIMITER
from kmpp_spark.tables.text.hints import SPACES
from kmpp_spark.tables.text.outline import TOTAL_WORDS
from kmpp_spark.tables.text.text_files import is_small
from kmpp_spark.tables.text.text_tables import JAVA_LETTERS, TextTable

_LINE_END = r"\r\n?|\n"
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
# A total, or a comment that could hide one.
_NO_ROW = rf"(?i)^\W*{TOTAL_WORDS}\b|^[#%]"
_LAST_CR = r"\r\z"


def text_cells(loader: Loader, table: TextTable, files: list[InputFile]) -> DataFrame:
    dialect, width = table.dialect, len(table.columns)
    by_spaces = dialect.delimiter == SPACES
    own = ["line"] if by_spaces else list(map(position, range(width)))
    schema = T.StructType([T.StructField(name, T.StringType()) for name in [*own, "flaw"]])
    is_one_stream = table.multiline or is_wide(table.encoding)
    options = _options(table) | {
        "comment": dialect.comment,
        "header": table.skips_first_line,
        "encoding": java_name(table.encoding),
        "multiLine": is_one_stream,
        "columnNameOfCorruptRecord": "flaw",
    }
    if by_spaces:
        options |= {"sep": NO_DELIMITER, "quote": ""}
    if is_one_stream:
        # Left to itself, the parser takes the first line end that it meets for that of all rows,
        # and rewrites those inside cells.
        options["lineSep"] = "\r" if table.ends_lines_in_cr else "\n"
    if max(file.size for file in files) > limits.MOST_LINE_BYTES:
        # Not for small files: the parser allocates this much for each file that it opens.
        options["maxCharsPerColumn"] = limits.MOST_LINE_BYTES
    frame = loader.load("csv", files, options, schema)
    if is_one_stream:
        cut = f"nullif(regexp_replace({own[-1]}, {text(_LAST_CR)}, ''), '')"
        frame = frame.selectExpr(*own[:-1], f"{cut} AS {own[-1]}", "flaw", *loader.folder_cells)
    if by_spaces:
        return _by_words(loader, table, frame, "line", dialect.word_pattern)
    if dialect.squeezed_to:
        return _by_words(loader, table, frame, "flaw", r"[^\t\r\n]+")
    return frame


def text_lines(loader: Loader, table: TextTable, files: list[InputFile]) -> tuple[DataFrame, str]:
    """Each line as `value`, and the encoding of its bytes there."""
    if not is_wide(table.encoding):
        return loader.load("text", files, {}), table.encoding
    options = {"sep": NO_DELIMITER, "quote": "", "encoding": java_name(table.encoding)}
    schema = T.StructType().add("value", T.StringType())
    return loader.load("csv", files, options | {"multiLine": "true"}, schema), "utf-8"


def _by_words(
    loader: Loader, table: TextTable, frame: DataFrame, line: str, word: str
) -> DataFrame:
    """Cuts a line, or only a malformed one, at runs of delimiters."""
    width, quote = len(table.columns), table.dialect.quote
    words = frame.selectExpr("*", f"regexp_extract_all({line}, {text(word)}, 0) AS words")
    cells = []
    for number in range(width):
        cell = f"get(words, {number})"
        cell = f"trim(BOTH {text(quote)} FROM {cell})" if quote else cell
        if line == "flaw":
            cell = f"if(size(words) = {width}, {cell}, {position(number)})"
        cells.append(f"{cell} AS {position(number)}")
    flaw = f"if(size(words) = {width}, NULL, {line}) AS flaw"
    return words.selectExpr(*cells, flaw, *loader.folder_cells)


def parsed_cells(
    loader: Loader, table: TextTable, files: list[InputFile], doubles: list[int]
) -> DataFrame:
    """With Spark's parser on these columns of plain lines. A row that is not clean is a surprise.

    NaN stays, as a row that has nothing else is not an empty one.
    """
    width, comment = len(table.columns), table.dialect.comment
    others = {"", *(line.lstrip("\ufeff") for line in re.split(_LINE_END, table.opening))}
    is_row = f"value NOT IN ({', '.join(map(text, sorted(others)))})"
    is_row += f" AND NOT startswith(value, {text(comment)})" if comment else ""
    parsed = set(doubles)
    schema = ", ".join(
        f"{position(n)} {'double' if n in parsed else 'string'}" for n in range(width)
    )
    options = _options(table) | {"mode": "FAILFAST"}
    pairs = ", ".join(f"'{key}', {text(str(value))}" for key, value in options.items())
    # Through `inline` a line is parsed once, however many later steps refer to its cells.
    cells = f"inline(array(from_csv(value, '{schema}', map({pairs}))))"
    # Counting letters is several times as fast as any pattern, and needs no look at the numbers.
    counts = [f"{occurrences('value', one)} AS n{n}" for n, one in enumerate(JAVA_LETTERS)]
    lines = _lines(loader, table, files).where(is_row).selectExpr("*", *counts)
    frame = lines.selectExpr("*", cells, "string(NULL) AS flaw")
    texts = ", ".join(["''", *(position(n) for n in range(width) if n not in parsed)])
    joined = f"concat_ws({texts})"
    are_in_text = " AND ".join(
        f"(n{n} = 0 OR n{n} = octet_length({joined}) - octet_length(replace({joined}, '{one}')))"
        for n, one in enumerate(JAVA_LETTERS)
    )
    return frame.where(f"if({are_in_text}, true, {SURPRISE})")


def _lines(loader: Loader, table: TextTable, files: list[InputFile]) -> DataFrame:
    """A file that was presumed to be like the others is a surprise if it may not be."""
    if not table.is_presumed:
        return loader.load("text", files, {})
    whole = loader.load("text", list(filter(is_small, files)), {"wholetext": True})
    content = f"ltrim({text(chr(0xFEFF))}, value)"
    edge, blanks = re.escape(table.dialect.delimiter), text(" \t\r\n")
    last = f"substring_index(substring_index(rtrim({blanks}, value), '\\n', -1), '\\r', -1)"
    quote = re.escape(table.dialect.quote or '"')
    cell = f"(?:{quote}[^{quote}]*{quote}|[^{quote}{edge}]++)*+"
    number = f"^(?:{cell}{edge})*? *{quote}?{_NUMBER}{quote}? *({edge}|$)"
    ends_in_row = f"{last} RLIKE {text(number)} AND {last} NOT RLIKE {text(_NO_ROW)}"
    is_alike = (
        f"startswith({content}, {text(table.opening)}) AND NOT ({is_undecodable('value')}) "
        f"AND ({content} = {text(table.opening)} OR {ends_in_row})"
    )
    each = f"explode(split(if({is_alike}, {content}, {SURPRISE}), {text(_LINE_END)})) AS value"
    lines = whole.selectExpr(each, *loader.folder_cells)
    large = [file for file in files if not is_small(file)]
    return lines.union(loader.load("text", large, {})) if large else lines


def _options(table: TextTable) -> dict[str, Any]:
    dialect = table.dialect
    return {
        "sep": dialect.delimiter.replace("\\", "\\\\"),
        "quote": dialect.quote,
        "escape": dialect.escape,
        "ignoreLeadingWhiteSpace": dialect.padded_quotes,
    }
