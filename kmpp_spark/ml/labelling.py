"""What the models share: `transform`, saving, and their twin in plain Python."""

from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

from pyspark.ml import Model
from pyspark.ml.util import MLWritable
from pyspark.sql import Column, DataFrame

from kmpp_spark.arrow import model_folder
from kmpp_spark.arrow.groups import Numbers, most_clusters
from kmpp_spark.arrow.scoring import Wanted
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.history.history import History, needed
from kmpp_spark.core.validation import Rules
from kmpp_spark.local.model import LocalModel
from kmpp_spark.ml.params import KMeansParams, check_frame
from kmpp_spark.ml.persistence import Writer
from kmpp_spark.params.previous_model import Previous
from kmpp_spark.report.labelled import LabelledBy
from kmpp_spark.spark.columns import free_name, has_column
from kmpp_spark.spark.scoring import with_scores

SCORES = ("cluster", "distance", "nearest", "anomaly")
Own = TypeVar("Own", bound=Numbers)


class Labelling(Model, KMeansParams, MLWritable, Generic[Own]):
    def __init__(self, clustering: Own, history: History | None = None) -> None:
        """For internal use."""
        super().__init__()
        self._clustering, self._history = clustering, history

    @property
    def levels(self) -> dict[str, list[str | None]]:
        """By category, in the order of their shares in a center. None is a missing value."""
        return self._local("error").levels

    @property
    def numFeatures(self) -> int:
        return self._clustering.space.width

    def toLocal(self) -> LocalModel:
        """What `LocalModel.load` would give after a `save`."""
        return LocalModel(self._clustering, self._values(), self._history, self.uid)

    def write(self) -> Writer:
        return Writer(self, partial(model_folder.stored, self._clustering, self._history))

    def _transform(self, dataset: DataFrame) -> DataFrame:
        check_frame(dataset, "transform")
        self._check_output_columns(dataset)
        rules, nearest = self._rules(), min(self.getNumNearest(), most_clusters(self._clustering))
        usual = needed(self._history, "`anomalyCol`").distances if self.getAnomalyCol() else None
        wanted = Wanted(bool(self.getDistanceCol()), nearest if self.getNearestCol() else 0, usual)
        # Weights matter here only so that a row that a fit skipped for its weight has no label.
        source = self._source_in(dataset) if rules.skips else replace(self._source(), weight=None)
        scored, scores = with_scores(dataset, source, self._clustering, rules, wanted)
        added = self._output_columns(*map(scores.getField, SCORES))
        return scored.select("*", *added).drop(scores)

    def _output_columns(
        self, cluster: Column, distance: Column, nearest: Column, anomaly: Column
    ) -> list[Column]:
        added = []
        name: str | None
        if name := self.getPredictionCol():
            # Later stages, such as OneHotEncoder, read the number of clusters from here.
            nominal = {"ml_attr": {"type": "nominal", "num_vals": most_clusters(self._clustering)}}
            added.append(cluster.alias(name, metadata=nominal))
        if name := self.getDistanceCol():
            added.append(distance.alias(name))
        if name := self.getNearestCol():
            added.append(nearest.alias(name))
        if name := self.getAnomalyCol():
            added.append(anomaly.alias(name))
        return added

    def _labelled(
        self,
        dataset: DataFrame,
        cluster: str = "cluster",
        distance: str = "distance",
        nearest: str | None = None,
        anomaly: str | None = None,
    ) -> LabelledBy[Own]:
        check_frame(dataset, "This")
        if dataset.isStreaming:
            raise DataError("A stream has no end, so it cannot be described. Use a batch.")
        cluster, distance = (free_name(name, dataset.columns) for name in (cluster, distance))
        nearest, anomaly = (
            free_name(one, dataset.columns) if one else None for one in (nearest, anomaly)
        )
        model = self.copy()._set(predictionCol=cluster, distanceCol=distance)
        model._set(nearestCol=nearest, anomalyCol=anomaly)
        frame, source = model.transform(dataset), self._source_in(dataset)
        return LabelledBy(frame, source, self._clustering, cluster, distance, nearest, anomaly)

    def _as_previous(self) -> Previous:
        return Previous(self._clustering, self._values(), self._history, self.uid)

    def _local(self, handling: str) -> LocalModel:
        return LocalModel(self._clustering, self._values().changed(handleInvalid=handling))

    def _source(self) -> Source:
        return self._values().source_for(self._clustering)

    def _rules(self) -> Rules:
        return self._values().rules_for(self._clustering)

    def _source_in(self, dataset: DataFrame) -> Source:
        source = self._source()
        weighted = source.weight is not None and has_column(dataset, source.weight)
        return source if weighted else replace(source, weight=None)
