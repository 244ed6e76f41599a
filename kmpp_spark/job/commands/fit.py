"""`kmpp fit` and `kmpp sweep`: read, choose features, fit, score, describe, publish."""

import shlex
from dataclasses import asdict, replace
from math import isclose

import numpy as np

from kmpp_spark import KMeansModel, KMeansSweep
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.settings import Settings, param_name
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.steps import publish, score, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.input.features import Features, choose_features, with_hints
from kmpp_spark.job.output.checkpoints import Checkpoints
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.progress import Event, in_words
from kmpp_spark.report import cautions, excerpts, facts
from kmpp_spark.report.facts import Facts
from kmpp_spark.report.labelled import Labelled, Totals
from kmpp_spark.spark.failures import root_cause
from kmpp_spark.tables.reading.table import Table


def fit(context: Context, settings: Settings, ks: list[int], previous: SavedRun | None) -> Facts:
    """With `ks`, a sweep."""
    job, console = context.job, context.console

    def stage(table: Table) -> Facts:
        features = choose_features(table, job.features, job.exclude, job.weight, job.categorical)
        features = with_hints(table, features)
        estimator = _estimator(context, settings, features, previous)
        with as_numbers(table, features, settings.handle_invalid, console) as frame:
            sweep = estimator.sweep(frame, ks) if ks else None
            model = sweep.model if sweep else estimator.fit(frame)
            rows, totals = score(context, model, table, frame, features)

        for caution in cautions.about_features(rows, totals, estimator.survey, _remedies(context)):
            console.warn(caution)
        summary = summarize(context, model, features, rows, totals)
        summary |= _describe_fit(context, model, sweep, previous, totals)
        for name, content in for_job.model_files(model, frame.sparkSession).items():
            context.output.stage(f"model/{name}", content)
        if job.report:
            _stage_report(context, rows, summary)
        return summary

    # If a late row shows that the file was misread, it is read anew and `stage` runs again.
    summary = context.source.feed(console, stage)
    return publish(context, summary)


def _estimator(
    context: Context, settings: Settings, features: Features, previous: SavedRun | None
) -> for_job.JobKMeans:
    console, output, is_sweep = context.console, context.output, context.job.command == "sweep"
    params = {param_name(name): value for name, value in asdict(settings).items()}
    estimator = for_job.JobKMeans(**params, **features.params)
    if previous is not None:
        estimator.setPreviousModel(_previous_model(previous, features))
    if context.fingerprint is not None and not is_sweep:
        estimator.checkpoints = Checkpoints(
            output.files, output.work, context.fingerprint, console.note
        )
    show = in_words(console.phase, console.detail, is_sweep)

    def follow(event: Event) -> None:
        console.check()
        show(event)

    return estimator.withProgress(follow)


def _previous_model(previous: SavedRun, features: Features) -> KMeansModel:
    """With its features spelled as in this input. Here a vector must keep its name too."""
    spelled = {fold(name): name for name in [*features.names, *features.categories]}
    names, categories = (
        [spelled.get(fold(name), name) for name in own]
        for own in (previous.feature_names, previous.category_names)
    )
    for_job.feature_order(categories, features.categories, "categoricalCols")
    for_job.feature_order(names, features.names)
    return for_job.model_of(previous.clustering, featuresCols=names, categoricalCols=categories)


def _remedies(context: Context) -> cautions.Remedies:
    plan = context.source.plan

    def for_code(column: str, value: str) -> str:
        if plan is not None and (plan.text_groups or plan.columns):
            return f"give --read-option missing={value} with --on-invalid skip or mean"
        name = column if column.isidentifier() else f"`{column}`"
        # A float32 column holds a fraction only roughly.
        condition = f"float({name}) != float({value})" if "." in value else f"{name} != {value}"
        return f"give --where {shlex.quote(condition)} to leave such rows out"

    return cautions.Remedies(for_code, "leave it out with --exclude")


def _describe_fit(
    context: Context,
    model: KMeansModel,
    sweep: KMeansSweep | None,
    previous: SavedRun | None,
    totals: Totals,
) -> Facts:
    fitted, scores = for_job.fit_of(model), for_job.sweep_of(sweep) if sweep else None
    known = facts.of_fit(fitted) | {"passes": model.summary.numPasses}
    cost = fitted.clustering.space.total(totals.costs)
    if totals.sizes == fitted.sizes and isclose(cost, fitted.cost, rel_tol=1e-6, abs_tol=1e-300):
        # These were summed in a fixed order, so they repeat to the last digit.
        known |= {"cost": fitted.cost, "cluster_costs": fitted.cluster_costs}
    else:
        context.console.warn(
            "The input gave other rows when it was read again. The sizes and the cost are those "
            "of the assignments, not of the rows that were fitted."
        )
        if fitted.balance:
            loads = np.array(totals.weights, float)
            known["size_limits"] = facts.of_limits(replace(fitted.balance, loads=loads))
    for caution in (
        *cautions.about_fit(fitted, model.getMaxIter(), scores),
        *cautions.about_sizes(totals),
    ):
        context.console.warn(caution)
    if previous is not None:
        known["previous"] = {
            "path": context.job.previous,
            "run_id": previous.summary.get("run_id"),
            **facts.of_changes(fitted, totals.sizes, previous.sizes),
        }
    return known | (facts.of_sweep(scores) if scores else {})


def _stage_report(context: Context, rows: Labelled, summary: Facts) -> None:
    context.console.phase("report")
    try:
        # Imported here, so that a driver with no plotting library still gets its fit.
        from kmpp_spark.report.page import render

        excerpt = excerpts.for_page(rows, summary["sizes"])
        page = render(rows.clustering, rows.source, summary, excerpt, excerpts.cell_names(rows))
    except Exception as error:
        context.console.check()
        context.console.warn(f"The report could not be drawn: {root_cause(error)}")
    else:
        context.output.stage("report.html", page.encode())
