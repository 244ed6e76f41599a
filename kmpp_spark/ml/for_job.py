"""What the job needs beyond the public API. It is the only way in, and it is not exported."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.arrow.groups import Groups, Numbers
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.errors import KmppWarning
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.history.history import History
from kmpp_spark.core.kernel.choice import Choice
from kmpp_spark.core.refinement.lloyd import Position
from kmpp_spark.ml.estimator import KMeans
from kmpp_spark.ml.grouped import GroupedKMeans, GroupedKMeansModel
from kmpp_spark.ml.labelling import Labelling
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.persistence import with_values
from kmpp_spark.ml.sweep import KMeansSweep
from kmpp_spark.ml.updating import check_update, has_seen, remembering
from kmpp_spark.params.metadata import values_in
from kmpp_spark.params.previous_model import feature_order
from kmpp_spark.progress import Announcer, Listener
from kmpp_spark.report.cautions import Fitted
from kmpp_spark.report.drift import Drift
from kmpp_spark.report.labelled import AnyLabelled, Labelled, Totals
from kmpp_spark.spark.columns import literal_column
from kmpp_spark.spark.grouped import GroupedFit

__all__ = [
    "AnyModel",
    "JobGroupedKMeans",
    "JobKMeans",
    "check_update",
    "drift_of",
    "feature_order",
    "fitted_of",
    "grouped_fit_of",
    "has_seen",
    "kernels_of",
    "labelled",
    "model_files",
    "model_of",
    "note_batch",
    "sweep_of",
    "with_params_of",
]
AnyModel: TypeAlias = Labelling[Any]
_DRIFT_ROWS = 1 << 14


class Checkpoints(Protocol):
    def save(self, restart: int, position: Position) -> None: ...

    def load(self, restart: int) -> Position | None: ...


class JobKMeans(KMeans):
    """Keeps checkpoints, and measures the features while it loads them."""

    checkpoints: Checkpoints | None = None
    # In place of Python's warnings, which belong to the whole process.
    warn: Callable[[KmppWarning], None]
    # After a fit, unless the features are one vector.
    survey: Survey | None = None

    @classmethod
    def _randomUID(cls) -> str:
        # A saved model shows it.
        return KMeans._randomUID()

    def _observer(self, listener: Listener) -> Announcer:
        return _Keeper(listener, self)


class JobGroupedKMeans(GroupedKMeans):
    warn: Callable[[KmppWarning], None]

    @classmethod
    def _randomUID(cls) -> str:
        return GroupedKMeans._randomUID()

    def _observer(self, listener: Listener) -> Announcer:
        return Announcer(listener, self.warn)


class _Keeper(Announcer):
    def __init__(self, listener: Listener, estimator: JobKMeans) -> None:
        super().__init__(listener, estimator.warn)
        self.wants_features = bool(estimator.getFeaturesCols())
        self._estimator, self._checkpoints = estimator, estimator.checkpoints

    def loaded(self, survey: Survey) -> None:
        self._estimator.survey = survey if self.wants_features else None
        super().loaded(survey)

    def step(self, restart: int, position: Position, cost: float) -> None:
        # First, as the listener may stop the fit.
        if self._checkpoints is not None:
            self._checkpoints.save(restart, position)
        super().step(restart, position, cost)

    def resume(self, restart: int) -> Position | None:
        return None if self._checkpoints is None else self._checkpoints.load(restart)


def model_of(numbers: Numbers, history: History | None, **params: Any) -> AnyModel:
    """For a model that was read before Spark started."""
    model: AnyModel = (
        GroupedKMeansModel(numbers)
        if isinstance(numbers, Groups)
        else KMeansModel(numbers, history)
    )
    return model._set(**params)


def with_params_of(metadata: dict[str, Any], model: KMeansModel, path: str) -> KMeansModel:
    """The numbers of `model`, with the params and the uid that were saved in `path`."""
    bare = KMeansModel(model._clustering, model._history)
    return with_values(bare, values_in(metadata, path))._resetUid(metadata["uid"])


def drift_of(model: KMeansModel, rows: Labelled, totals: Totals) -> Drift | None:
    """The totals are known, so only a sample need come to Python. None if no row has weight."""
    frame, known = rows.frame.where(literal_column(rows.cluster).isNotNull()), None
    # An even sample would miss the few rows that may have most of the weight.
    if rows.source.weight is None:
        frame = frame.sample(fraction=min(_DRIFT_ROWS / sum(totals.sizes), 1.0), seed=0)
        known = totals.by_cluster
    # These rows have been labelled. One whose weight is bad is only left out of the check.
    rules = replace(model._rules(), is_lenient=True)
    new = replace(model._new_rows(frame, rows.source, "drift"), rules=rules)
    batch = new.compared(rows.clustering, known)
    return model._drift(batch, rows.source) if batch else None


def note_batch(model: KMeansModel, batch_id: str) -> None:
    """Has the model remember one more id, beside that of its latest update."""
    assert model._history is not None
    model._history = remembering(model._history, batch_id, is_latest=False)


def model_files(model: AnyModel, spark: SparkSession) -> dict[str, bytes]:
    """What `save` would write, by relative path."""
    return model.write().session(spark).contents()


def labelled(model: AnyModel, frame: DataFrame, nearest: int | None, **scores: bool) -> AnyLabelled:
    names = {
        score: score for score, is_wanted in {"nearest": nearest, **scores}.items() if is_wanted
    }
    return model.copy()._set(numNearest=nearest)._labelled(frame, **names)


def fitted_of(model: KMeansModel) -> Fitted:
    return model.summary._fitted


def grouped_fit_of(model: GroupedKMeansModel) -> GroupedFit:
    assert model._fitted is not None
    return model._fitted


def kernels_of(model: AnyModel) -> frozenset[Choice]:
    """Those of its fit, if it has just been fitted."""
    if isinstance(model, GroupedKMeansModel) and model._fitted:
        return model._fitted.kernels
    return (
        model.summary._kernels
        if isinstance(model, KMeansModel) and model.hasSummary
        else frozenset()
    )


def sweep_of(sweep: KMeansSweep) -> Sweep:
    return sweep._result
