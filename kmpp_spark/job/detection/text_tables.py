"""All that Spark must be told to read a text table, found from a sample of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from kmpp_spark.core.errors import DataError, counted
from kmpp_spark.job.detection import limits
from kmpp_spark.job.detection.columns import TextColumn, describe_columns, name_columns
from kmpp_spark.job.detection.dialects import NO_DELIMITER, Dialect, detect_dialect, whole_lines
from kmpp_spark.job.detection.encodings import Decoded, decode
from kmpp_spark.job.detection.hints import SPACES, Hints
from kmpp_spark.job.detection.numbers import looks_numeric
from kmpp_spark.job.detection.outline import NoRowsError, Outline, Row, is_blank, outline
from kmpp_spark.job.detection.samples import Sample

SAMPLE_BYTES = 1 << 20
_LEAST_LINES = 12
_DELIMITER_NAMES = {"\t": "tabs", SPACES: "spaces", NO_DELIMITER: "nothing"}


@dataclass(frozen=True)
class Grid:
    """A table within rows of cells, be they a text file's or a sheet's."""

    columns: list[TextColumn]
    outline: Outline
    notes: list[str]


@dataclass(frozen=True)
class TextTable:
    encoding: str
    dialect: Dialect
    columns: list[TextColumn]
    # Whether the first line, and only that, is to be passed over.
    plain_header: bool
    # Titles, totals, and a header that is not the first line. Spark drops them by their cells.
    other_rows: list[Row]
    has_footer: bool
    multiline: bool
    is_whole: bool
    # Whether UTF-8 is only assumed, as the sample was ASCII.
    encoding_is_assumed: bool
    # The text down to the end of the header. A file that begins alike is written alike.
    opening: str
    notes: list[str]

    @property
    def description(self) -> str:
        delimiter = self.dialect.delimiter
        decimals = {column.style.decimal for column in self.columns if column.has_fractions}
        return (
            f"{self.encoding}, cells parted by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))}"
            + ", decimal commas" * ("," in decimals)
        )


def find_grid(rows: list[Row], hints: Hints, is_whole: bool, delimiter: str | None) -> Grid:
    found = outline(rows, hints, is_whole)
    limits.check_columns(found.width)
    if found.doubt is not None:
        raise DataError(
            f"The first row has numbers, but also {found.doubt!r} above a column of numbers, so "
            "it could be a header or a bad row. Give --read-option header=true or header=false."
        )
    body = found.body(rows)
    header = None if found.header is None else list(rows[found.header])
    if not body or (not found.numeric and is_whole and len(body) == 1 and header is None):
        raise NoRowsError("The input has a header at most, so there are no rows to cluster.")
    if header and header[0].startswith("# "):
        header[0] = header[0][2:]
    elif header and header[0] == "#" and len(header) > found.width:
        del header[0]
    columns = describe_columns(name_columns(header, body, found.width), body, hints, delimiter)

    notes = []
    top = found.start if found.header is None else found.header
    for where, passed in (("above", rows[hints.skip or 0 : top]), ("below", rows[found.end :])):
        if texts := [" ".join(row).strip() for row in passed if not is_blank(row)]:
            notes.append(
                f"Left out {counted(len(texts), 'row')} {where} the table: {texts[0][:60]!r}."
            )
    if header is None and hints.header is None:
        notes.append(
            "The first row looks like data, so the columns are named _c0, _c1 and so on. "
            "If it is a header, give --read-option header=true."
        )
    elif header and hints.header is None and sum(map(str.isdecimal, header)) > 1:
        notes.append(
            "The first row's numbers look like names, so it is the header. "
            "If it is data, give --read-option header=false."
        )
    return Grid(columns, found, notes)


def detect_text_table(
    read: Callable[[int], Sample], name: str, hints: Hints, preferred: str | None = None
) -> TextTable:
    """`read` gives the file's first so many bytes."""
    sample, decoded = read_lines(read, name, hints.encoding)
    text = decoded.text if sample.is_whole else whole_lines(decoded.text)
    dialect = detect_dialect(text, hints, preferred)
    rows = dialect.split(text)
    if not sample.is_whole and len(rows) > 2:
        # The sample may have ended inside a quoted cell.
        rows.pop()
    grid = find_grid(rows, hints, sample.is_whole, dialect.delimiter)
    found = grid.outline
    plain_header = found.header == 0
    outside = rows[int(plain_header) : found.start] + rows[found.end :]
    notes = list(grid.notes)
    if decoded.is_guess:
        notes.append(
            f"{name} is not UTF-8, and is read as {decoded.encoding}. If its text looks wrong, "
            "give --read-option encoding=NAME."
        )
    spans_lines = any("\n" in joined or "\r" in joined for joined in map("".join, rows))
    if spans_lines and hints.multiline is None and hints.quote is None:
        _check_no_row_is_swallowed(rows, dialect.delimiter, found)
    opening = "".join(text.splitlines(keepends=True)[: found.start])
    return TextTable(
        decoded.encoding,
        dialect,
        grid.columns,
        plain_header,
        [row for row in outside if not is_blank(row)],
        found.end < len(rows),
        spans_lines if hints.multiline is None else hints.multiline,
        sample.is_whole,
        hints.encoding is None and sample.content.isascii() and decoded.encoding == "utf-8",
        opening,
        notes,
    )


def _check_no_row_is_swallowed(rows: list[Row], delimiter: str, found: Outline) -> None:
    """A stray quote opens a cell that runs on through the rows after it."""
    for cell in (cell for row in rows for cell in row if "\n" in cell or "\r" in cell):
        parts = re.split(f"[{re.escape(delimiter)}\r\n]", cell)
        has_numbers = sum(map(looks_numeric, parts)) >= max(1, len(found.numeric))
        if has_numbers and cell.count(delimiter) >= max(1, found.width - 1):
            raise DataError(
                f"A quoted cell spans what look like rows: {cell[:60]!r}. If its quote is a stray "
                "one, give --read-option quote= and if not, --read-option multiline=true."
            )


def read_lines(
    read: Callable[[int], Sample], name: str, encoding: str | None
) -> tuple[Sample, Decoded]:
    """A sample of several whole lines, however long they are."""
    for size in (SAMPLE_BYTES, 4 * SAMPLE_BYTES, limits.MOST_LINE_BYTES + SAMPLE_BYTES):
        sample = read(size)
        decoded = decode(sample, encoding, name)
        ends = max(decoded.text.count("\n"), decoded.text.count("\r"))
        if sample.is_whole or ends >= _LEAST_LINES:
            break
    longest = max(map(len, sample.content.splitlines()), default=0)
    if longest > limits.MOST_LINE_BYTES:
        raise DataError(
            f"{name} has a line of over {limits.MOST_LINE_BYTES >> 20} MB, which is the limit. "
            "Is it a table with a row on each line?"
        )
    return sample, decoded
