"""What the models share: `transform`, saving, and their twin in plain Python."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from pyspark.ml import Model
from pyspark.ml.util import MLWritable
from pyspark.sql import Column, DataFrame

from kmpp_spark.arrow import model_folder
from kmpp_spark.arrow.groups import Numbers, most_clusters
from kmpp_spark.arrow.scoring import Wanted
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.history.history import History, needed
from kmpp_spark.core.limits import check_dense
from kmpp_spark.core.validation import Rules
from kmpp_spark.local.model import LocalModel
from kmpp_spark.ml.params import KMeansParams, check_frame
from kmpp_spark.ml.persistence import Writer
from kmpp_spark.params.declarations import SCORES
from kmpp_spark.params.previous_model import Previous
from kmpp_spark.report.labelled import LabelledBy
from kmpp_spark.spark.columns import free_name
from kmpp_spark.spark.scoring import with_scores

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

    @classmethod
    def _from_files(cls, *stored: Any) -> Any:
        return cls(*model_folder.read_numbers(*stored))  # type: ignore[arg-type]

    def _transform(self, dataset: DataFrame) -> DataFrame:
        check_frame(dataset, "transform")
        self._check_output_columns(dataset)
        rules, nearest = self._rules(), min(self.getNumNearest(), most_clusters(self._clustering))
        usual = needed(self._history, "`anomalyCol`").distances if self.getAnomalyCol() else None
        nearest = nearest if self.getNearestCol() else 0
        wanted = Wanted(bool(self.getDistanceCol()), nearest, usual, bool(self.getConfidenceCol()))
        if self.getResidualCol():
            check_dense(self.numFeatures, self._clustering.space.sparse, "`residualCol`")
            wanted = replace(wanted, residual=float)
        source = self._source_to_label(dataset, rules)
        scored, scores = with_scores(dataset, source, self._clustering, rules, wanted)
        added = self._output_columns(scores.getField)
        return scored.select("*", *added).drop(scores)

    def _output_columns(self, column_of: Callable[[str], Column]) -> list[Column]:
        """Those of `SCORES` that a param names, under that name."""
        # Later stages, such as OneHotEncoder, read the number of clusters from here.
        nominal = {"ml_attr": {"type": "nominal", "num_vals": most_clusters(self._clustering)}}
        return [
            column_of(score).alias(name, metadata=nominal if score == "cluster" else None)
            for score, param in SCORES.items()
            if (name := self.getOrDefault(param))
        ]

    def _labelled(self, dataset: DataFrame, **names: str) -> LabelledBy[Own]:
        """With a cluster, a distance and any other `SCORES`, under such names as are free."""
        check_frame(dataset, "This")
        if dataset.isStreaming:
            raise DataError("A stream has no end, so it cannot be described. Use a batch.")
        names = {"cluster": "cluster", "distance": "distance"} | names
        names = {score: free_name(name, dataset.columns) for score, name in names.items()}
        model = self.copy()._set(**{param: names.get(score) for score, param in SCORES.items()})
        frame, source = model.transform(dataset), self._source_in(dataset)
        return LabelledBy(frame, source, self._clustering, **names, trim=self.getTrim())

    def _as_previous(self) -> Previous:
        return Previous(self._clustering, self._values(), self._history, self.uid)

    def _local(self, handling: str) -> LocalModel:
        return LocalModel(self._clustering, self._values().changed(handleInvalid=handling))

    def _source(self) -> Source:
        return self._values().source_for(self._clustering)

    def _rules(self) -> Rules:
        return self._values().rules_for(self._clustering)
