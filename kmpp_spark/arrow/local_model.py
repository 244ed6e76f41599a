"""Scoring with a saved model in plain Python."""

import os
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import Array, Matrix
from kmpp_spark.core.validation import Faults, Rules


class LocalModel:
    """Labels rows as `KMeansModel.transform` does, with no Spark and no Java.

    Rows are an (n, d) array, a SciPy sparse matrix, or a pandas DataFrame, whose columns are
    matched by name if the model has `feature_names`. A single row may be given as (d,).
    """

    def __init__(
        self, clustering: Clustering, handle_invalid: str, feature_names: list[str] | None
    ) -> None:
        """For internal use. Call `load`."""
        self._clustering = clustering
        self._rules = Rules(handle_invalid, clustering.space.spherical)
        self.feature_names = feature_names

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LocalModel":
        """Opens a saved `KMeansModel`, or the output folder of `kmpp fit`."""
        metadata, clustering = model_format.load(ArrowFiles(), os.fspath(path))
        params = metadata["defaultParamMap"] | metadata["paramMap"]
        return cls(clustering, params["handleInvalid"], params.get("featuresCols") or None)

    @property
    def centers(self) -> Array:
        """(k, d), in the input's units."""
        return self._clustering.space.restore(self._clustering.centers)

    def predict(self, rows: Any) -> Array:
        """Each row's cluster. A row that the model skips gets -1."""
        return self._assign(rows)[0]

    def distances(self, rows: Any) -> Array:
        """Each row's distance to its center. A row that the model skips gets NaN."""
        return self._assign(rows)[1]

    def _assign(self, given: Any) -> tuple[Array, Array]:
        rows = self._matrix(given)
        faults = Faults()
        names = [f"column {name!r}" for name in self.feature_names or []] or ["the data"]
        bad = self._rules.bad_rows(rows, names, faults)
        if bad.any() and not self._rules.skips:
            raise faults.error()
        labels, distances = np.full(len(bad), -1, np.int32), np.full(len(bad), np.nan)
        if not bad.all():
            good = np.flatnonzero(~bad) if bad.any() else slice(None)
            labels[good], distances[good] = self._clustering.assign(rows[good])
        return labels, distances

    def _matrix(self, given: Any) -> Matrix:
        if self.feature_names and hasattr(given, "columns"):
            if missing := [name for name in self.feature_names if name not in given.columns]:
                raise DataError(f"The rows lack the features {', '.join(map(repr, missing))}.")
            given = given[self.feature_names]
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
        width = self._clustering.space.width
        if rows.ndim != 2 or rows.shape[1] != width:
            raise DataError(
                f"The model takes rows of width {width}, but got the shape {rows.shape}."
            )
        return rows
