"""The estimator."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.core.choosing_k.sweep import check_sweep, sweep
from kmpp_spark.core.errors import ParamError, UnusedParamWarning
from kmpp_spark.core.fitting.fit import Fit, fit
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.seeding.pca import check_axes
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.validation import Faults, Rules
from kmpp_spark.ml.accessors import EstimatorAccessors
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.params import KMeansParams, check_frame
from kmpp_spark.ml.persistence import Reader, Writer
from kmpp_spark.ml.previous_model import Carry, inherited_params, measure_warning, previous_sizes
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.ml.sweep import KMeansSweep
from kmpp_spark.progress import Announcer, Listener, listening
from kmpp_spark.report.cautions import Fitted
from kmpp_spark.spark.loading import Loaded, loaded

Self = TypeVar("Self", bound="KMeans")
_SOLVERS = ("auto", "row", "block")


class KMeans(
    Estimator[KMeansModel], EstimatorAccessors, KMeansParams, MLWritable, MLReadable["KMeans"]
):
    """k-means with exact k-means++ seeding, a local search and Lloyd steps.

    It takes the params of `pyspark.ml.clustering.KMeans` and more, all by keyword.
    `explainParams()` lists them.

        model = KMeans(k=50, seed=1).fit(df)
        model.transform(df)
    """

    _progress: bool | Listener = False

    def withProgress(self: Self, show: bool | Listener = True) -> Self:
        """Shows a bar during a fit or a sweep, or calls `show` for each phase and step.

        An exception from `show` ends the fit. This is not a param, and is not saved.
        """
        if not isinstance(show, bool) and not callable(show):
            raise ParamError(f"withProgress takes True, False or a function, not {show!r}.")
        self._progress = show
        return self

    def write(self) -> Writer:
        previous = self._previous(None)
        return Writer(self, previous=previous.write() if previous else None)

    @classmethod
    def read(cls) -> "Reader[KMeans]":
        return Reader(cls, KMeansModel)

    def sweep(self, dataset: DataFrame, ks: Sequence[int]) -> KMeansSweep:
        """Fits each of `ks` with shared passes, scores them, and recommends one."""
        check_frame(dataset, "sweep")
        for name in ("initialCenters", "previousModel"):
            if self.getOrDefault(name) is not None:
                raise ParamError(f"`{name}` is a start for one k, so it cannot be swept.")
        if self._is_without_numbers(dataset):
            return self.copy()._set(featuresCols=[]).sweep(dataset, ks)
        ks = check_sweep(self._settings(), ks if hasattr(ks, "__len__") else [])
        settings = replace(self._settings(), k=ks[-1])
        with listening(self._progress, is_sweep=True) as listener:
            observer = self._observer(listener)
            with self._loaded(dataset, settings, observer) as rows:
                result = sweep(rows.data, settings, ks, Start(first_rows=rows.first_rows), observer)
        models = {
            k: self._model(one, rows, dataset, observer)._set(k=k) for k, one in result.fits.items()
        }
        return KMeansSweep(result, models)

    def _fit(self, dataset: DataFrame) -> KMeansModel:
        check_frame(dataset, "fit")
        previous = self._previous(dataset.sparkSession)
        if previous is not None and (inherited := inherited_params(previous, self, dataset)):
            return self.copy()._set(**inherited, previousModel=previous)._fit(dataset)
        if self._is_without_numbers(dataset):
            return self.copy()._set(featuresCols=[])._fit(dataset)
        settings = self._settings()
        given = None if self.getInitialCenters() is None else self._checked_centers(settings)
        carry = None if previous is None else Carry(previous, self._source())
        prices = None if previous is None else previous._clustering.prices
        start = "`initialCenters`" if given is not None else None
        if previous is not None and settings.objective != "k-center":
            start = "`previousModel`"
        with listening(self._progress, is_sweep=False) as listener:
            observer = self._observer(listener)
            if previous is not None and (warning := measure_warning(previous, self)):
                observer.warn(warning)
            with self._loaded(dataset, settings, observer, start) as rows:
                centers = None if carry is None else carry.centers(rows.data.shape.space)
                begin = Start(given, centers, rows.first_rows, prices)
                result = fit(rows.data, settings, begin, observer)
        return self._model(result, rows, dataset, observer, previous)

    def _is_without_numbers(self, dataset: DataFrame) -> bool:
        return bool(self.getCategoricalCols()) and self._lacks_numbers_in(dataset)

    def _observer(self, listener: Listener) -> Announcer:
        return Announcer(listener)

    def _previous(self, spark: SparkSession | None) -> KMeansModel | None:
        previous: KMeansModel | str | None = self.getPreviousModel()
        if not isinstance(previous, str):
            return previous
        reader = KMeansModel.read()
        return (reader if spark is None else reader.session(spark)).load(previous)

    def _loaded(
        self, dataset: DataFrame, settings: Settings, observer: Observer, start: str | None = None
    ) -> AbstractContextManager[Loaded]:
        """Makes every check that needs no Spark job, and then loads the rows."""
        self._check_hints()
        self._check_output_columns(dataset)
        source = self._source()
        settings.check_categories(bool(source.categories))
        is_width_known = source.scalars and not source.categories
        if is_width_known and settings.init_mode == "pca" and start is None:
            check_axes(settings.k, len(source.scalars))
        unused = settings.unused(start)
        if self.isSet("numNearest") and not self.getNearestCol():
            unused.append("`numNearest` has no effect, as `nearestCol` is not set.")
        for message in unused:
            observer.warn(UnusedParamWarning(message))
        return loaded(dataset, source, settings, self._storage(), observer)

    def _model(
        self,
        result: Fit,
        rows: Loaded,
        dataset: DataFrame,
        observer: Announcer,
        previous: KMeansModel | None = None,
    ) -> KMeansModel:
        # As in MLlib, the model takes the estimator's uid, so that one's params apply to it.
        model = KMeansModel(result.clustering, result.history)._resetUid(self.uid)
        self._copyValues(model)
        sizes = previous_sizes(previous) if previous else None
        fitted = Fitted(result, self.getMaxIter(), observer.warnings, sizes)
        model._summary = KMeansSummary(fitted, rows, model.copy(), dataset)
        return model

    def _checked_centers(self, settings: Settings) -> Any:
        if self.getPreviousModel() is not None:
            raise ParamError("Set `initialCenters` or `previousModel`, not both.")
        centers, faults = np.array(self.getInitialCenters()), Faults()
        if len(centers) != settings.k:
            raise ParamError(f"`initialCenters` has {len(centers)} rows, but `k` is {settings.k}.")
        if Rules("error", settings.spherical).bad_rows(centers, ["`initialCenters`"], faults).any():
            raise ParamError(f"{faults.describe()}.")
        if settings.restarts > 1 and settings.refinement != "centroid-estimation":
            raise ParamError("`restarts` would all be the same run from `initialCenters`.")
        return centers

    def _check_hints(self) -> None:
        if self.getSolver() not in _SOLVERS:
            raise ParamError(
                f"`solver` must be one of {', '.join(_SOLVERS)}, not {self.getSolver()!r}."
            )
        if not self.getMaxBlockSizeInMB() >= 0:
            raise ParamError("`maxBlockSizeInMB` must be at least 0.")
