"""The estimator and the model that have a k-means for each group of rows."""

from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.arrow import grouped_format
from kmpp_spark.arrow.groups import Groups
from kmpp_spark.arrow.lists import as_lists
from kmpp_spark.core.errors import ParamError
from kmpp_spark.ml.accessors import GroupAccessors, GroupedEstimatorAccessors
from kmpp_spark.ml.estimating import Estimating
from kmpp_spark.ml.labelling import Labelling
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.params import check_frame
from kmpp_spark.ml.persistence import Reader, with_values
from kmpp_spark.params.previous_model import Carry
from kmpp_spark.progress import listening
from kmpp_spark.spark.columns import free_name
from kmpp_spark.spark.grouped import GroupedFit, Grouping
from kmpp_spark.spark.jobs import from_driver


class GroupedKMeansModel(Labelling[Groups], GroupAccessors, MLReadable["GroupedKMeansModel"]):
    """Each group's centers, from `GroupedKMeans.fit` or `load`.

    `transform` labels a row by its own group's centers, and with null if the fit lacked that group.
    """

    _stored_class = grouped_format.MODEL_CLASS
    # A loaded model has none.
    _fitted: GroupedFit | None = None

    def __repr__(self) -> str:
        return (
            f"GroupedKMeansModel: uid={self.uid}, groups={len(self._clustering.keys)}, "
            f"k={self.getK()}, numFeatures={self.numFeatures}"
        )

    def centers(self) -> DataFrame:
        """A row for each cluster: its group's columns, `cluster`, `size`, `cost` and `center`.

        Sizes and costs are those of the fit. A center is an array in the input's units.
        """
        own, names = self._clustering.clusterings, list(self._source().groups)
        figures = {
            "cluster": pa.array(own.ids.astype(np.int32)),
            "size": pa.array(own.sizes.astype(np.int64)),
            "cost": pa.array(own.costs),
            "center": as_lists(own.restored()),
        }
        keys = self._clustering.keys.take(own.owners).columns
        names += [free_name(name, names) for name in figures]
        table = pa.table([*keys, *figures.values()], names)
        return from_driver(SparkSession.active(), table, is_exact=True)

    def model(self, *key: Any) -> KMeansModel:
        """One group's model, given its value of each of `groupCols`. None stands for null."""
        model = KMeansModel(self._clustering.clustering(key, self._source().groups))
        return with_values(model, self._values().of_one_group())

    @classmethod
    def read(cls) -> "Reader[GroupedKMeansModel]":
        return Reader(cls)


class GroupedKMeans(
    Estimator[GroupedKMeansModel],
    GroupedEstimatorAccessors,
    Estimating,
    MLReadable["GroupedKMeans"],
):
    """A k-means for each combination of the values in `groupCols`, in one fit.

    It takes the params of `KMeans`, and each holds for each group by itself.

        model = GroupedKMeans(groupCols=["store"], k=5, featuresCols=["spend", "visits"]).fit(df)
        model.transform(df)
    """

    _model_class = GroupedKMeansModel
    _stored_class, _format_version = grouped_format.ESTIMATOR_CLASS, grouped_format.VERSION

    @classmethod
    def read(cls) -> "Reader[GroupedKMeans]":
        return Reader(cls)

    def _fit(self, dataset: DataFrame) -> GroupedKMeansModel:
        check_frame(dataset, "fit")
        previous = self._previous(dataset.sparkSession)
        own = self._completed(dataset, previous)
        source, settings = own._source(), own._settings()
        if not source.groups:
            raise ParamError("`groupCols` must name at least one column.")
        centers = own._values().initial_centers()
        carried = None if previous is None else Carry(previous, source).groups
        # As in a sweep, the steps of several fits are mixed.
        with listening(self._progress, is_sweep=True) as listener:
            observer = self._observer(listener)
            own._check_fit(dataset, settings, previous, observer)
            preparation, level = own._values().preparation(), own._storage()
            grouping = Grouping(source, preparation, settings, level, observer, centers, carried)
            fitted = grouping.fit(dataset)
        model = GroupedKMeansModel(fitted.groups)._resetUid(self.uid)
        own._copyValues(model)
        model._fitted = fitted
        return model
