"""How the lines of a text table are cut into cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from kmpp_spark.tables.files.limits import MOST_LINE_BYTES
from kmpp_spark.tables.text.header import Row
from kmpp_spark.tables.text.hints import SPACES, Hints
from kmpp_spark.tables.text.numbers import looks_missing, looks_numeric
from kmpp_spark.tables.text.outline import outline

# A delimiter that no text has, for a table of one column.
NO_DELIMITER = "\x1f"
# In order of preference. Commas and spaces come late, as they also occur inside cells.
_DELIMITERS = ("\t", ";", "|", ",", SPACES, NO_DELIMITER)
_JUDGED_ROWS = 120
_JUDGED_CHARACTERS = 1 << 16


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str = '"'
    # What comes before a quote inside a quoted cell. Mostly that is another quote.
    escape: str = '"'
    # Lines that begin with this are passed over.
    comment: str = ""
    # Whether spaces may come between a delimiter and the quote that opens a cell.
    padded_quotes: bool = False
    # Where tabs are doubled to line cells up: a longer row loses its empty cells if that leaves
    # this many.
    squeezed_to: int = 0

    @property
    def word_pattern(self) -> str:
        """One cell between spaces, in Python and in Java."""
        quote = re.escape(self.quote)
        quoted = f"{quote}[^{quote}]*{quote}(?![^ \t])|" if quote else ""
        return f"{quoted}[^ \t\ufeff]+"

    def split(self, text: str, most: int | None = None) -> list[Row]:
        """The rows. An empty line or a comment is a row with no cells."""
        lines = (
            "\n" if self.comment and line.startswith(self.comment) else line
            for line in io.StringIO(text, newline="")
        )
        if self.delimiter == SPACES:
            find = re.compile(self.word_pattern).findall
            words = (find(line.rstrip("\r\n")) for line in islice(lines, most))
            return [[self._unquoted(word) for word in row] for row in words]
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MOST_LINE_BYTES))
        reader = csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote or None,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            escapechar=None if self.escape in ('"', self.quote) else self.escape,
            skipinitialspace=self.padded_quotes,
        )
        return [self._squeezed(row) for row in islice(reader, most)]

    def _squeezed(self, row: Row) -> Row:
        if not 0 < self.squeezed_to < len(row):
            return row
        filled = [cell for cell in row if cell]
        return filled if len(filled) == self.squeezed_to else row

    def _unquoted(self, word: str) -> str:
        return word[1:-1] if len(word) > 1 and word[0] == word[-1] == self.quote else word


def detect_dialect(text: str, hints: Hints, more: str = "") -> Dialect:
    """`more` has lines from beyond the sample."""
    declared = re.match(r'(?i)"?sep=(.)"?[\r\n]', text)
    delimiter = hints.delimiter or (declared and declared[1]) or _fittest(text, hints)
    return _dialect_with(delimiter, f"{text}\n{more}" if more else text, hints)


def _fittest(text: str, hints: Hints) -> str:
    # Enough whole lines to judge by, however long they are.
    first_lines = re.match(r"(?:[^\r\n]*[\r\n]+){0,6}", text)
    reach = max(_JUDGED_CHARACTERS, first_lines.end() if first_lines else 0)
    start = text if len(text) <= reach else whole_lines(text[:reach])
    present = [one for one in _DELIMITERS if one in start or one == NO_DELIMITER]
    return max(present, key=lambda one: _fitness(_dialect_with(one, text, hints), start, hints))


def whole_lines(text: str) -> str:
    return text[: max(text.rfind("\n"), text.rfind("\r")) + 1]


def _dialect_with(delimiter: str, text: str, hints: Hints) -> Dialect:
    edge = re.escape(delimiter)
    quote = '"' if hints.quote is None else hints.quote
    if hints.quote is None and '"' not in text and re.match(f"'[^'\r\n]*'{edge}'", text):
        quote = "'"
    # Spark's own writer puts a backslash before a quote. A Windows path may end in one, though.
    backslashed = re.search(rf'\\"([^{edge}\r\n"]|"[{edge}\r\n])', text) is not None
    padded = bool(quote) and re.search(f"{edge} +{re.escape(quote)}", text) is not None
    dialect = Dialect(delimiter, quote, hints.escape or ("\\" if backslashed else quote or '"'))
    dialect = replace(dialect, padded_quotes=padded and delimiter != SPACES)
    if delimiter == "\t" and re.search(r"(?m)\t\t|\t\r?$", text):
        dialect = replace(dialect, squeezed_to=_width_between_doubled_tabs(dialect.split(text)))
    if hints.comment is not None:
        return replace(dialect, comment=hints.comment)
    # A single line that begins with % is more likely a header.
    signs = "#%" if len(re.findall(r"(?:\A|[\r\n])%", text)) > 1 else "#"
    return replace(dialect, comment=next((s for s in signs if _has_comments(dialect, text, s)), ""))


def _width_between_doubled_tabs(rows: list[Row]) -> int:
    """The length of the full rows, if longer ones come to that without their empty cells."""
    # The first row with numbers may be a header of years, above rows that all end in a tab.
    with_numbers = [row for row in rows if any(map(looks_numeric, row))][1:]
    full = Counter(len(row) for row in with_numbers if all(row))
    width = max(full, key=full.__getitem__, default=0)
    is_longer = [len(row) > width and sum(map(bool, row)) == width for row in rows]
    # A header as long as those rows names the empty cells too.
    is_named = any(len(row) > width and all(row) for row in rows[:1])
    return width if any(is_longer) and not is_named else 0


def _has_comments(dialect: Dialect, text: str, sign: str) -> bool:
    """Whether the lines that begin with a sign are remarks, and neither rows nor the header."""
    marked = re.findall(rf"(?:\A|(?<=[\r\n])){sign}[^\r\n]*", text)
    plain = re.findall(rf"(?:\A|(?<=[\r\n]))[^{sign}\r\n][^\r\n]*", text[:_JUDGED_CHARACTERS])[:20]
    if not marked or not plain:
        return False
    rows = dialect.split("\n".join(plain))
    typical = rows[len(rows) // 2]
    width, pairs = len(typical), zip(rows[0], typical, strict=False)
    has_own_header = any(
        looks_numeric(below) and not looks_numeric(top) and not looks_missing(top)
        for top, below in pairs
    )
    for row in dialect.split("\n".join(marked)):
        cells = row[1:] if row[0] == sign and dialect.delimiter == SPACES else row
        is_row = any(map(looks_numeric, cells)) or looks_missing(row[0])
        if len(cells) == width and (is_row or not has_own_header):
            return False
    return True


def _fitness(dialect: Dialect, text: str, hints: Hints) -> tuple[bool | float, ...]:
    rows = dialect.split(text, _JUDGED_ROWS + (hints.skip or 0))
    if not any(any(row) for row in rows[hints.skip or 0 :]):
        return ()
    found = outline(rows, hints, is_whole=False)
    is_cut = found.width > 1 and dialect.delimiter != SPACES
    if is_cut and not found.numeric:
        # Spaces would find the numbers in 13 p, and the wrong rows around them.
        found = outline(rows, replace(hints, flags=True), is_whole=False)
    splits = found.width > 1 or dialect.delimiter == NO_DELIMITER
    usable = splits and bool(found.numeric)
    # Spaces cut a header of any dialect into some number of words, so that proves less.
    names = [] if found.header is None else rows[found.header]
    has_header = len(names) == found.width and (dialect.delimiter != SPACES or found.all_numeric)
    if not usable:
        is_named = has_header and not any(map(looks_numeric, re.split(r"\W+", " ".join(names))))
        if is_cut and is_named and found.regularity == 1:
            # A table of categories. Spaces would find numbers in levels such as "18 to 24".
            return (True, True, False, False, True)
        return (False, is_cut, found.regularity)
    return (True, found.regularity >= 0.6, has_header, found.all_numeric, found.regularity > 0.9)
