"""Sorts text files into groups that are written alike, and finds each file's totals."""

import io
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from kmpp_spark.arrow.files import Files
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.listing import FEW_FILES, InputFile
from kmpp_spark.tables.files.samples import (
    OPENING_BYTES,
    Sample,
    codec_suffix,
    read_ending,
    read_sample,
)
from kmpp_spark.tables.text.columns import TextColumn, vector_places
from kmpp_spark.tables.text.findings import Findings
from kmpp_spark.tables.text.header import Row, is_blank
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.outline import NoRowsError, end_of_table
from kmpp_spark.tables.text.text_tables import TextTable, detect_text_table, left_out_note
from kmpp_spark.tables.text.vectors import mask_vectors

TextGroup = tuple[TextTable, list[InputFile]]
_LAST_LINES = 40
_SMALL_BYTES = 1 << 20


def is_small(file: InputFile) -> bool:
    """Whether a task may hold it whole."""
    return file.size <= (OPENING_BYTES if codec_suffix(file.name) else _SMALL_BYTES)


def presumed_group(files: Files, listed: list[InputFile], hints: Hints) -> list[TextGroup]:
    """One group of many small files, if some of them are all alike and plain. Or else none."""
    small = list(filter(is_small, listed))
    if len(small) <= FEW_FILES:
        return []
    spread = set(small[:: -(-len(small) // FEW_FILES)])
    checked = [file for file in listed if file in spread or not is_small(file)]
    with suppress(DataError):
        (table, members), *_ = group_text_files(files, checked, hints, Findings())
        if members == checked and table.has_plain_lines:
            return [(replace(table, is_presumed=True), listed)]
    return []


def group_text_files(
    files: Files, listed: list[InputFile], hints: Hints, later: Findings
) -> list[TextGroup]:
    """Each file's opening is checked, as the same names may come in another order."""
    groups: list[TextGroup] = []
    empty: DataError | None = None
    packed_bytes = sum(file.size for file in listed if codec_suffix(file.name))
    for file in listed:
        read = partial(read_sample, files, file)
        opening = read(OPENING_BYTES)
        number = _group_of(file, opening, groups, hints, later)
        if number is None:
            try:
                table = detect_text_table(read, file.name, hints, later, file.place)
            except NoRowsError as error:
                empty = error
                continue
            if groups:
                check_alike(table.columns, file, groups[0][0].columns, groups[0][1][0])
            number = len(groups)
            groups.append((table, []))
        table, members = groups[number]
        table = replace(table, is_whole=table.is_whole and not members)
        members.append(file)
        # The end of a compressed file is reached only by unpacking all of it.
        is_in_reach = packed_bytes <= limits.MOST_DRIVER_BYTES or not codec_suffix(file.name)
        if not table.is_whole and (opening.is_whole or is_in_reach):
            table = _with_footer(table, opening, partial(read_ending, files, file))
        groups[number] = (table, members)
    if empty and not groups:
        raise empty
    return groups


def _group_of(
    file: InputFile, opening: Sample, groups: list[TextGroup], hints: Hints, later: Findings
) -> int | None:
    if not groups:
        return None
    own = decode(opening, hints.encoding, file.name, later.undecodable.get(file.place, b""))
    for number, (table, _) in enumerate(groups):
        if table.encoding == own.encoding and own.text.startswith(table.opening):
            return number
        # Guesses may differ between files, but a header's letters are the same bytes in each.
        header = table.opening.encode(table.encoding, "replace")
        if own.notes and not header.isascii() and opening.content.startswith(header):
            return number
    return None


def _with_footer(table: TextTable, opening: Sample, read_end: Callable[[], bytes]) -> TextTable:
    # The byte-order mark says how to decode the end.
    ending = opening.content if opening.is_whole else opening.content[:4] + read_end()
    text = ending.decode(table.encoding, "replace").lstrip("\ufeff").removeprefix(table.opening)
    lines = deque(io.StringIO(text, newline=""), _LAST_LINES)
    if not opening.is_whole:
        # It may be only a part of a line.
        lines.popleft()
    while table.dialect.quote and "".join(lines).count(table.dialect.quote) % 2 and table.multiline:
        lines.popleft()
    rows = table.dialect.split("".join(lines))
    filled = [n for n, row in enumerate(rows) if not is_blank(row)]
    plain = mask_vectors(rows, vector_places(table.columns))
    end = end_of_table(plain, filled, len(table.columns), table.number_columns)
    footer: list[Row] = [row for row in rows[end:] if not is_blank(row)]
    if not footer:
        return table
    notes = [*table.notes, left_out_note(footer, "below the table")]
    return replace(table, other_rows=table.other_rows + footer, has_footer=True, notes=notes)


def check_alike(
    columns: list[TextColumn], file: InputFile, first_columns: list[TextColumn], first: InputFile
) -> None:
    own, expected = (
        {fold(c.name) for c in some if not c.is_void} for some in (columns, first_columns)
    )
    if own != expected:
        raise DataError(
            f"{file.name} and {first.name} have different columns: only one of them has "
            f"{', '.join(map(repr, sorted(own ^ expected)[:5]))}."
        )
    decimals = {fold(column.name): column.style.decimal for column in first_columns}
    if any(one.has_fractions and one.style.decimal != decimals[fold(one.name)] for one in columns):
        raise DataError(f"{file.name} and {first.name} have different decimal signs.")
