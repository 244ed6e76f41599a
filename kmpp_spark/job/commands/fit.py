"""`kmpp fit` and `kmpp sweep`."""

from dataclasses import asdict, replace
from functools import partial
from math import isclose
from typing import Any

from pyspark.sql import DataFrame

from kmpp_spark.core.errors import counted
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.refinement.lloyd import Position
from kmpp_spark.core.settings import Settings, param_name
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.previous import changes, previous_centers
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.features import Features, choose_features
from kmpp_spark.job.output.assignments import Assignments
from kmpp_spark.job.output.checkpoints import Checkpoints
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml.estimator import KMeans
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.sweep import KMeansSweep
from kmpp_spark.report.cautions import about_codes, about_dates, about_scales
from kmpp_spark.spark.failures import root_cause
from kmpp_spark.tables.reading.table import Table

_TINY_SHARE = 0.02


def fit(context: Context, settings: Settings, previous: SavedRun | None) -> dict[str, Any]:
    return context.source.feed(context.console, partial(_fit, context, settings, previous))


def sweep(context: Context, settings: Settings, ks: list[int]) -> dict[str, Any]:
    return context.source.feed(context.console, partial(_sweep, context, settings, ks))


def _fit(
    context: Context, settings: Settings, previous: SavedRun | None, table: Table
) -> dict[str, Any]:
    job, output = context.job, context.output
    features = choose_features(table, job.features, job.exclude, job.weight)
    checkpoints = None
    if context.fingerprint is not None:
        checkpoints = Checkpoints(output.files, output.work, context.fingerprint)
    centers = None if previous is None else previous_centers(previous, features)
    follower = _Follower(context.console, features, checkpoints)

    def fit_and_label(frame: DataFrame) -> tuple[KMeansModel, Assignments]:
        model = _estimator(settings, features)._fit_observed(frame, follower, centers)
        return model, context.label(model, table, frame, features)

    model, written = context.on_rows(table, features, settings.handle_invalid, fit_and_label)
    summary = _summary(context, model, features, written, follower.survey)
    if previous is not None:
        summary["previous"] = {"path": job.previous, **changes(previous, model, written.sizes)}
    return _finish(context, model, features, written, summary)


def _sweep(context: Context, settings: Settings, ks: list[int], table: Table) -> dict[str, Any]:
    job = context.job
    features = choose_features(table, job.features, job.exclude, job.weight)
    follower = _Follower(context.console, features, None, shows_steps=False)
    estimator = _estimator(replace(settings, k=ks[-1]), features)

    def sweep_and_label(frame: DataFrame) -> tuple[KMeansSweep, Assignments]:
        result = estimator._sweep_observed(frame, ks, follower)
        return result, context.label(result.model, table, frame, features)

    result, written = context.on_rows(table, features, settings.handle_invalid, sweep_and_label)
    if not result.natural:
        context.console.warn(result.reason)
    summary = _summary(context, result.model, features, written, follower.survey) | {
        "recommended_k": result.recommendedK,
        "natural_k": result.natural,
        "recommendation": result.reason,
        "silhouette_sample_rows": result.silhouetteRows,
        "sweep": result.scores,
    }
    return _finish(context, result.model, features, written, summary)


def _estimator(settings: Settings, features: Features) -> KMeans:
    params = {param_name(name): value for name, value in asdict(settings).items()}
    return KMeans(**params, **features.params)


def _summary(
    context: Context,
    model: KMeansModel,
    features: Features,
    written: Assignments,
    survey: Survey | None,
) -> dict[str, Any]:
    fitted, warn = model.summary, context.console.warn
    if survey is not None:
        plan = context.source.plan
        takes_option = plan is not None and bool(plan.text_groups or plan.columns)
        for caution in (
            *about_codes(features.names, survey, takes_option),
            *about_dates(features.names, survey),
            *about_scales(features.names, survey, model._clustering, written),
        ):
            warn(caution)
    summary = context.summary(model, features, written)
    is_same_cost = isclose(summary["cost"], fitted.trainingCost, rel_tol=1e-6, abs_tol=1e-300)
    if written.sizes == fitted.clusterSizes and is_same_cost:
        # These were summed in a fixed order, so they repeat to the last digit.
        summary |= {"cost": fitted.trainingCost, "cluster_costs": fitted.clusterCosts}
    else:
        warn(
            "The input gave other rows when it was read again. The sizes and the cost are those "
            "of the assignments, not of the rows that were fitted."
        )
    if not fitted.converged and model.getMaxIter() > 0:
        warn(f"Not converged after {counted(fitted.numIter, 'step')}. Raise `maxIter` to go on.")
    mean_size = sum(written.sizes) / len(written.sizes)
    if tiny := [size for size in written.sizes if size < _TINY_SHARE * mean_size]:
        warn(
            f"Tiny clusters: {len(tiny):,} of {len(written.sizes):,} hold "
            f"{counted(max(tiny), 'row')} or fewer. Such rows may be outliers."
        )
    return summary | {
        "iterations": fitted.numIter,
        "converged": fitted.converged,
        "passes": fitted.numPasses,
        "cost_history": fitted.costHistory,
    }


def _finish(
    context: Context,
    model: KMeansModel,
    features: Features,
    written: Assignments,
    summary: dict[str, Any],
) -> dict[str, Any]:
    for name, content in model.write().session(context.engine.spark).contents().items():
        context.output.stage(f"model/{name}", content)
    if context.job.report:
        context.console.phase("report")
        try:
            # Imported here, so that a driver with no plotting library still gets its fit.
            from kmpp_spark.report.page import report_page

            page = report_page(model._clustering, features, written, summary)
        except Exception as error:
            context.console.check()
            context.console.warn(f"The report could not be drawn: {root_cause(error)}")
        else:
            context.output.stage("report.html", page.encode())
    return summary


class _Follower(Observer):
    """Shows a fit's progress, and keeps its checkpoints."""

    def __init__(
        self,
        console: Console,
        features: Features,
        checkpoints: Checkpoints | None,
        shows_steps: bool = True,
    ) -> None:
        self.wants_features = not features.is_vector
        # Of the features, once they are loaded, unless they are one vector.
        self.survey: Survey | None = None
        self._console = console
        self._checkpoints = checkpoints
        self._shows_steps = shows_steps

    def phase(self, name: str) -> None:
        self._console.phase(name)

    def loaded(self, survey: Survey) -> None:
        self._console.detail(counted(survey.rows, "row"))
        self.survey = survey if self.wants_features else None

    def step(self, restart: int, position: Position, cost: float) -> None:
        if self._checkpoints is not None:
            self._checkpoints.save(restart, position)
        self._console.check()
        if self._shows_steps and restart == 0:
            self._console.detail(f"step {len(position.costs)}, cost {cost:.7g}")

    def resume(self, restart: int) -> Position | None:
        position = self._checkpoints.load(restart) if self._checkpoints else None
        if position is not None:
            self._console.note(f"Resuming from the checkpoint after step {len(position.costs)}.")
        return position
