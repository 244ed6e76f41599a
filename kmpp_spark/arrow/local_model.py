"""Scoring with a saved model in plain Python."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.levels import Coder, from_python
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import DataError, check_count
from kmpp_spark.core.rows import Array, Matrix
from kmpp_spark.core.validation import Faults, Rules


class LocalModel:
    """Labels rows as `KMeansModel.transform` does, with no Spark and no Java.

    Rows are an (n, d) array, a SciPy sparse matrix, or a pandas DataFrame, whose columns are
    matched by name if the model has `feature_names`. A single row may be given as (d,). Outside a
    DataFrame, a row's levels follow its numbers.
    """

    def __init__(
        self,
        clustering: Clustering,
        handle_invalid: str,
        scalars: Sequence[str] = (),
        categories: Sequence[str] = (),
        vector: str | None = None,
    ) -> None:
        """For internal use. Call `load`."""
        self._clustering = clustering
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
        metadata, clustering = model_format.load(ArrowFiles(), os.fspath(path))
        params = model_format.params_of(metadata)
        scalars, categories = (params.get(key) or () for key in ("featuresCols", "categoricalCols"))
        return cls(clustering, params["handleInvalid"], scalars, categories, params["featuresCol"])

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
        if self.feature_names and hasattr(given, "columns"):
            frame = self._named(given)
            numbers, columns = frame[self._scalars], [frame[name] for name in self.levels]
            if self._vector:
                numbers = [_dense(row) for row in frame[self._vector[0]]] or np.empty((0, count))
        elif self.levels:
            cells = np.atleast_2d(np.asarray(given, object))
            if cells.ndim != 2 or cells.shape[1] != count + len(self.levels):
                raise DataError(
                    f"The model takes rows of {count} numbers and then {len(self.levels)} levels, "
                    f"but got the shape {cells.shape}."
                )
            numbers, columns = cells[:, :count], cells[:, count:].T.tolist()
        values = map(from_python, columns, self.levels)
        codes = list(map(Coder.codes, self._coders, values))
        return self._matrix(numbers), np.column_stack(codes) if codes else None

    def _named(self, frame: Any) -> Any:
        if missing := [name for name in self.feature_names or () if name not in frame.columns]:
            raise DataError(f"The rows lack the features {', '.join(map(repr, missing))}.")
        return frame

    def _matrix(self, given: Any) -> Matrix:
        try:
            if sparse.issparse(given):
                rows = sparse.csr_array(given, dtype=np.float64, copy=True)
                rows.sum_duplicates()
            elif hasattr(given, "columns"):
                rows = given.to_numpy(np.float64, na_value=np.nan)
            else:
                is_single = getattr(given, "dtype", None) == np.float32
                rows = np.atleast_2d(np.asarray(given, np.float32 if is_single else np.float64))
        except (TypeError, ValueError) as error:
            raise DataError(f"The rows are not a table of numbers: {error}") from None
        width = self._clustering.space.numbers
        if rows.ndim != 2 or rows.shape[1] != width:
            raise DataError(
                f"The model takes rows of width {width}, but got the shape {rows.shape}."
            )
        return rows


def _dense(vector: Any) -> Any:
    return vector.toArray() if hasattr(vector, "toArray") else vector
