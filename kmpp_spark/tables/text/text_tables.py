"""All that Spark must be told to read a text table, found from a sample of it."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from kmpp_spark.core.errors import DataError, counted
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.encodings import Decoded, decode
from kmpp_spark.tables.files.samples import Sample
from kmpp_spark.tables.text.columns import TextColumn, describe_columns, name_columns, vector_places
from kmpp_spark.tables.text.dialects import NO_DELIMITER, Dialect, detect_dialect, whole_lines
from kmpp_spark.tables.text.findings import Findings
from kmpp_spark.tables.text.header import Row, is_blank, is_word, may_name_too, names_years
from kmpp_spark.tables.text.hints import SPACES, Hints
from kmpp_spark.tables.text.numbers import looks_numeric
from kmpp_spark.tables.text.outline import NoRowsError, Outline, outline
from kmpp_spark.tables.text.vectors import looks_like_vector, mask_vectors

SAMPLE_BYTES = 1 << 20
# Java reads 30d, 5F and Infinity as numbers.
JAVA_LETTERS = "dDfF"
_LEAST_LINES = 12
_NOTHING = Findings()
SWALLOWED = (
    "A quoted cell spans what look like rows. If its quote is a stray one, give --read-option "
    "quote= and if not, --read-option multiline=true. It begins "
)
_DELIMITER_NAMES = {"\t": "tabs", SPACES: "spaces", NO_DELIMITER: "nothing"}


@dataclass(frozen=True)
class Grid:
    """A table within rows of cells, be they a text file's or a sheet's."""

    columns: list[TextColumn]
    outline: Outline
    body: list[Row]
    notes: list[str]


@dataclass(frozen=True)
class TextTable:
    encoding: str
    dialect: Dialect
    columns: list[TextColumn]
    number_columns: int
    # Whether the first line is no row. Spark can pass over that one by its place.
    skips_first_line: bool
    # Titles, the header, units and totals. Spark drops these by their cells.
    other_rows: list[Row]
    # Whether `other_rows` has all that comes before the table, as no row could be like it.
    opening_is_distinct: bool
    has_footer: bool
    multiline: bool
    # Whether the user has left it to us to tell a cell that spans lines from a stray quote.
    doubts_quotes: bool
    # Whether it is only by the sample that some lines are comments.
    doubts_comments: bool
    ends_lines_in_cr: bool
    is_whole: bool
    # The text down to the end of the header. A file that begins alike is written alike.
    opening: str
    notes: list[str]
    # Whether its small files are only presumed to be alike, so that the reading must check them.
    is_presumed: bool = False

    @property
    def has_plain_lines(self) -> bool:
        """Whether each line can be told to be a row, and be parsed, by itself."""
        dialect = self.dialect
        is_lines = self.encoding == "utf-8" and not self.multiline and not self.has_footer
        is_cut_plainly = dialect.delimiter not in SPACES + JAVA_LETTERS and not dialect.squeezed_to
        return is_lines and is_cut_plainly and self.opening_is_distinct

    @property
    def description(self) -> str:
        delimiter = self.dialect.delimiter
        decimals = {column.style.decimal for column in self.columns if column.has_fractions}
        return (
            f"{self.encoding}, cells parted by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))}"
            + ", decimal commas" * ("," in decimals)
        )


def find_grid(
    rows: list[Row], hints: Hints, is_whole: bool, delimiter: str | None, later: Findings = _NOTHING
) -> Grid:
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
    names = name_columns(header, body, found.width)
    columns = describe_columns(names, body, hints, delimiter, later.cells)

    top = found.start if found.header is None else found.header
    outside = {
        "above the table": rows[hints.skip or 0 : top],
        "of units": rows[top + 1 : found.start],
        "below the table": rows[found.end :],
    }
    notes = [
        left_out_note(own, what) for what, own in outside.items() if not all(map(is_blank, own))
    ]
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
    if header and (words := list(takewhile(lambda row: may_name_too(row, found.numeric), body))):
        advice = _second_header_advice(words[-1], rows, found)
        columns = [replace(column, advice=advice) for column in columns]
    elif header and len(body) > 2 and names_years(body[0], body[1:], found.numeric):
        notes.append(f"{_second_header_advice(body[0], rows, found)}.")
    return Grid(columns, found, body, notes)


def _second_header_advice(row: Row, rows: list[Row], found: Outline) -> str:
    return (
        f"If {' '.join(row)[:60]!r} is a second header row, give "
        f"--read-option skip={rows.index(row, found.start)}"
    )


def left_out_note(rows: list[Row], what: str) -> str:
    texts = [" ".join(row).strip() for row in rows if not is_blank(row)]
    return f"Left out {counted(len(texts), 'row')} {what}: {texts[0][:60]!r}."


def detect_text_table(
    read: Callable[[int], Sample],
    name: str,
    hints: Hints,
    later: Findings = _NOTHING,
    place: str = "",
) -> TextTable:
    """`read` gives the file's first so many bytes."""
    sample, decoded = read_lines(read, name, hints.encoding, later.undecodable.get(place, b""))
    text = decoded.text if sample.is_whole else whole_lines(decoded.text)
    dialect = detect_dialect(text, hints, later.lines)
    rows = dialect.split(text)
    if not sample.is_whole and len(rows) > 2:
        # The sample may have ended inside a quoted cell.
        rows.pop()
    grid = find_grid(rows, hints, sample.is_whole, dialect.delimiter, later)
    found = grid.outline
    notes = grid.notes + decoded.notes
    if dialect.squeezed_to:
        notes.append("Where a row has too many cells, its doubled tabs count as one.")
    spans_lines = any("\n" in joined or "\r" in joined for joined in map("".join, rows))
    doubts_quotes = hints.multiline is None and hints.quote is None
    if spans_lines and doubts_quotes:
        _check_no_row_is_swallowed(rows, dialect.delimiter, found)
    skips_first_line = found.start > 0 and not is_blank(rows[0])
    above = [row for row in rows[: found.start] if not is_blank(row)]
    is_distinct = all(
        _is_unlike_data(row, grid) for row in mask_vectors(above, vector_places(grid.columns))
    )
    by_cells = above if is_distinct else above[skips_first_line:]
    if not is_distinct and (twins := [row for row in by_cells if row in grid.body]):
        raise DataError(
            f"The row {' '.join(twins[0])[:60]!r} is both above the table and in it, and Spark "
            "cannot leave out the one alone. Remove it from the file."
        )
    return TextTable(
        decoded.encoding,
        dialect,
        grid.columns,
        len(found.numeric),
        skips_first_line,
        by_cells + [row for row in rows[found.end :] if not is_blank(row)],
        is_distinct,
        found.end < len(rows),
        spans_lines or later.spans_lines if hints.multiline is None else hints.multiline,
        doubts_quotes,
        bool(dialect.comment) and hints.comment is None,
        "\r" in text and "\n" not in re.sub(r'"[^"]*("|$)', "", text),
        sample.is_whole,
        _opening(text, rows[: found.start]),
        notes,
    )


