"""Finds a model's features by name, in whatever holds rows in plain Python."""

from collections.abc import Mapping, Sequence
from operator import eq
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, suggestion


def columns_named(given: Any, names: Sequence[str]) -> list[Any] | None:
    """A column for each name, or None if the values have no names and go by position."""
    if (table := table_names(given)) is not None:
        return [given[table[place]] for place in _places(table, names)]
    is_single = not sparse.issparse(given) and _as_record(given) is not None
    rows = [given] if is_single else given
    if not isinstance(rows, Sequence) or not rows or (first := _as_record(rows[0])) is None:
        return None
    if not isinstance(rows[0], Mapping) and _goes_by_position(list(first), names):
        return None
    keys, places, cells = list(first), _places(list(first), names), []
    for row in rows:
        if (record := _as_record(row)) is None:
            raise DataError("Some of the rows have names for their values, and some have none.")
        if list(record) != keys:
            places = _places(keys := list(record), names)
        cells.append([record[keys[place]] for place in places])
    return list(map(list, zip(*cells, strict=True)))


def _goes_by_position(keys: list[Any], names: Sequence[str]) -> bool:
    """A Series may be numbered, and a Row or a named tuple may have made-up names such as _1."""
    places = {fold(name): place for place, name in enumerate(names)}
    known = {
        place: places[own] for place, key in enumerate(keys) if (own := _folded(key)) in places
    }
    is_in_order = len(keys) == len(names) and all(map(eq, known, known.values()))
    return not known or (is_in_order and len(known) < len(names))


def _folded(key: Any) -> str:
    # pandas gives a tuple for a column with several levels of names.
    return fold(str(key[0] if isinstance(key, tuple) else key))


def has_column(given: Any, name: str | None) -> bool:
    return name is not None and fold(name) in map(_folded, table_names(given) or ())


def table_names(given: Any) -> list[Any] | None:
    """None if it is no table with named columns."""
    if isinstance(given, pa.Table | pa.RecordBatch):
        return list(given.schema.names)
    if isinstance(given, np.ndarray) and given.dtype.names:
        return list(given.dtype.names)
    # Asked of the type, as a Row or a Series answers with a value of that name.
    return list(given.columns) if hasattr(type(given), "columns") else None


def _as_record(row: Any) -> Mapping[Any, Any] | None:
    """One row by name: from a dict, a Series, a Spark Row, a named tuple or a NumPy record."""
    if hasattr(type(row), "items"):
        return dict(row.items())
    if isinstance(row, tuple):
        keys = getattr(row, "__fields__", None) or getattr(row, "_fields", None)
    else:
        keys = row.dtype.names if isinstance(row, np.void) else None
    return dict(zip(keys, row, strict=True)) if keys else None


def _places(present: Sequence[Any], names: Sequence[str]) -> list[int]:
    """The very name wins over another spelling of it."""
    alike: dict[str, list[int]] = {}
    for place, key in enumerate(present):
        alike.setdefault(_folded(key), []).append(place)
    if missing := [name for name in names if fold(name) not in alike]:
        hint = suggestion(missing[0], set(map(str, present)) - set(names))
        raise DataError(f"The rows lack the features {', '.join(map(repr, missing))}.{hint}")
    places = []
    for name in names:
        found = [place for place in alike[fold(name)] if present[place] == name]
        place, *others = found or alike[fold(name)]
        if others:
            raise DataError(f"The rows have more than one column named {name!r}.")
        places.append(place)
    return places
