"""What the estimators share: progress, the previous model, and the checks before a fit."""

from functools import partial
from typing import Any, ClassVar, TypeVar

from pyspark.ml.util import MLWritable
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.settings import Settings
from kmpp_spark.ml.accessors import EstimatorAccessors
from kmpp_spark.ml.params import KMeansParams
from kmpp_spark.ml.persistence import Reader, Writer
from kmpp_spark.params.previous_model import Previous
from kmpp_spark.progress import Announcer, Listener

Self = TypeVar("Self", bound="Estimating")
Shown = TypeVar("Shown", bound="WithProgress")


class WithProgress:
    _progress: bool | Listener = False

    def withProgress(self: Shown, show: bool | Listener = True) -> Shown:
        """Shows a bar during a fit or a sweep, or calls `show` for each phase and step.

        An exception from `show` ends the fit. This is not a param, and is not saved.
        """
        if not isinstance(show, bool) and not callable(show):
            raise ParamError(f"withProgress takes True, False or a function, not {show!r}.")
        self._progress = show
        return self


class Estimating(EstimatorAccessors, KMeansParams, WithProgress, MLWritable):
    _model_class: ClassVar[Any]
    # What it is saved as, and the oldest format that has that.
    _stored_class: ClassVar[str]
    _format_version: ClassVar[int]

    def write(self) -> Writer:
        return Writer(
            self,
            partial(Stored, self._stored_class, self._format_version, {}, {}),
            self._previous(None),
        )

    def _observer(self, listener: Listener) -> Announcer:
        return Announcer(listener)

    def _previous(self, spark: SparkSession | None) -> Previous | None:
        if (model := self.getPreviousModel()) is None:
            return None
        if isinstance(model, str):
            reader = Reader[Any](self._model_class)
            model = (reader if spark is None else reader.session(spark)).load(model)
        previous: Previous = model._as_previous()
        previous.check_kind(is_grouped=self.hasParam("groupCols"))
        return previous

    def _completed(self: Self, dataset: DataFrame, previous: Previous | None) -> Self:
        """With the params that follow from the rows and from a previous model."""
        found, lacks_numbers = {}, self._lacks_numbers_in(dataset)
        if previous is not None:
            found = previous.inherited(self._values(), lacks_numbers)
        elif lacks_numbers and self.getCategoricalCols():
            found = {"featuresCols": []}
        return self.copy()._set(**found) if found else self

    def _check_fit(
        self, dataset: DataFrame, settings: Settings, previous: Previous | None, observer: Observer
    ) -> None:
        """Makes every check that needs no Spark job."""
        if previous is not None:
            previous.warn_of_changes(self._values(), observer)
        self._check_output_columns(dataset)
        self._values().check_fit(settings, observer)
