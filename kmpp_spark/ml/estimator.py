"""The estimator."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable
from pyspark.sql import DataFrame

from kmpp_spark.arrow.model_format import ESTIMATOR_CLASS
from kmpp_spark.core.choosing_k.sweep import check_sweep, sweep
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.fitting.fit import Fit, fit
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.settings import Settings
from kmpp_spark.ml.estimating import Estimating
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.params import check_frame
from kmpp_spark.ml.persistence import Reader
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.ml.sweep import KMeansSweep
from kmpp_spark.params.previous_model import Carry, Previous
from kmpp_spark.progress import Announcer, listening
from kmpp_spark.report.cautions import Fitted
from kmpp_spark.spark.loading import Loaded, loaded


class KMeans(Estimator[KMeansModel], Estimating, MLReadable["KMeans"]):
    """k-means with exact k-means++ seeding, a local search and Lloyd steps.

    It takes the params of `pyspark.ml.clustering.KMeans` and more, all by keyword.
    `explainParams()` lists them.

        model = KMeans(k=50, seed=1).fit(df)
        model.transform(df)
    """

    _model_class = KMeansModel
    _stored_class, _format_version = ESTIMATOR_CLASS, 1

    @classmethod
    def read(cls) -> "Reader[KMeans]":
        return Reader(cls)

    def sweep(
        self, dataset: DataFrame, ks: Sequence[int], stability: int | None = None
    ) -> KMeansSweep:
        """Fits each of `ks` with shared passes, scores them, and recommends one.

        With `stability`, each k is also scored by how well fits on so many resamples agree.
        """
        check_frame(dataset, "sweep")
        for name in ("initialCenters", "previousModel"):
            if self.getOrDefault(name) is not None:
                raise ParamError(f"`{name}` is a start for one k, so it cannot be swept.")
        own = self._completed(dataset, None)
        ks = check_sweep(own._settings(), ks if hasattr(ks, "__len__") else [], stability)
        settings = replace(own._settings(), k=ks[-1])
        with listening(self._progress, is_sweep=True) as listener:
            observer = self._observer(listener)
            own._check_fit(dataset, settings, None, observer)
            with own._loaded(dataset, settings, observer) as rows:
                start = Start(first_rows=rows.first_rows)
                result = sweep(rows.data, settings, ks, start, observer, stability)
        models = {
            k: own._model(one, rows, dataset, observer)._set(k=k) for k, one in result.fits.items()
        }
        return KMeansSweep(result, models)

    def _fit(self, dataset: DataFrame) -> KMeansModel:
        check_frame(dataset, "fit")
        previous = self._previous(dataset.sparkSession)
        own = self._completed(dataset, previous)
        settings, centers = own._settings(), own._values().initial_centers()
        carry = None if previous is None else Carry(previous, own._source())
        with listening(self._progress, is_sweep=False) as listener:
            observer = self._observer(listener)
            own._check_fit(dataset, settings, previous, observer)
            with own._loaded(dataset, settings, observer) as rows:
                start = Start(centers) if carry is None else carry.start(rows.data.shape.space)
                start = replace(start, first_rows=rows.first_rows)
                result = fit(rows.data, settings, start, observer)
        return own._model(result, rows, dataset, observer, previous)

    def _loaded(
        self, dataset: DataFrame, settings: Settings, observer: Announcer
    ) -> AbstractContextManager[Loaded]:
        preparation = self._values().preparation()
        return loaded(dataset, self._source(), preparation, settings, self._storage(), observer)

    def _model(
        self,
        result: Fit,
        rows: Loaded,
        dataset: DataFrame,
        observer: Announcer,
        previous: Previous | None = None,
    ) -> KMeansModel:
        # As in MLlib, the model takes the estimator's uid, so that one's params apply to it.
        model = KMeansModel(result.clustering, result.history)._resetUid(self.uid)
        self._copyValues(model)
        sizes = previous.sizes if previous else None
        fitted = Fitted(result, self.getMaxIter(), observer.warnings, sizes)
        model._summary = KMeansSummary(fitted, rows, model.copy(), dataset)
        return model
