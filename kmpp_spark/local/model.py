"""A model in plain Python."""

import os
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from kmpp_spark.arrow import model_folder, model_format
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.groups import Groups, Numbers, for_rows, most_clusters
from kmpp_spark.arrow.levels import Coder, LevelSurvey
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.distances.categories import UNSEEN
from kmpp_spark.core.distances.clustering import confidences
from kmpp_spark.core.errors import DataError, ParamError, UnseenLevelWarning, check_count, issue
from kmpp_spark.core.history.history import History, needed
from kmpp_spark.core.rows import Array, densify
from kmpp_spark.core.validation import Faults
from kmpp_spark.local.rows import RowReader, Rows, as_data_error
from kmpp_spark.params.codebook_declarations import declared_for
from kmpp_spark.params.metadata import metadata_of, values_in
from kmpp_spark.params.previous_model import Previous
from kmpp_spark.params.values import ParamValues
from kmpp_spark.vectors import codebook_format
from kmpp_spark.vectors.codebooks import Codebooks, Product
from kmpp_spark.vectors.faiss_index import check_residuals, faiss_index

_ZONE_HINT = (
    " Times with no zone are taken as UTC, but toPandas() and collect() give local ones. "
    "Give them their zone, as with .dt.tz_localize()."
)


class LocalModel:
    """Labels rows as `KMeansModel.transform` does, with no Spark and no Java.

    Rows are an (n, d) array, a SciPy sparse matrix, a pandas DataFrame, a PyArrow table, or a list
    of Spark Rows or dicts. A single row may stand alone. Values that have names are matched by name
    if the model has `feature_names`. In a row without names, the levels follow the numbers, and the
    values of any `group_names` come last.

    For a model of codebooks, such as a `ProductQuantizerModel`, a row's label is a row of codes.
    """

    def __init__(
        self,
        numbers: Numbers | Codebooks,
        values: ParamValues,
        history: History | None = None,
        uid: str = "",
    ) -> None:
        """For internal use. Call `load`, `LocalKMeans.fit`, or a model's `toLocal`."""
        self._numbers, self._values, self._history = numbers, values, history
        self._uid = uid or f"KMeans_{uuid4().hex[-12:]}"
        source, self._rules = values.source_for(numbers), values.rules_for(numbers)
        self._reader = RowReader(source, numbers.space.numbers)
        self.feature_names = self._reader.feature_names
        #: The columns that tell a row's group. It is empty unless each group has its own centers.
        self.group_names = list(source.groups)
        levels = numbers.space.categories.levels
        #: By category, in the order of their shares in `centers`. None is a missing value.
        self.levels = dict(zip(source.categories, map(list, levels), strict=True))
        self._coders = list(map(Coder, levels))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LocalModel":
        """Opens a saved model of any kind, or the output folder of `kmpp fit`."""
        path, contents = model_folder.read(ArrowFiles(), os.fspath(path))
        metadata = model_format.read_metadata(contents, path)
        if kind := codebook_format.KINDS_BY_CLASS.get(metadata["class"]):
            values = values_in(metadata, path, declared_for(kind.estimator))
            return cls(codebook_format.read(contents, metadata, path), values, uid=metadata["uid"])
        numbers, history = model_folder.read_numbers(contents, metadata, path)
        return cls(numbers, values_in(metadata, path), history, metadata["uid"])

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """In the format of Spark's models, so that those and `kmpp predict` open it too."""
        files, path = ArrowFiles(), os.fspath(path).rstrip("/")
        if not overwrite and files.stat(path) is not None:
            raise FileExistsError(f"Path {path} already exists. Use save(path, overwrite=True).")
        if isinstance(self._numbers, Codebooks):
            stored = codebook_format.stored(self._numbers)
        else:
            stored = model_folder.stored(self._numbers, self._history)
        metadata = metadata_of(self._uid, self._values, stored, None)
        model_folder.write(files, path, model_format.encode(metadata, stored.tables))

    @property
    def centers(self) -> Array:
        """(k, d), in the input's units. The shares of any `levels` follow the numbers."""
        if isinstance(numbers := self._clusters("`centers`, but `codebooks`"), Groups):
            raise ParamError("Each group has centers of its own. Use model(*key).centers.")
        return numbers.space.restore(numbers.centers)

    @property
    def codebooks(self) -> list[Array]:
        """As those of the model on Spark."""
        return self._codebooks().arrays()

    def model(self, *key: Any) -> "LocalModel":
        """One group's model, given its value of each of `group_names`."""
        if not isinstance(self._numbers, Groups):
            raise ParamError("This model has no groups.")
        own = self._numbers.clustering(key, self.group_names)
        return LocalModel(own, self._values.of_one_group())

    def predict(self, rows: Any) -> Array:
        """Each row's cluster. A row that the model skips, or whose group it lacks, gets -1.

        Codebooks give (rows, codes), without the last code of `uniqueCodes`, which needs Spark.
        """
        return self._assign(rows)[0]

    def decode(self, codes: ArrayLike) -> Array:
        """For a model of codebooks, the point of each row of codes. A skipped row gets NaN."""
        codebooks = self._codebooks()
        with as_data_error():
            # A pandas column holds each row's codes as one object.
            table = np.atleast_2d(np.asarray(codes).tolist() if np.ndim(codes) == 1 else codes)
        if table.ndim != 2 or table.dtype.kind not in "iu":
            raise DataError("decode takes rows of whole numbers, as predict gives them.")
        points = np.full((len(table), codebooks.space.width), np.nan)
        good = (table != -1).any(axis=1)
        points[good] = codebooks.decode(
            table[good].astype(np.int64), bool(self._values["uniqueCodes"])
        )
        return points

    def distances(self, rows: Any) -> Array:
        """Each row's distance to its center. A row with no cluster gets NaN."""
        return self._assign(rows)[1]

    def anomaly(self, rows: Any) -> Array:
        """The share of usual rows that lie nearer to their centers. A skipped row gets NaN."""
        if isinstance(self._clusters("anomaly scores"), Groups):
            raise ParamError("A model with groups has no anomaly scores. Use distances(rows).")
        usual = needed(self._history, "an anomaly score").distances
        return usual.share_nearer(self._numbers.space.squared(self.distances(rows)))

    def confidence(self, rows: Any) -> Array:
        """1 − (the distance to the nearest center ÷ that to the next). NaN with no cluster."""
        return confidences(self.nearest(rows, 2)[1])

    def nearest(self, rows: Any, n: int = 3) -> tuple[Array, Array]:
        """The ids of each row's `n` nearest centers, nearest first, and the distances to them.

        Both are (rows, n), or (rows, k) if that is less. They are -1 and NaN for a row with no
        cluster, and beyond the last center of a row's group.
        """
        most = most_clusters(self._clusters("nearest centers"))
        return self._assign(rows, min(check_count("n", n), most))

    def toSQL(self, table: str, dialect: str = "spark") -> str:
        """A SELECT of the table's columns and each row's cluster, which is null for a bad row.

        The dialects are spark, duckdb, postgres, sqlite, bigquery and snowflake.
        """
        # Imported here, as sqlglot is slow to load and nothing else needs it.
        from kmpp_spark.sql.query import query

        if isinstance(numbers := self._clusters("SQL"), Groups):
            raise ParamError(
                "A model with groups has no SQL as a whole. In Python, model(*key).toSQL gives "
                "one group's."
            )
        source, fills = self._values.source(), self._rules.handle_invalid == "mean"
        return query(numbers, source, fills, table, self._values["predictionCol"], dialect)

    def toFaiss(self, quantizer: Any = None, sample: Any = None) -> Any:
        """As `KMeansModel.toFaiss`. The quantizer's model may be a `LocalModel` too."""
        if isinstance(numbers := self._clusters("index of its own"), Groups):
            raise ParamError("A model with groups has no index. Use model(*key).toFaiss().")
        if quantizer is None and sample is not None:
            raise ParamError("`sample` is for fitting a quantizer's codes to a search. Give one.")
        if quantizer is None:
            return faiss_index(numbers, None, None)
        local = quantizer.toLocal() if hasattr(quantizer, "toLocal") else quantizer
        if not isinstance(books := getattr(local, "_numbers", None), Product):
            raise ParamError("The quantizer must be the model that a ProductQuantizer has fitted.")
        index = faiss_index(numbers, books, None if sample is None else self._valid(sample))
        own, others = (list(map(fold, one._reader.source.names)) for one in (self, local))
        # The sizes of a quantizer's clusters leave any weights out, and so tell no mean length.
        history = None if local._values["weightCol"] else self._history
        check_residuals(books, numbers, history, reads_features=own == others)
        return index

    def _valid(self, given: Any) -> Array:
        if hasattr(type(given), "toPandas"):
            raise ParamError("`sample` takes local rows. Make those with toPandas().")
        rows = self._reader.read(given)
        return densify(rows.numbers[np.flatnonzero(~self._skipped(rows))])

    def _skipped(self, rows: Rows) -> Array:
        """Marks the bad rows, or raises if the model does not skip them."""
        bad = self._reader.bad_rows(rows, self._rules, faults := Faults())
        if bad.any() and not self._rules.skips:
            raise faults.error()
        return bad

    def _as_previous(self) -> Previous:
        numbers = self._clusters("use as a `previousModel`")
        return Previous(numbers, self._values, self._history, self._uid)

    def _clusters(self, wanted: str) -> Numbers:
        if isinstance(self._numbers, Codebooks):
            raise ParamError(f"The model of a {self._numbers.estimator} has no {wanted}.")
        return self._numbers

    def _codebooks(self) -> Codebooks:
        if not isinstance(self._numbers, Codebooks):
            raise ParamError(
                "This model has no codebooks. Its `centers` are those of its clusters."
            )
        return self._numbers

    def _assign(self, given: Any, nearest: int | None = None) -> tuple[Array, Array]:
        rows = self._reader.read(given)
        codes = self._codes(rows.levels) if rows.levels else None
        self._check_zones(rows.keys)
        bad = self._skipped(rows)
        shape = (len(bad), nearest) if nearest else (len(bad),)
        labels, distances = np.full(shape, -1, np.int32), np.full(shape, np.nan)
        good = np.flatnonzero(~bad) if bad.any() else slice(None)
        if isinstance(self._numbers, Codebooks):
            labels = np.full((len(bad), self._numbers.length), -1, np.int32)
            if not bad.all():
                labels[good], distances[good] = self._numbers.assign(rows.numbers[good])
        elif not bad.all():
            whole, clustering = rows.numbers[good], for_rows(self._numbers, rows.keys, good)
            if codes is not None:
                whole = self._numbers.space.categories.widened(whole, codes[good])
            found = clustering.nearest(whole, nearest) if nearest else clustering.assign(whole)
            labels[good], distances[good] = found
        return labels, distances

    def _codes(self, values: list[pa.Array]) -> Array:
        codes = np.column_stack(list(map(Coder.codes, self._coders, values)))
        names, is_naive = list(self.levels), list(map(_is_naive, values))
        if (is_unseen := (codes == UNSEEN).any(axis=0)).any():
            batch = pa.RecordBatch.from_arrays(values, names)
            found = LevelSurvey(list(self.levels.values())).scan([batch], 0)
            issue(found.warning(names, _ZONE_HINT if is_unseen[is_naive].any() else ""))
        for place in self._numbers.space.categories.zoned:
            # One hour's local time may well be another's in UTC.
            if is_naive[place] and not is_unseen[place]:
                doubt = f"The times in {names[place]!r} may be taken for other levels."
                issue(UnseenLevelWarning(doubt + _ZONE_HINT))
        return codes

    def _check_zones(self, keys: list[pa.Array]) -> None:
        known = self._numbers.keys.columns if isinstance(self._numbers, Groups) else []
        for name, values, own in zip(self.group_names, keys, known, strict=True):
            if _is_naive(values) and getattr(own.type, "tz", None):
                doubt = f"The times in {name!r} may be taken for those of other groups."
                issue(UnseenLevelWarning(doubt + _ZONE_HINT))


def _is_naive(values: pa.Array) -> bool:
    return pa.types.is_timestamp(values.type) and not values.type.tz
