"""The fitted model."""

from dataclasses import replace
from typing import Any
from uuid import uuid4

from pyspark.ml import Model
from pyspark.ml import clustering as mllib
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy import sparse

from kmpp_spark.arrow.local_model import LocalModel
from kmpp_spark.arrow.scoring import Wanted
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import DataError, ParamError, check_count
from kmpp_spark.core.rows import Array
from kmpp_spark.core.validation import Rules
from kmpp_spark.ml import conversion, describing
from kmpp_spark.ml.notebook import model_html
from kmpp_spark.ml.params import KMeansParams, check_frame
from kmpp_spark.ml.persistence import Reader, Writer
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.report.document import Report
from kmpp_spark.report.labelled import Labelled
from kmpp_spark.spark.columns import Source, free_name, has_column
from kmpp_spark.spark.scoring import total_cost, with_scores


class KMeansModel(Model, KMeansParams, MLWritable, MLReadable["KMeansModel"]):
    """Cluster centers, from `KMeans.fit`, `load` or `fromMLlib`."""

    def __init__(self, clustering: Clustering) -> None:
        """For internal use."""
        super().__init__()
        self._clustering = clustering
        self._summary: KMeansSummary | None = None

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
    def levels(self) -> dict[str, list[str | None]]:
        """By category, in the order of their shares in a center. None is a missing value."""
        return self._local("error").levels

    @property
    def numFeatures(self) -> int:
        return self._clustering.space.width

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

    def report(self, dataset: DataFrame) -> Report:
        """The page that `kmpp fit` writes, for these rows. It shows some of them."""
        return self._report(dataset, None)

    def describe(self, dataset: DataFrame) -> DataFrame:
        """A row for each cluster and feature, with how it stands against all these rows."""
        return describing.describe(self._labelled(dataset))

    def representatives(self, dataset: DataFrame, n: int = 5) -> DataFrame:
        """Each cluster's `n` rows that are nearest to its center, as `transform` gives them."""
        count, names = check_count("n", n), [f"kmpp_{uuid4().hex}" for _ in range(3)]
        rows = self._labelled(dataset, *(names if self.getNearestCol() else names[:2]))
        self._check_output_columns(dataset)
        added = self._output_columns(*map(F.col, names))
        return describing.nearest_rows(rows, count).select("*", *added).drop(*names)

    def toMLlib(self) -> mllib.KMeansModel:
        """The same centers as a `pyspark.ml.clustering.KMeansModel`, which runs in the JVM.

        It reads one vector. For a model of `featuresCols`, put a `VectorAssembler` before it.
        """
        return conversion.to_mllib(self._clustering, self)

    @classmethod
    def fromMLlib(cls, model: mllib.KMeansModel) -> "KMeansModel":
        """The centers and params of a `pyspark.ml.clustering.KMeansModel`."""
        return cls(conversion.clustering_of(model))._set(**conversion.params_of(model))

    def write(self) -> Writer:
        return Writer(self, self._clustering)

    @classmethod
    def read(cls) -> "Reader[KMeansModel]":
        return Reader(cls, cls)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        check_frame(dataset, "transform")
        self._check_output_columns(dataset)
        rules, nearest = self._rules(), min(self.getNumNearest(), len(self._clustering.centers))
        wanted = Wanted(bool(self.getDistanceCol()), nearest if self.getNearestCol() else 0)
        # Weights matter here only so that a row that a fit skipped for its weight has no label.
        source = self._source_in(dataset) if rules.skips else replace(self._source(), weight=None)
        scored, scores = with_scores(dataset, source, self._clustering, rules, wanted)
        added = self._output_columns(*map(scores.getField, ["cluster", "distance", "nearest"]))
        return scored.select("*", *added).drop(scores)

    def _output_columns(self, cluster: Column, distance: Column, nearest: Column) -> list[Column]:
        added = []
        name: str | None
        if name := self.getPredictionCol():
            # Later stages, such as OneHotEncoder, read the number of clusters from here.
            nominal = {"ml_attr": {"type": "nominal", "num_vals": len(self._clustering.centers)}}
            added.append(cluster.alias(name, metadata=nominal))
        if name := self.getDistanceCol():
            added.append(distance.alias(name))
        if name := self.getNearestCol():
            added.append(nearest.alias(name))
        return added

    def _labelled(
        self,
        dataset: DataFrame,
        cluster: str = "cluster",
        distance: str = "distance",
        nearest: str | None = None,
    ) -> Labelled:
        check_frame(dataset, "This")
        if dataset.isStreaming:
            raise DataError("A stream has no end, so it cannot be described. Use a batch.")
        cluster, distance = (free_name(name, dataset) for name in (cluster, distance))
        nearest = free_name(nearest, dataset) if nearest else None
        model = self.copy()._set(predictionCol=cluster, distanceCol=distance, nearestCol=nearest)
        frame, source = model.transform(dataset), self._source_in(dataset)
        return Labelled(frame, source, self._clustering, cluster, distance, nearest)

    def _local(self, handling: str) -> LocalModel:
        own = self._source()
        return LocalModel(self._clustering, handling, own.scalars, own.categories, own.vector)

    def _source(self) -> Source:
        source, space = super()._source(), self._clustering.space
        if len(source.categories) != len(space.categories):
            raise ParamError(
                f"`categoricalCols` must name the model's {len(space.categories)} categories, "
                f"not {len(source.categories)}."
            )
        return source

    def _report(self, dataset: DataFrame, sweep: Sweep | None) -> Report:
        return describing.report(self._labelled(dataset), self, self._summary, sweep)

    def _rules(self) -> Rules:
        handling, space = self._settings().handle_invalid, self._clustering.space
        if handling == "mean" and space.fills is None:
            raise ParamError("`handleInvalid=mean` needs a model that was fitted with it.")
        return Rules(handling, space.spherical)

    def _source_in(self, dataset: DataFrame) -> Source:
        source = self._source()
        weighted = source.weight is not None and has_column(dataset, source.weight)
        return source if weighted else replace(source, weight=None)
