"""Rows in plain Python, as numbers and as columns of levels and keys."""

from collections import Counter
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
from kmpp_spark.local.named_rows import columns_named, has_column


@dataclass(frozen=True)
class Rows:
    numbers: Matrix
    levels: list[pa.Array]
    keys: list[pa.Array]
    # The rows whose vector is null or of another length. Their numbers are made up.
    misshapen: list[int]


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
        if names is None and has_column(given, source.vector):
            names = source.names
        numbers, columns, misshapen = given, [], list[int]()
        if names and (named := columns_named(given, [*names, *source.groups])):
            first_other = len(named) - len(others)
            columns = named[first_other:]
            if source.vector is None:
                numbers = self._scalars(named, first_other)
            else:
                numbers, misshapen = self._vectors(named[0])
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
        first_key = len(source.categories)
        return Rows(matrix, arrays[:first_key], arrays[first_key:], misshapen)

    def bad_rows(self, rows: Rows, rules: Rules, faults: Faults) -> Array:
        names = (self.feature_names or [])[: len(self.source.names) - len(self.source.categories)]
        labels = [f"column {name!r}" for name in names] or ["the data"]
        bad = rules.bad_rows(rows.numbers, labels, faults)
        faults.note(labels[0], f"no vector of length {rows.numbers.shape[1]}", len(rows.misshapen))
        bad[rows.misshapen] = True
        return bad

    def _scalars(self, columns: list[Any], count: int) -> Array:
        """From the first so many columns."""
        rows = np.empty((len(columns[0]), count))
        for place, column in enumerate(columns[:count]):
            with as_data_error(f"column {self.source.scalars[place]!r}: "):
                if (values := floats(column)).ndim > 1:
                    raise ValueError("a dict is one row. Make a DataFrame of a dict of columns.")
                rows[:, place] = values
        return rows

    def _vectors(self, column: Any) -> tuple[Array, list[int]]:
        with as_data_error(f"column {self.source.vector!r}: "):
            vectors = [floats(_dense(vector)) for vector in column]
        shapes = Counter(vector.shape for vector in vectors if vector.ndim == 1)
        if self.width is None and not shapes:
            raise DataError(
                f"Column {self.source.vector!r} holds no vectors. For scalars, use `featuresCols`."
            )
        shape = shapes.most_common(1)[0][0] if self.width is None else (self.width,)
        rows = np.empty((len(vectors), *shape))
        for row, vector in zip(rows, vectors, strict=True):
            row[:] = vector if vector.shape == shape else 1
        return rows, [place for place, vector in enumerate(vectors) if vector.shape != shape]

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
    values = np.asarray(values) if isinstance(values, pa.Array | pa.ChunkedArray) else values
    kinds = values.dtypes if hasattr(type(values), "columns") else [getattr(values, "dtype", None)]
    if any(getattr(kind, "kind", None) in ("m", "M") for kind in kinds):
        raise TypeError("times are no numbers. Convert them to the unit that is meant.")
    # pandas has a missing value of its own, which NumPy does not know.
    if hasattr(values, "iloc"):
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(values, np.float64)


def _dense(vector: Any) -> Any:
    if isinstance(vector, pa.Scalar):
        return vector.as_py()
    return vector.toArray() if hasattr(vector, "toArray") else vector
