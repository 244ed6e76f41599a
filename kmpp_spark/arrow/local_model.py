"""Scoring with a saved model in plain Python."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.levels import Coder, LevelSurvey, from_python
from kmpp_spark.arrow.named_rows import columns_named
from kmpp_spark.core.distances.categories import UNSEEN
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import DataError, UnseenLevelWarning, check_count, issue
from kmpp_spark.core.history.history import History, needed
from kmpp_spark.core.rows import Array, Matrix
from kmpp_spark.core.validation import Faults, Rules

_ZONE_HINT = (
    " Times with no zone are taken as UTC, but toPandas() and collect() give local ones. "
    "Give them their zone, as with .dt.tz_localize()."
)


class LocalModel:
    """Labels rows as `KMeansModel.transform` does, with no Spark and no Java.

    Rows are an (n, d) array, a SciPy sparse matrix, a pandas DataFrame, a PyArrow table, or a list
    of Spark Rows or dicts. A single row may stand alone. Values that have names are matched by name
    if the model has `feature_names`. In a row without names, the levels follow the numbers.
    """

    def __init__(
        self,
        clustering: Clustering,
        handle_invalid: str,
        scalars: Sequence[str] = (),
        categories: Sequence[str] = (),
        vector: str | None = None,
        history: History | None = None,
    ) -> None:
        """For internal use. Call `load`, or a model's `toLocal`."""
        self._clustering, self._history = clustering, history
        self._rules = Rules(handle_invalid, clustering.space.spherical)
        self._scalars = [name for name in scalars if name not in categories]
        # Only beside categories is a vector looked up by its name.
        has_vector = categories and clustering.space.numbers and not self._scalars
        self._vector = [str(vector)] if has_vector else []
        self.feature_names = [*self._scalars, *self._vector, *categories] or None
        levels = clustering.space.categories.levels
        #: By category, in the order of their shares in `centers`. None is a missing value.
        self.levels = dict(zip(categories, map(list, levels), strict=True))
        self._coders = list(map(Coder, levels))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LocalModel":
        """Opens a saved `KMeansModel`, or the output folder of `kmpp fit`."""
        metadata, clustering, history = model_format.load(ArrowFiles(), os.fspath(path))
        params = model_format.params_of(metadata)
        scalars, categories = (params.get(key) or () for key in ("featuresCols", "categoricalCols"))
        handling, vector = params["handleInvalid"], params["featuresCol"]
        return cls(clustering, handling, scalars, categories, vector, history)

    @property
    def centers(self) -> Array:
        """(k, d), in the input's units. The shares of any `levels` follow the numbers."""
        return self._clustering.space.restore(self._clustering.centers)

    def predict(self, rows: Any) -> Array:
        """Each row's cluster. A row that the model skips gets -1."""
        return self._assign(rows)[0]

    def distances(self, rows: Any) -> Array:
        """Each row's distance to its center. A row that the model skips gets NaN."""
        return self._assign(rows)[1]

    def anomaly(self, rows: Any) -> Array:
        """The share of usual rows that lie nearer to their centers. A skipped row gets NaN."""
        usual = needed(self._history, "an anomaly score").distances
        return usual.share_nearer(self._clustering.space.squared(self.distances(rows)))

    def nearest(self, rows: Any, n: int = 3) -> tuple[Array, Array]:
        """The ids of each row's `n` nearest centers, nearest first, and the distances to them.

        Both are (rows, n), or (rows, k) if that is less. A skipped row gets -1 and NaN.
        """
        return self._assign(rows, min(check_count("n", n), len(self._clustering.centers)))

    def _assign(self, given: Any, nearest: int | None = None) -> tuple[Array, Array]:
        clustering, faults = self._clustering, Faults()
        numbers, codes = self._split(given)
        names = [f"column {name!r}" for name in self._scalars + self._vector] or ["the data"]
        bad = self._rules.bad_rows(numbers, names, faults)
        if bad.any() and not self._rules.skips:
            raise faults.error()
        shape = (len(bad), nearest) if nearest else (len(bad),)
        labels, distances = np.full(shape, -1, np.int32), np.full(shape, np.nan)
        if not bad.all():
            good = np.flatnonzero(~bad) if bad.any() else slice(None)
            rows = numbers[good]
            if codes is not None:
                rows = clustering.space.categories.widened(rows, codes[good])
            found = clustering.nearest(rows, nearest) if nearest else clustering.assign(rows)
            labels[good], distances[good] = found
        return labels, distances

    def _split(self, given: Any) -> tuple[Matrix, Array | None]:
        """The numbers, and the codes of any levels."""
        count, numbers, columns = self._clustering.space.numbers, given, []
        if self.feature_names and (named := columns_named(given, self.feature_names)):
            first_category = len(named) - len(self.levels)
            numbers, columns = self._numbers(named, first_category), named[first_category:]
        elif self.levels:
            cells = np.atleast_2d(np.asarray(given, object))
            if cells.ndim != 2 or cells.shape[1] != count + len(self.levels):
                raise DataError(
                    f"The model takes rows of {count} numbers and then {len(self.levels)} levels, "
                    f"but got the shape {cells.shape}."
                )
            numbers, columns = cells[:, :count], cells[:, count:].T.tolist()
        return self._matrix(numbers), self._codes(columns) if columns else None

    def _numbers(self, columns: list[Any], count: int) -> Array:
        """From the first so many columns."""
        rows = np.empty((len(columns[0]), self._clustering.space.numbers))
        with _as_data_error():
            if self._vector and len(rows):
                return np.array([_dense(vector) for vector in columns[0]], np.float64)
            for place, column in enumerate(columns[:count]):
                if (values := _floats(column)).ndim > 1:
                    raise ValueError("a dict is one row. Make a DataFrame of a dict of columns.")
                rows[:, place] = values
        return rows

    def _codes(self, columns: list[Any]) -> Array:
        values = list(map(from_python, columns, self.levels))
        codes = np.column_stack(list(map(Coder.codes, self._coders, values)))
        names = list(self.levels)
        is_naive = [pa.types.is_timestamp(one.type) and not one.type.tz for one in values]
        if (is_unseen := (codes == UNSEEN).any(axis=0)).any():
            batch = pa.RecordBatch.from_arrays(values, names)
            found = LevelSurvey(list(self.levels.values())).scan([batch], 0)
            issue(found.warning(names, _ZONE_HINT if is_unseen[is_naive].any() else ""))
        for place in self._clustering.space.categories.zoned:
            # One hour's local time may well be another's in UTC.
            if is_naive[place] and not is_unseen[place]:
                doubt = f"The times in {names[place]!r} may be taken for other levels."
                issue(UnseenLevelWarning(doubt + _ZONE_HINT))
        return codes

    def _matrix(self, given: Any) -> Matrix:
        with _as_data_error():
            if sparse.issparse(given):
                rows = sparse.csr_array(given, dtype=np.float64, copy=True)
                rows.sum_duplicates()
            elif isinstance(given, pa.Table | pa.RecordBatch):
                rows = np.column_stack(list(map(_floats, given.columns)))
            elif hasattr(given, "iloc"):
                rows = np.atleast_2d(_floats(given))
            else:
                is_single = getattr(given, "dtype", None) == np.float32
                rows = np.atleast_2d(np.asarray(given, np.float32 if is_single else np.float64))
        width = self._clustering.space.numbers
        if rows.ndim != 2 or rows.shape[1] != width:
            raise DataError(
                f"The model takes rows of width {width}, but got the shape {rows.shape}."
            )
        return rows


@contextmanager
def _as_data_error() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise DataError(f"The rows are not a table of numbers: {error}") from None


def _floats(values: Any) -> Array:
    # pandas has a missing value of its own, which NumPy does not know.
    if hasattr(values, "iloc"):
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(values, np.float64)


def _dense(vector: Any) -> Any:
    if isinstance(vector, pa.Scalar):
        return vector.as_py()
    return vector.toArray() if hasattr(vector, "toArray") else vector
