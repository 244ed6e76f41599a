"""The estimators that fit several k-means from one loading, and give a row a code for each."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.util import MLWritable
from pyspark.sql import DataFrame

from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ParamError, UnusedParamWarning, check_count
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.limits import check_dense
from kmpp_spark.ml.accessors import (
    HierarchicalKMeansEstimatorAccessors,
    ProductQuantizerEstimatorAccessors,
    ResidualKMeansEstimatorAccessors,
)
from kmpp_spark.ml.codebook_models import (
    CodebookModel,
    HierarchicalKMeansModel,
    ProductQuantizerModel,
    ResidualKMeansModel,
)
from kmpp_spark.ml.estimating import WithProgress
from kmpp_spark.ml.params import OwnParams, check_frame
from kmpp_spark.ml.persistence import Readable, Writer
from kmpp_spark.progress import Announcer, listening
from kmpp_spark.spark import platform
from kmpp_spark.spark.loading import loaded
from kmpp_spark.vectors import codebook_format
from kmpp_spark.vectors.codebooks import Codebooks, Product, Residual, Tree
from kmpp_spark.vectors.fitting import fit_codebooks

Fitted = TypeVar("Fitted", bound=CodebookModel)


class CodebookEstimator(Estimator[Fitted], OwnParams, WithProgress, MLWritable, Readable):
    _kind: ClassVar[type[Codebooks]]
    _model_class: ClassVar[Any]
    _stored_class: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._stored_class = f"kmpp_spark.{cls._kind.estimator}"
        cls._declared = cls._model_class._declared

    def write(self) -> Writer:
        return Writer(self, partial(Stored, self._stored_class, codebook_format.VERSION, {}, {}))

    def _fit(self, dataset: DataFrame) -> Fitted:
        check_frame(dataset, "fit")
        values, slices = self._values(), self._slices()
        if values["distanceMeasure"] not in ("euclidean", "cosine"):
            raise ParamError(
                f"`distanceMeasure` must be euclidean or cosine, not {values['distanceMeasure']!r}."
            )
        ks = values["k"] if isinstance(values["k"], list) else [values["k"]]
        settings = max((values.changed(k=k).settings() for k in ks), key=lambda one: one.k)
        self._check_free(dataset, ["codesCol", "distanceCol"])
        # As in a sweep, the steps of several fits are mixed.
        with listening(self._progress, is_sweep=True) as listener:
            observer = Announcer(listener)
            for message in settings.unused():
                observer.warn(UnusedParamWarning(message))
            inputs = self._source(), values.preparation(), settings, self._storage()
            with loaded(dataset, *inputs, observer) as rows:
                space, slots = rows.data.shape.space, platform.task_slots(dataset.sparkSession)
                _check_width(space, slices)
                empty = self._kind(replace(space, sparse=False), slices=slices)
                start = Start(first_rows=rows.first_rows)
                codebooks = fit_codebooks(rows.data, empty, ks, settings, slots, observer, start)
        model: Fitted = self._model_class(codebooks)._resetUid(self.uid)
        model._passes = rows.passes
        return self._copyValues(model)

    def _slices(self) -> int:
        return 1


def _check_width(space: Space, slices: int) -> None:
    check_dense(space.width, space.sparse, "A fit of codebooks")
    if space.width % slices:
        counts = [count for count in range(1, space.width + 1) if space.width % count == 0]
        nearest = sorted(sorted(counts, key=lambda count: abs(count - slices))[:2])
        raise ParamError(
            f"Rows of width {space.width} cannot be cut into {slices} equal slices. "
            f"`numSubspaces` could be {' or '.join(map(str, nearest))}."
        )


class ProductQuantizer(
    CodebookEstimator[ProductQuantizerModel], ProductQuantizerEstimatorAccessors
):
    """Cuts rows into equal slices, and fits a k-means to each slice.

    It takes some params of `KMeans`. `explainParams()` lists them.

        model = ProductQuantizer(numSubspaces=48).fit(df)
        model.decode(model.transform(df))
    """

    _kind, _model_class = Product, ProductQuantizerModel

    def _slices(self) -> int:
        return check_count("numSubspaces", self.getNumSubspaces())


class ResidualKMeans(CodebookEstimator[ResidualKMeansModel], ResidualKMeansEstimatorAccessors):
    """Each level is a k-means of what the levels before it have left over.

    Limits on sizes hold at each level.

        ResidualKMeans(k=[256, 256, 256], uniqueCodes=True).fit(df).transform(df)
    """

    _kind, _model_class = Residual, ResidualKMeansModel


class HierarchicalKMeans(
    CodebookEstimator[HierarchicalKMeansModel], HierarchicalKMeansEstimatorAccessors
):
    """Each level is a k-means within each cluster of the level above.

    A row's codes are its path from the top.

        HierarchicalKMeans(k=[64, 64]).fit(df).centers()
    """

    _kind, _model_class = Tree, HierarchicalKMeansModel
