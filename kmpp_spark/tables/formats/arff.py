"""Reads Weka's ARFF files, on the driver.

SciPy's reader is not used: it drops a row's extra cells unseen, and refuses string attributes,
accents and sparse rows.
"""

import re
from dataclasses import replace

import pyarrow as pa

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.text.columns import TextColumn, describe_columns, name_columns
from kmpp_spark.tables.text.hints import Hints

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_CELL = re.compile(rf"{_QUOTED}|%.*|[^\s,%]+|,(?=\s*,)")
_NUMBERS = ("numeric", "real", "integer")


def is_arff(text: str) -> bool:
    return re.match(r"(?i)(?:\s|%[^\r\n]*[\r\n])*@relation\s", text) is not None


def read_arff(text: str, name: str, hints: Hints) -> tuple[pa.Table, list[TextColumn]]:
    """Every cell as text, so that a bad one is judged as a text table's would be."""
    lines = enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1)
    names, kinds = [], []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if found := _ATTRIBUTE.match(line):
            names.append(_unquoted(found[1]))
            kinds.append(found[2])
    limits.check_columns(len(names))
    # What a sparse row leaves out is 0, or the first level.
    zeros = [_cells(kind[1:].partition("}")[0])[0] if kind[0] == "{" else "0" for kind in kinds]
    rows = []
    for number, line in lines:
        if line and not line.startswith("%"):
            row = _sparse_row(line, zeros) if line.startswith("{") else _cells(line)
            if len(row) != len(names):
                raise DataError(f"Line {number:,} of {name} does not fit its attributes.")
            rows.append(row)
    if not rows:
        raise DataError(f"{name} has no rows after @data, so there are no rows to cluster.")
    names = name_columns(names, rows, len(names))
    columns = [
        column if kind.lower().startswith(_NUMBERS) else replace(column, left_out=_described(kind))
        for column, kind in zip(
            describe_columns(names, rows, replace(hints, decimal="."), ","), kinds, strict=True
        )
    ]
    cells = ([None if cell == "?" else cell for cell in one] for one in zip(*rows, strict=True))
    return pa.table([pa.array(one, pa.string()) for one in cells], names), columns


def _cells(line: str) -> list[str]:
    found = (cell for cell in _CELL.findall(line) if not cell.startswith("%"))
    return ["?" if cell == "," else _unquoted(cell) for cell in found]


def _sparse_row(line: str, zeros: list[str]) -> list[str]:
    """Empty if the line is not a sparse row of these attributes."""
    inner, brace, _ = line[1:].rpartition("}")
    row, cells = list(zeros), _cells(inner)
    if not brace or len(cells) % 2:
        return []
    for index, cell in zip(cells[::2], cells[1::2], strict=True):
        if not index.isdecimal() or int(index) >= len(row):
            return []
        row[int(index)] = cell
    return row


def _unquoted(cell: str) -> str:
    return re.sub(r"""\\(['"\\%])""", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell


def _described(kind: str) -> str:
    return "nominal" if kind.startswith("{") else f"of type {kind.split()[0].lower()}"
