"""The fitted model."""

from typing import Any
from uuid import uuid4

from numpy.typing import ArrayLike
from pyspark.ml import clustering as mllib
from pyspark.ml.util import MLReadable
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy import sparse

from kmpp_spark.arrow.model_format import MODEL_CLASS
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import DataError, check_count
from kmpp_spark.core.history.batch import Batch
from kmpp_spark.core.history.drift import compare
from kmpp_spark.core.history.history import needed
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array
from kmpp_spark.local.model import LocalModel
from kmpp_spark.ml import conversion, describing, updating
from kmpp_spark.ml.codebook_models import ProductQuantizerModel
from kmpp_spark.ml.labelling import Labelling
from kmpp_spark.ml.notebook import model_html
from kmpp_spark.ml.params import KMeansParams, check_frame
from kmpp_spark.ml.persistence import Reader
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.params.declarations import SCORES
from kmpp_spark.report.document import Report
from kmpp_spark.report.drift import Drift
from kmpp_spark.spark.new_rows import NewRows
from kmpp_spark.spark.scoring import total_cost
from kmpp_spark.vectors.duplicates import find_duplicates


class KMeansModel(Labelling[Clustering], MLReadable["KMeansModel"]):
    """Cluster centers, from `KMeans.fit`, `update`, `load`, `fromCenters` or `fromMLlib`."""

    _stored_class = MODEL_CLASS
    _summary: KMeansSummary | None = None

    def __repr__(self) -> str:
        return (
            f"KMeansModel: uid={self.uid}, k={len(self._clustering.centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return model_html(self._clustering, self._source(), self._summary)

    def clusterCenters(self) -> list[Array]:
        """In the input's units. The shares of any `levels` follow the numbers."""
        return list(self._clustering.space.restore(self._clustering.centers))

    @property
    def clusterWeights(self) -> list[float] | None:
        """Each cluster's rows, or weight, so far. None for a model that was stored without them."""
        return None if self._history is None else self._history.totals.weights.tolist()

    @property
    def hasSummary(self) -> bool:
        """A loaded model has none."""
        return self._summary is not None

    @property
    def summary(self) -> KMeansSummary:
        if self._summary is None:
            raise RuntimeError("No training summary available for this KMeansModel")
        return self._summary

    def predict(self, value: Any) -> int:
        """The cluster of one Vector, or of a sequence of numbers and then levels.

        A Row, a dict or a Series goes by name. A bad row raises, even with `skip`.
        """
        # Asked of the type, as a Row or a Series answers with a value of that name.
        is_vector = hasattr(type(value), "toArray")
        if is_vector and hasattr(value, "indices"):
            parts = (value.values, value.indices, [0, len(value.indices)])
            row = sparse.csr_array(parts, shape=(1, value.size))
        else:
            row = [value.toArray() if is_vector else value]
        handling = "mean" if self._rules().handle_invalid == "mean" else "error"
        return int(self._local(handling).predict(row)[0])

    def computeCost(self, dataset: DataFrame) -> float:
        """The cost of these centers on `dataset`, weighted if it has the weight column."""
        check_frame(dataset, "computeCost")
        return total_cost(dataset, self._source_in(dataset), self._clustering, self._rules())

    def update(
        self, dataset: DataFrame, decay: float = 1.0, batchId: int | str | None = None
    ) -> "KMeansModel":
        """A new model that has also seen these rows. What was seen before is weighted by `decay`.

        With no rows, or the `batchId` of a recent update, it is as this one but has no summary.
        """
        rows = self._new_rows(dataset, self._source(), "update")
        updating.check_update(self._clustering, self._history, self._settings(), decay)
        model, found = self.copy(), None
        model._summary = None
        if updating.has_seen(self._history, batchId):
            updating.warn_if_not_latest(self._history, batchId)
        else:
            numbers = self._clustering, self._history
            found = updating.updated(rows, *numbers, float(decay), batchId, self._storage())
        if found is not None:
            fitted, loaded = found
            model._clustering, model._history = fitted.fit.clustering, fitted.fit.history
            model._summary = KMeansSummary(fitted, loaded, model.copy(), dataset)
        return model

    def drift(self, dataset: DataFrame) -> Drift:
        """Compares these rows with those that the model has seen, in one pass."""
        check_frame(dataset, "drift")
        needed(self._history, "a check for drift")
        rows = self._new_rows(dataset, self._source_in(dataset), "drift")
        if (batch := rows.compared(self._clustering)) is None:
            raise DataError("There is nothing to compare: no good row has a weight above 0.")
        return self._drift(batch, rows.source)

    def report(self, dataset: DataFrame) -> Report:
        """The page that `kmpp fit` writes, for these rows. It shows some of them."""
        return self._report(dataset, None)

    def describe(self, dataset: DataFrame) -> DataFrame:
        """A row for each cluster and feature, with how it stands against all these rows."""
        return describing.describe(self._labelled(dataset))

    def representatives(self, dataset: DataFrame, n: int = 5) -> DataFrame:
        """Each cluster's `n` rows that are nearest to its center, as `transform` gives them."""
        wanted = [score for score, param in SCORES.items() if self.getOrDefault(param)]
        names = {score: f"kmpp_{uuid4().hex}" for score in ("cluster", "distance", *wanted)}
        count, rows = check_count("n", n), self._labelled(dataset, **names)
        self._check_output_columns(dataset)
        added = self._output_columns(lambda score: F.col(names[score]))
        return describing.nearest_rows(rows, count).select("*", *added).drop(*names.values())

    def duplicates(
        self, df: DataFrame, idCol: str, maxDistance: float, numNearest: int = 2
    ) -> DataFrame:
        """`idCol` and `duplicate_of`, the least id of its group, for rows with a near-duplicate.

        Rows are compared if they share one of their `numNearest` clusters, and chains of near rows
        make a group. It runs at once. A large result is cached, and `unpersist` releases it.
        """
        _check_batch(df, "duplicates")
        source, wanted = self._source_to_label(df, self._rules()), (idCol, maxDistance, numNearest)
        return find_duplicates(df, source, self._clustering, self._rules(), *wanted)

    @classmethod
    def fromCenters(cls, centers: ArrayLike, **params: Any) -> "KMeansModel":
        """A model that labels rows by these (k, d) centers. It remembers no rows."""
        model = cls(conversion.clustering_of_centers(centers, KMeansParams()._set(**params)))
        return model._set(**params)._set(k=len(model._clustering.centers))

    def toSQL(self, table: str, dialect: str = "spark") -> str:
        """A SELECT of the table's columns and each row's cluster, which is null for a bad row.

        The dialects are spark, duckdb, postgres, sqlite, bigquery and snowflake.
        """
        return self.toLocal().toSQL(table, dialect)

    def toFaiss(
        self, quantizer: ProductQuantizerModel | LocalModel | None = None, sample: Any = None
    ) -> Any:
        """A trained, empty IndexIVFFlat, or an IndexIVFPQ with a quantizer of the `residualCol`.

        By cosine distance it is one of inner products, and takes rows of unit length. With a
        `sample` of local rows, the codebooks are stretched if that raises the recall among those.
        """
        return self.toLocal().toFaiss(quantizer, sample)

    def toMLlib(self) -> mllib.KMeansModel:
        """The same centers as a `pyspark.ml.clustering.KMeansModel`, which runs in the JVM.

        It reads one vector. For a model of `featuresCols`, put a `VectorAssembler` before it.
        """
        return conversion.to_mllib(self._clustering, self)

    @classmethod
    def fromMLlib(cls, model: mllib.KMeansModel) -> "KMeansModel":
        """The centers and params of a `pyspark.ml.clustering.KMeansModel`."""
        return cls(conversion.clustering_of(model))._set(**conversion.params_of(model))

    @classmethod
    def read(cls) -> "Reader[KMeansModel]":
        return Reader(cls)

    def _new_rows(self, dataset: DataFrame, source: Source, method: str) -> NewRows:
        _check_batch(dataset, method)
        return NewRows(dataset, source, self._rules(), Stream(self.getSeed()).child("new rows"))

    def _drift(self, batch: Batch, source: Source) -> Drift:
        found = compare(self._clustering, needed(self._history, "a check for drift"), batch)
        lacks_weights = source.weight is None and self._source().weight is not None
        return Drift(found, self._clustering.space, source, lacks_weights)

    def _report(self, dataset: DataFrame, sweep: Sweep | None) -> Report:
        drift = self._drift if self._history else None
        return describing.report(self._labelled(dataset), self, self._summary, sweep, drift)


def _check_batch(dataset: DataFrame, method: str) -> None:
    check_frame(dataset, method)
    if dataset.isStreaming:
        raise DataError(f"A stream has no end. Call {method} on each batch, in foreachBatch.")
