"""Reads the table in an Excel workbook, on the driver."""

import datetime
import io
import warnings
import zipfile
from typing import Any

import pyarrow as pa

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, KmppError, ParamError, suggestion
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.text.columns import VECTORS
from kmpp_spark.tables.text.header import Row
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.outline import NoRowsError
from kmpp_spark.tables.text.text_tables import Grid, find_grid


class _Padded(str):
    """A stored 1.234 is no thousand. One more zero says so while the cells are being judged."""


def read_workbook(content: bytes, name: str, hints: Hints) -> tuple[pa.Table, Grid]:
    """Every cell as text, so that it is judged as a text table's would be."""
    sheets = _sheets(content, name, hints.sheet)
    grids = {}
    for title, rows in sheets.items():
        try:
            grids[title] = find_grid(rows, hints, is_whole=True, delimiter=",")
        except NoRowsError:
            continue
        except DataError as error:
            more = " Or choose another with --read-option sheet=NAME." * (len(sheets) > 1)
            raise DataError(f"On sheet {title!r}: {error}{more}") from None
    if len(grids) > 1:
        # A sheet of notes beside the table is no cause for doubt.
        grids = {title: grid for title, grid in grids.items() if _has_numbers(grid)}
        grids = {
            title: grid
            for title, grid in grids.items()
            if not any(_lists_columns(grid, other) for other in grids.values())
        } or grids
    if not grids:
        raise DataError(f"No sheet of {name} has a table of numbers, so there are no rows.")
    if len(grids) > 1:
        raise DataError(
            f"{name} has tables on the sheets {', '.join(map(repr, grids))}. "
            "Choose one with --read-option sheet=NAME."
        )
    ((title, grid),) = grids.items()
    if len(sheets) > 1:
        grid.notes.append(f"The table is on sheet {title!r} of {name}.")
    arrays = []
    for column, cells in zip(grid.columns, zip(*grid.body, strict=True), strict=True):
        if column.style.decimal == ".":
            cells = tuple(cell[:-1] if isinstance(cell, _Padded) else cell for cell in cells)
        arrays.append(pa.array([str(cell) or None for cell in cells], pa.string()))
    return pa.table(arrays, [column.name for column in grid.columns]), grid


def _has_numbers(grid: Grid) -> bool:
    return len(grid.body) > 1 and any(one.left_out in (None, VECTORS) for one in grid.columns)


def _lists_columns(grid: Grid, other: Grid) -> bool:
    """Whether a sheet has a row for each of another's columns, as a data dictionary has."""
    names = {fold(one.name) for one in other.columns}
    for cells in zip(*grid.body, strict=True):
        shared = len(names.intersection(map(fold, cells)))
        if shared > 1 and 2 * shared > max(len(names), len(cells)):
            return True
    return False


def _sheets(content: bytes, name: str, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.MOST_UNZIPPED_BYTES:
                raise _too_large(name)
        with warnings.catch_warnings():
            # It warns of every style and extension that it does not know.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if wanted is not None:
                chosen = [one for one in book.worksheets if one.title.lower() == wanted.lower()]
            if wanted is not None and not chosen:
                raise ParamError(
                    f"{name} has no sheet {wanted!r}.{suggestion(wanted, book.sheetnames)} "
                    f"Its sheets are {', '.join(map(repr, book.sheetnames))}."
                )
            return {sheet.title: _rows(sheet, name) for sheet in chosen}
    except KmppError:
        raise
    except Exception as error:
        # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl, each in its own way.
        raise DataError(f"{name} is damaged or is not an .xlsx workbook: {error}") from None


def _rows(sheet: Any, name: str) -> list[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows():
        texts = [_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        rows.append(texts)
        cells = max(cells, len(texts))
        if cells * len(rows) > limits.MOST_WORKBOOK_CELLS:
            raise _too_large(name)
    used = sorted({column for row in rows for column, text in enumerate(row) if text})
    return [[row[column] if column < len(row) else "" for column in used] for row in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is int and set(cell.number_format or "") == {"0"}:
        return f"{value:0{len(cell.number_format)}}"
    if (
        isinstance(value, float)
        and len(repr(value).partition(".")[2]) == 3
        and "e" not in repr(value)
    ):
        return _Padded(f"{value!r}0")
    return str(value)


def _too_large(name: str) -> DataError:
    return DataError(
        f"{name} is too large for the driver: the limits are {limits.MOST_WORKBOOK_CELLS:,} cells "
        f"on a sheet and {limits.MOST_UNZIPPED_BYTES >> 30} GB unzipped. Save it as CSV."
    )
