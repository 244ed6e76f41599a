"""From a path to a plan for reading it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import pyarrow as pa

from kmpp_spark.arrow.files import Files, join
from kmpp_spark.core.errors import DataError, ParamError, counted
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.listing import FEW_FILES, InputFile, Listing
from kmpp_spark.tables.files.samples import OPENING_BYTES, read_chunks, read_sample
from kmpp_spark.tables.formats import on_driver
from kmpp_spark.tables.formats.json_files import JsonLayout, detect_json, is_one_utf8_array
from kmpp_spark.tables.formats.recognition import FAMILIES, detect_format, format_by_name
from kmpp_spark.tables.text.columns import TextColumn
from kmpp_spark.tables.text.findings import Findings
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.text_files import TextGroup, group_text_files, presumed_group
from kmpp_spark.tables.text.text_tables import SAMPLE_BYTES, read_lines

# Beside tables of another kind, these are more likely a read-me or a copy than a part.
_MINOR_KINDS = (None, "text", "arff")
_ENCODING_KEYS = ("encoding", "charset")


@dataclass(frozen=True)
class Plan:
    format: str
    files: Files
    listing: Listing
    notes: list[str]
    # Makes the plan anew, with what a pass over all rows has shown.
    revised: Callable[[Findings], "Plan"]
    # Whether it rests on samples that the other rows may yet contradict.
    is_provisional: bool = False
    # For Spark's own reader of the format.
    options: Mapping[str, str] = field(default_factory=dict)
    # Text files, in groups that are written alike.
    text_groups: list[TextGroup] = field(default_factory=list)
    json_layout: JsonLayout | None = None
    # All the rows, if they came through the driver, and their columns if all cells are text.
    rows: pa.Table | None = None
    columns: list[TextColumn] = field(default_factory=list)

    @property
    def description(self) -> str:
        details = [table.description for table, _ in self.text_groups[:1]]
        return ", ".join([self.format, counted(len(self.listing.files), "file"), *details])


def make_plan(
    files: Files,
    listing: Listing,
    format: str | None,
    options: Mapping[str, str],
    later: Findings | None = None,
) -> Plan:
    revised = partial(make_plan, files, listing, format, options)
    listing, notes = _data_files(_rebased(files, listing, options), format)
    first = listing.files[0]
    if format is None:
        opening = read_sample(files, first, OPENING_BYTES)
        format = detect_format(first.name, opening, _encoding_in(options))
        # Options for a text table say that it is to be read as one.
        format = "text" if format == "arff" and set(options) - {"encoding", "missing"} else format
    plan = Plan(format, files, listing, notes, revised)
    family = FAMILIES.get(format, format)
    if family == "csv":
        return _plan_text(plan, Hints.parse(options, for_workbook=False), later)
    if family == "json":
        return _plan_json(plan, options, later)
    if family in ("xlsx", "arff"):
        hints = Hints.parse(options, for_workbook=family == "xlsx")
        rows, columns = on_driver.read_cells(files, listing, family, hints, notes)
        return replace(plan, rows=rows, columns=columns)
    if family == "npy":
        if options:
            raise ParamError("A .npy file takes no --read-option.")
        return replace(plan, rows=on_driver.read_arrays(files, listing))
    if family == "libsvm":
        _, decoded = read_lines(partial(read_sample, files, first), first.name, None)
        if " 0:" in decoded.text:
            raise DataError(f"{first.name} counts its features from 0, but LIBSVM counts from 1.")
    return replace(plan, options=options)


def _encoding_in(options: Mapping[str, str]) -> str | None:
    named = {key: value for key, value in options.items() if key.lower() in _ENCODING_KEYS}
    return Hints.parse(named, for_workbook=False).encoding


def _rebased(files: Files, listing: Listing, options: Mapping[str, str]) -> Listing:
    """Spark's option basePath makes columns of the folders above the input too."""
    for base in (files.qualify(path) for key, path in options.items() if key.lower() == "basepath"):
        if listing.base.startswith(join(base, "")):
            return replace(listing, base=base)
    return listing


def _data_files(listing: Listing, format: str | None) -> tuple[Listing, list[str]]:
    """Leaves out empty files, and those that are not of the kind that most bytes are."""

    def kind(named: str | None) -> str | None:
        return named if named == "text" else FAMILIES.get(named or "", named)

    by_kind = defaultdict(list)
    for file in listing.files:
        by_kind[kind(format_by_name(file.name))].append(file)
    sizes = {one: sum(file.size for file in own) for one, own in by_kind.items()}
    tables = {one for one in sizes if one not in _MINOR_KINDS and sizes[one]}
    wanted = kind(format)
    if wanted not in sizes or wanted is None:
        if len(tables) > 1:
            raise DataError(
                f"The input mixes {' and '.join(sorted(map(str, tables)))} files. "
                "Choose with --format or a glob."
            )
        wanted = tables.pop() if tables else max(sizes, key=sizes.__getitem__)
    kept = [file for file in by_kind.pop(wanted) if file.size]
    others = [file.name for own in by_kind.values() for file in own if file.size]
    if not kept:
        raise DataError(f"The input's {wanted} files are empty, so there are no rows to cluster.")
    note = f"Left out {counted(len(others), 'file')} of another kind: {', '.join(others[:5])}."
    return replace(listing, files=kept), [note] if others else []


def _plan_text(plan: Plan, hints: Hints, later: Findings | None) -> Plan:
    given = (plan.files, plan.listing.files, hints)
    presumed = presumed_group(*given) if later is None else []
    groups = presumed or group_text_files(*given, later or Findings())
    notes = list(dict.fromkeys(note for table, _ in groups for note in table.notes))
    more = [f"There are {len(notes) - 5:,} more such notes on other files."] * (len(notes) > 5)
    return replace(
        plan,
        text_groups=groups,
        notes=[*plan.notes, *notes[:5], *more],
        is_provisional=later is None and not all(table.is_whole for table, _ in groups),
    )


def _plan_json(plan: Plan, options: Mapping[str, str], later: Findings | None) -> Plan:
    files, listed, encoding = plan.files, plan.listing.files, _encoding_in(options)
    others = {key: value for key, value in options.items() if key.lower() not in _ENCODING_KEYS}
    sample = read_sample(files, listed[0], SAMPLE_BYTES)
    layout = detect_json(decode(sample, encoding, listed[0].name))
    # A pass over all lines checks the other files.
    checked = listed[:FEW_FILES] if is_read_by_lines(layout, options) else listed
    unfit = later.unfit_json if later else unfit_json(files, checked, layout)
    if unfit is None:
        return replace(plan, json_layout=layout, options=others)
    if others:
        raise ParamError("This JSON is read on the driver, where the only option is encoding.")
    return replace(plan, rows=on_driver.read_json(files, plan.listing, encoding, unfit, plan.notes))


def is_read_by_lines(layout: JsonLayout, options: Mapping[str, str]) -> bool:
    return not layout.is_array and not {"multiline", "linesep"} & set(map(str.lower, options))


def unfit_json(files: Files, listed: list[InputFile], layout: JsonLayout) -> str | None:
    """What keeps Spark from reading these files, which it takes to have one layout."""
    if not layout.suits_spark:
        return "JSON of this kind"
    for file in listed:
        opening = read_sample(files, file, 256).content.lstrip(b"\xef\xbb\xbf \t\r\n")
        if opening[:1] not in (b"[" if layout.is_array else b"{", b""):
            return f"JSON files of different layouts, such as {file.name}"
        if layout.is_array and not is_one_utf8_array(read_chunks(files, file)):
            return f"{file.name}, which is more than one JSON array in UTF-8"
    return None
