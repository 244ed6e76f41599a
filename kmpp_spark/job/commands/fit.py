"""`kmpp fit` and `kmpp sweep`: read, choose features, fit, score, describe, publish."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from math import isclose

import numpy as np

from kmpp_spark.core.settings import Settings
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.estimators import features_of, prepared
from kmpp_spark.job.commands.steps import publish, score, stage_model, stage_report, summarize
from kmpp_spark.job.console import with_flags
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.input.features import (
    as_list_flag,
)
from kmpp_spark.job.output.checkpoints import Checkpoints
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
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
        features, output = features_of(job, table, previous), context.output
        estimator = prepared(for_job.JobKMeans(), context, settings, features, previous)
        if context.fingerprint is not None and not ks:
            estimator.checkpoints = Checkpoints(
                output.files, output.work, context.fingerprint, console.note
            )
        with as_numbers(table, features, settings.handle_invalid, console) as frame:
            sweep = estimator.sweep(frame, ks, job.stability) if ks else None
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
            stage_report(context, scored, summary)
        return summary

    # If a late row shows that the file was misread, it is read anew and `stage` runs again.
    summary = context.source.feed(console, stage)
    return publish(context, summary)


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

    return Remedies(for_code, for_columns, lambda columns: f"--log {as_list_flag(columns)}")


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
    if fitted.sweep is not None:
        known |= facts.of_sweep(fitted.sweep) | {"recommendation": with_flags(fitted.sweep.reason)}
    return known
