"""`kmpp fit` and `kmpp sweep`: read, choose features, fit, score, describe, publish."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict, replace
from math import isclose

import numpy as np

from kmpp_spark import KMeansModel
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.settings import Settings, param_name
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.steps import publish, score, stage_model, stage_report, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.input.features import (
    Features,
    as_features,
    as_list_flag,
    choose_features,
    listed,
    with_hints,
)
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.checkpoints import Checkpoints
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.progress import Event, in_words
from kmpp_spark.report import facts
from kmpp_spark.report.cautions import Fitted
from kmpp_spark.report.facts import Facts
from kmpp_spark.report.labelled import Totals
from kmpp_spark.report.suspect_features import Remedies
from kmpp_spark.tables.reading.table import Table


def fit(context: Context, settings: Settings, ks: list[int], previous: SavedRun | None) -> Facts:
    """With `ks`, a sweep."""
    job, console = context.job, context.console

    def stage(table: Table) -> Facts:
        features = with_hints(table, _features(job, table, previous))
        estimator = _estimator(context, settings, features, previous)
        with as_numbers(table, features, settings.handle_invalid, console) as frame:
            sweep = estimator.sweep(frame, ks) if ks else None
            model = sweep.model if sweep else estimator.fit(frame)
            scored = score(context, model, table, frame, features)

        fitted = replace(for_job.fitted_of(model), sweep=for_job.sweep_of(sweep) if sweep else None)
        fitted = replace(fitted, previous_sizes=previous.sizes if previous else None)
        scored = replace(scored, remedies=_remedies(context), survey=estimator.survey)
        summary = summarize(context, model, features, fitted, scored)
        summary |= _describe_fit(context, fitted, previous, scored.totals)
        summary["passes"] = model.summary.numPasses
        stage_model(context, model, frame)
        if job.report:
            stage_report(context, scored.rows, summary)
        return summary

    # If a late row shows that the file was misread, it is read anew and `stage` runs again.
    summary = context.source.feed(console, stage)
    return publish(context, summary)


def _features(job: Job, table: Table, previous: SavedRun | None) -> Features:
    """Those that no flag names are the previous run's, where the table has them."""
    present, categories = {fold(name): name for name in table.names}, list(job.categorical)
    if previous is not None and not categories:
        usable = present.keys() - set(map(fold, listed(table, job.exclude, "--exclude")))
        categories = [name for name in previous.category_names if fold(name) in usable]
    chosen = choose_features(table, job.features, job.exclude, job.weight, categories)
    if previous is None or job.features:
        return chosen
    names = [present.get(fold(name), "") for name in previous.feature_names]
    is_barred = any(chosen.left_out.get(name) in ("excluded", "the weight") for name in names)
    if not all(names) or is_barred or set(names) == set(chosen.names):
        return chosen
    reasons = dict.fromkeys(table.names, "not in the previous run") | chosen.left_out
    return as_features(table, names, chosen.weight, reasons, list(chosen.categories))


def _estimator(
    context: Context, settings: Settings, features: Features, previous: SavedRun | None
) -> for_job.JobKMeans:
    console, output, is_sweep = context.console, context.output, context.job.command == "sweep"
    params = {param_name(name): value for name, value in asdict(settings).items()}
    estimator = for_job.JobKMeans(**params, **features.params)
    estimator.warn = console.warn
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
    return for_job.model_of(
        previous.clustering,
        None,
        featuresCols=names,
        categoricalCols=categories,
        weightCol=previous.params.get("weightCol"),
    )


def _remedies(context: Context) -> Remedies:
    plan = context.source.plan

    def for_code(column: str, value: str) -> str:
        if plan is not None and (plan.text_groups or plan.columns):
            return f"give --read-option missing={value} with --on-invalid skip or mean"
        name = column if column.isidentifier() else f"`{column}`"
        # A float32 column holds a fraction only roughly.
        condition = f"float({name}) != float({value})" if "." in value else f"{name} != {value}"
        return f"give --where {shlex.quote(condition)} to leave such rows out"

    def for_columns(columns: Sequence[str]) -> str:
        if context.job.features:
            return "name other --features, or give --exclude in their place"
        return f"give --exclude {as_list_flag(columns)}"

    return Remedies(for_code, for_columns)


def _describe_fit(
    context: Context, fitted: Fitted, previous: SavedRun | None, totals: Totals
) -> Facts:
    fit = fitted.fit
    known = facts.of_fit(fit)
    cost = fit.clustering.space.total(totals.costs)
    if totals.sizes == fit.sizes and isclose(cost, fit.cost, rel_tol=1e-6, abs_tol=1e-300):
        # These were summed in a fixed order, so they repeat to the last digit.
        known |= {"cost": fit.cost, "cluster_costs": fit.cluster_costs}
    else:
        context.console.warn(
            "The input gave other rows when it was read again. The sizes and the cost are those "
            "of the assignments, not of the rows that were fitted."
        )
        if fit.balance:
            loads = np.array(totals.weights, float)
            heaviest = np.array(totals.heaviest or 0 * loads)
            balance = replace(fit.balance, loads=loads, heaviest=heaviest)
            known["size_limits"] = facts.of_limits(balance)
    if previous is not None:
        known["previous"] = {
            "path": context.job.previous,
            "run_id": previous.summary.get("run_id"),
            **facts.of_changes(fit, totals.sizes, previous.sizes),
        }
    return known | (facts.of_sweep(fitted.sweep) if fitted.sweep else {})
