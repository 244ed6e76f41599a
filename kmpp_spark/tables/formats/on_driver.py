"""Reads files that Spark cannot, and stacks them as one table."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from kmpp_spark.arrow.files import Files
from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.folders import folder_columns
from kmpp_spark.tables.files.listing import InputFile, Listing
from kmpp_spark.tables.files.samples import Sample, read_sample
from kmpp_spark.tables.formats.arff import read_arff
from kmpp_spark.tables.formats.json_files import read_records, table_of
from kmpp_spark.tables.formats.npy import read_array
from kmpp_spark.tables.formats.xlsx import read_workbook
from kmpp_spark.tables.text.columns import TextColumn, united_columns
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.text_files import check_alike


def read_arrays(files: Files, listing: Listing) -> pa.Table:
    tables = [read_array(whole.content, file.name) for file, whole in _each(files, listing, ".npy")]
    return _stacked(listing, tables)


def read_cells(
    files: Files, listing: Listing, format: str, hints: Hints, notes: list[str]
) -> tuple[pa.Table, list[TextColumn]]:
    """Workbooks or ARFF files. Adds to `notes`."""
    tables, columns = [], list[TextColumn]()
    for file, whole in _each(files, listing, f".{format}"):
        if format == "arff":
            table, own = read_arff(_text(whole, hints.encoding, file, notes), file.name, hints)
        else:
            table, grid = read_workbook(whole.content, file.name, hints)
            own = grid.columns
            notes.extend(grid.notes)
        if columns:
            check_alike(own, file, columns, listing.files[0])
        columns = list(united_columns(columns + own).values())
        tables.append(table)
    return _stacked(listing, tables), columns


def read_json(
    files: Files, listing: Listing, encoding: str | None, what: str, notes: list[str]
) -> pa.Table:
    by_file = [
        read_records(_text(whole, encoding, file, notes), file.name)
        for file, whole in _each(files, listing, what)
    ]
    table = table_of([record for records in by_file for record in records])
    return _with_folders(table, listing, list(map(len, by_file)))


def _each(files: Files, listing: Listing, what: str) -> Iterator[tuple[InputFile, Sample]]:
    limits.check_driver_size(sum(file.size for file in listing.files), what)
    for file in listing.files:
        whole = read_sample(files, file, limits.MOST_DRIVER_BYTES)
        limits.check_driver_size(len(whole.content) + (not whole.is_whole), what)
        yield file, whole


def _text(whole: Sample, encoding: str | None, file: InputFile, notes: list[str]) -> str:
    decoded = decode(whole, encoding, file.name)
    notes.extend(decoded.notes)
    return decoded.text


def _stacked(listing: Listing, tables: list[pa.Table]) -> pa.Table:
    names, listed = tables[0].column_names, listing.files
    for file, table in zip(listed, tables, strict=True):
        if set(table.column_names) != set(names):
            raise DataError(f"{file.name} and {listed[0].name} have different columns.")
    schema = pa.schema((name, _wider(name, [one[name].type for one in tables])) for name in names)
    whole = pa.concat_tables(table.select(names).cast(schema, safe=False) for table in tables)
    return _with_folders(whole, listing, list(map(len, tables)))


def _wider(name: str, kinds: Sequence[pa.DataType]) -> pa.DataType:
    if len(set(kinds)) == 1:
        return kinds[0]
    if all(map(pa.types.is_list, kinds)):
        return pa.list_(_wider(name, [kind.value_type for kind in kinds]))
    if all(map(pa.types.is_integer, kinds)):
        return pa.int64()
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        return pa.float64()
    raise DataError(f"The input's files disagree on the type of column {name!r}.")


def _with_folders(table: pa.Table, listing: Listing, lengths: list[int]) -> pa.Table:
    """The last columns are the folders', as text."""
    for column in folder_columns(listing):
        values = (pa.scalar(column.value_in(listing, file), pa.string()) for file in listing.files)
        runs = [pa.repeat(value, length) for value, length in zip(values, lengths, strict=True)]
        table = table.append_column(column.name, pa.chunked_array(runs))
    return table
