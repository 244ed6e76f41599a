"""From a path to a plan for reading it."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from kmpp_spark.arrow.files import Files, local_path
from kmpp_spark.core.errors import DataError, ParamError, counted
from kmpp_spark.job.detection import limits
from kmpp_spark.job.detection.arrays import read_array
from kmpp_spark.job.detection.columns import TextColumn, fold
from kmpp_spark.job.detection.encodings import decode
from kmpp_spark.job.detection.formats import FAMILIES, detect_format, format_by_name
from kmpp_spark.job.detection.hints import Hints
from kmpp_spark.job.detection.json_files import JsonLayout, detect_json, read_json
from kmpp_spark.job.detection.listing import InputFile, Listing
from kmpp_spark.job.detection.outline import NoRowsError
from kmpp_spark.job.detection.samples import read_sample
from kmpp_spark.job.detection.text_tables import (
    SAMPLE_BYTES,
    TextTable,
    detect_text_table,
    read_lines,
)
from kmpp_spark.job.detection.workbooks import read_workbook

_OPENING_BYTES = 1 << 16


@dataclass(frozen=True)
class Plan:
    format: str
    listing: Listing
    notes: list[str]
    # For Spark's own reader of the format.
    options: Mapping[str, str] = field(default_factory=dict)
    # Text files, in groups that are written alike.
    text_groups: list[tuple[TextTable, list[InputFile]]] = field(default_factory=list)
    json_layout: JsonLayout | None = None
    nanosecond_columns: list[str] = field(default_factory=list)
    # All the rows, if they came through the driver, and a workbook's columns.
    rows: pa.Table | None = None
    columns: list[TextColumn] = field(default_factory=list)

    @property
    def description(self) -> str:
        details = [table.description for table, _ in self.text_groups[:1]]
        return ", ".join([self.format, counted(len(self.listing.files), "file"), *details])


def make_plan(
    files: Files, listing: Listing, format: str | None, options: Mapping[str, str]
) -> Plan:
    listing, notes = _data_files(listing, format)
    first = listing.files[0]
    format = format or detect_format(first.name, read_sample(files, first, _OPENING_BYTES))
    plan = Plan(format, listing, notes)
    family = FAMILIES.get(format, format)
    if family == "csv":
        return _plan_text(files, plan, Hints.parse(options, for_workbook=False))
    if family == "json":
        return _plan_json(files, plan, options)
    if family == "xlsx":
        return _plan_workbooks(files, plan, Hints.parse(options, for_workbook=True))
    if family == "npy":
        if options:
            raise ParamError("A .npy file takes no --read-option.")
        return replace(plan, rows=_through_driver(files, plan, ".npy", read_array))
    if family == "libsvm":
        _, decoded = read_lines(partial(read_sample, files, first), first.name, None)
        if " 0:" in decoded.text:
            raise DataError(f"{first.name} counts its features from 0, but LIBSVM counts from 1.")
    if family == "parquet" and (names := _nanosecond_columns(first)):
        notes.append(f"Spark holds times to the microsecond, so {', '.join(names)} is cut to that.")
        plan = replace(plan, nanosecond_columns=names)
    return replace(plan, options=options)


def _nanosecond_columns(file: InputFile) -> list[str]:
    """pandas writes these by default, and Spark refuses a file that has one."""
    path = local_path(file.path)
    # A file that is damaged, or out of this machine's reach, is for Spark to judge.
    with suppress(OSError, pa.ArrowException):
        columns = pq.read_metadata(path).schema if path else []
        return [one.path for one in columns if "timeUnit=nanoseconds" in str(one.logical_type)]
    return []


def _data_files(listing: Listing, format: str | None) -> tuple[Listing, list[str]]:
    """Leaves out empty files, and those that are not of the kind that most bytes are."""

    def kind(file: InputFile) -> str | None:
        named = format_by_name(file.name)
        # A text file beside CSV files is more likely a read-me than a part of the table.
        return named if named == "text" else FAMILIES.get(named or "", named)

    sizes: Counter[str | None] = Counter()
    for file in listing.files:
        sizes[kind(file)] += file.size
    tables = {one for one in sizes if one not in (None, "text") and sizes[one]}
    wanted = format if format == "text" else FAMILIES.get(format or "", format)
    if wanted not in sizes or wanted is None:
        if len(tables) > 1:
            raise DataError(
                f"The input mixes {' and '.join(sorted(map(str, tables)))} files. "
                "Choose with --format or a glob."
            )
        wanted = tables.pop() if tables else sizes.most_common(1)[0][0]
    others = [file.name for file in listing.files if kind(file) != wanted and file.size]
    kept = [file for file in listing.files if kind(file) == wanted and file.size]
    if not kept:
        raise DataError(f"The input's {wanted} files are empty, so there are no rows to cluster.")
    note = f"Left out {counted(len(others), 'file')} of another kind: {', '.join(others[:5])}."
    return replace(listing, files=kept), [note] if others else []


def _plan_text(files: Files, plan: Plan, hints: Hints) -> Plan:
    """Each file's opening is checked, as the same names may come in another order."""
    groups: list[tuple[TextTable, list[InputFile]]] = []
    preferred = {"tsv": "\t"}.get(plan.format)
    empty: DataError | None = None
    for file in plan.listing.files:
        if groups:
            opening = decode(read_sample(files, file, _OPENING_BYTES), hints.encoding, file.name)
            alike = [
                number
                for number, (table, _) in enumerate(groups)
                if table.encoding == opening.encoding and opening.text.startswith(table.opening)
            ]
            if alike:
                table, members = groups[alike[0]]
                if table.has_footer and file.size <= SAMPLE_BYTES:
                    # Each file's totals are its own.
                    own = detect_text_table(partial(read_sample, files, file), file.name, hints)
                    added = [row for row in own.other_rows if row not in table.other_rows]
                    table = replace(table, other_rows=table.other_rows + added)
                groups[alike[0]] = (table, members)
                members.append(file)
                continue
        try:
            table = detect_text_table(
                partial(read_sample, files, file), file.name, hints, preferred
            )
        except NoRowsError as error:
            empty = error
            continue
        if groups:
            _check_alike(table.columns, file, groups[0][0].columns, groups[0][1][0])
        groups.append((table, [file]))
    if empty and not groups:
        raise empty
    groups = [(_for_all(table, members, hints), members) for table, members in groups]
    notes = dict.fromkeys(note for table, _ in groups for note in table.notes)
    return replace(plan, text_groups=groups, notes=[*plan.notes, *list(notes)[:5]])