def _is_unlike_data(row: Row, grid: Grid) -> bool:
    if len(row) != grid.outline.width or any(is_word(row[n]) for n in grid.outline.numeric):
        return True
    # Such as the 0,1,2,3,4 that pandas writes above unnamed floats.
    return sum(column.has_fractions for column in grid.columns) > 4 and "." not in "".join(row)


def _opening(text: str, rows: list[Row]) -> str:
    """The lines that these first rows take."""
    count = len(rows) + len(re.findall(r"\r\n?|\n", " ".join(map(" ".join, rows))))
    return "".join(islice(io.StringIO(text, newline=""), count))


def _check_no_row_is_swallowed(rows: list[Row], delimiter: str, found: Outline) -> None:
    """A stray quote opens a cell that runs on through the rows after it."""
    for cell in (cell for row in rows for cell in row if "\n" in cell or "\r" in cell):
        parts = re.split(f"[{re.escape(delimiter)}\r\n]", cell)
        has_numbers = sum(map(looks_numeric, parts)) >= max(1, len(found.numeric))
        has_cells = cell.count(delimiter) >= max(1, found.width - 1)
        if has_numbers and has_cells and not looks_like_vector(cell):
            raise DataError(SWALLOWED + " ".join(cell[:60].split()))


def read_lines(
    read: Callable[[int], Sample], name: str, encoding: str | None, later: bytes = b""
) -> tuple[Sample, Decoded]:
    """A sample of several whole lines, however long they are."""
    for size in (SAMPLE_BYTES, 4 * SAMPLE_BYTES, limits.MOST_LINE_BYTES + SAMPLE_BYTES):
        sample = read(size)
        decoded = decode(sample, encoding, name, later)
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
