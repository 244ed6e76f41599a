"""Rows in plain Python, as numbers and as columns of levels and keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from kmpp_spark.arrow.levels import from_python
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import Array, Matrix
from kmpp_spark.core.validation import Faults, Rules
from kmpp_spark.local.named_rows import columns_named, table_names


@dataclass(frozen=True)
class Rows:
    numbers: Matrix
    levels: list[pa.Array]
    keys: list[pa.Array]


@dataclass(frozen=True)
class RowReader:
    source: Source
    # How many numbers a row must have, if that is known.
    width: int | None

    @property
    def feature_names(self) -> list[str] | None:
        """None if the features are one vector alone, which need not have a name."""
        source = self.source
        return source.names if source.scalars or source.categories or source.groups else None

    def read(self, given: Any) -> Rows:
        source, names = self.source, self.feature_names
        others = [*source.categories, *source.groups]
        if names is None and source.vector in (table_names(given) or ()):
            names = source.names
        numbers, columns = given, []
        if names and (named := columns_named(given, [*names, *source.groups])):
            first_other = len(named) - len(others)
            numbers, columns = self._numbers(named, first_other), named[first_other:]
        elif others:
            cells = np.atleast_2d(np.asarray(given, object))
            count = max(cells.shape[-1] - len(others), 0) if self.width is None else self.width
            if cells.ndim != 2 or cells.shape[1] != count + len(others):
                kinds = "levels and keys" if source.groups else "levels"
                raise DataError(
                    f"The model takes rows of {count} numbers and then {len(others)} {kinds}, "
                    f"but got the shape {cells.shape}."
                )
            numbers, columns = cells[:, :count], cells[:, count:].T.tolist()
        matrix, arrays = self._matrix(numbers), list(map(from_python, columns, others))
        return Rows(matrix, arrays[: len(source.categories)], arrays[len(source.categories) :])

    def bad_rows(self, rows: Rows, rules: Rules, faults: Faults) -> Array:
        names = (self.feature_names or [])[: len(self.source.names) - len(self.source.categories)]
        return rules.bad_rows(
            rows.numbers, [f"column {name!r}" for name in names] or ["the data"], faults
        )

    def _numbers(self, columns: list[Any], count: int) -> Array:
        """From the first so many columns."""
        is_vector = self.source.vector is not None
        rows = np.empty((len(columns[0]), self.width or 0 if is_vector else count))
        with as_data_error():
            if is_vector and len(rows):
                return np.array([_dense(vector) for vector in columns[0]], np.float64)
            for place, column in enumerate(() if is_vector else columns[:count]):
                with as_data_error(f"column {self.source.scalars[place]!r}: "):
                    values = floats(column)
                if values.ndim > 1:
                    raise ValueError("a dict is one row. Make a DataFrame of a dict of columns.")
                rows[:, place] = values
        return rows

    def _matrix(self, given: Any) -> Matrix:
        with as_data_error():
            if sparse.issparse(given):
                rows = sparse.csr_array(given, dtype=np.float64, copy=True)
                rows.sum_duplicates()
            elif isinstance(given, pa.Table | pa.RecordBatch):
                rows = np.column_stack(list(map(floats, given.columns)))
            elif hasattr(given, "iloc"):
                rows = np.atleast_2d(floats(given))
            else:
                is_single = getattr(given, "dtype", None) == np.float32
                rows = np.atleast_2d(np.asarray(given, np.float32 if is_single else np.float64))
        if rows.ndim != 2 or self.width not in (None, rows.shape[1]):
            wanted = "numbers" if self.width is None else f"width {self.width}"
            raise DataError(f"The model takes rows of {wanted}, but got the shape {rows.shape}.")
        return rows


@contextmanager
def as_data_error(where: str = "") -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The rows are not a table of numbers: {where}{error}") from None


def floats(values: Any) -> Array:
    # pandas has a missing value of its own, which NumPy does not know.
    if hasattr(values, "iloc"):
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(values, np.float64)


def _dense(vector: Any) -> Any:
    if isinstance(vector, pa.Scalar):
        return vector.as_py()
    return vector.toArray() if hasattr(vector, "toArray") else vector