def _for_all(table: TextTable, members: list[InputFile], hints: Hints) -> TextTable:
    if table.is_whole and len(members) == 1:
        return table
    # Cells may span lines where the sample did not look. Allowing for that keeps Spark from
    # splitting a file, which costs little if the file is small.
    are_small = max(file.size for file in members) < 32 * SAMPLE_BYTES
    multiline = table.multiline or (are_small and hints.multiline is None)
    return replace(table, multiline=multiline, is_whole=False)


def _check_alike(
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


def _plan_json(files: Files, plan: Plan, options: Mapping[str, str]) -> Plan:
    named = {key: value for key, value in options.items() if key.lower() in ("encoding", "charset")}
    encoding, first = Hints.parse(named, for_workbook=False).encoding, plan.listing.files[0]
    decoded = decode(read_sample(files, first, SAMPLE_BYTES), encoding, first.name)
    if decoded.is_guess:
        plan.notes.append(f"{first.name} is not UTF-8, and is read as {decoded.encoding}.")
    layout = detect_json(decoded)
    # Spark takes one layout for all files, and would read only the first value of any other.
    openings = (read_sample(files, file, 256).content for file in plan.listing.files)
    are_alike = len({opening.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] for opening in openings}) == 1
    if layout.suits_spark and are_alike:
        others = {key: value for key, value in options.items() if key not in named}
        return replace(plan, json_layout=layout, options=others)
    if len(options) > len(named):
        raise ParamError("This JSON is read on the driver, where the only option is encoding.")
    limits.check_driver_size(sum(file.size for file in plan.listing.files), "JSON of this kind")
    tables = []
    for file in plan.listing.files:
        sample = read_sample(files, file, limits.MOST_DRIVER_BYTES)
        limits.check_driver_size(len(sample.content) + (not sample.is_whole), "JSON of this kind")
        tables.append(read_json(decode(sample, encoding, file.name).text, file.name))
    return replace(plan, rows=_stacked(plan.listing, tables))


def _plan_workbooks(files: Files, plan: Plan, hints: Hints) -> Plan:
    columns: list[TextColumn] = []

    def read(content: bytes, name: str) -> pa.Table:
        table, grid = read_workbook(content, name, hints)
        plan.notes.extend(note for note in grid.notes if note not in plan.notes)
        columns[:] = columns or grid.columns
        return table

    return replace(plan, rows=_through_driver(files, plan, ".xlsx", read), columns=columns)


def _through_driver(
    files: Files, plan: Plan, what: str, read: Callable[[bytes, str], pa.Table]
) -> pa.Table:
    listed = plan.listing.files
    limits.check_driver_size(sum(file.size for file in listed), what)
    most = limits.MOST_DRIVER_BYTES
    return _stacked(
        plan.listing, [read(read_sample(files, file, most).content, file.name) for file in listed]
    )


def _stacked(listing: Listing, tables: list[pa.Table]) -> pa.Table:
    """The files' tables as one, with the columns that their folders' names give."""
    for number, file in enumerate(listing.files):
        for name, value in listing.partition_of(file).items():
            if fold(name) not in map(fold, (table := tables[number]).column_names):
                tables[number] = table.append_column(name, pa.repeat(value, len(table)))
    if len({frozenset(table.column_names) for table in tables}) > 1:
        raise DataError("The input's files have different columns.")
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise DataError(f"The input's files have columns of different types: {error}") from None
