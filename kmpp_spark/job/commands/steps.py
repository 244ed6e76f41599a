"""The steps that every command takes once it has a model: score, describe and publish."""

import platform
from datetime import datetime, timezone
from uuid import uuid4

import numpy
import pyarrow
import scipy
from pyspark.sql import DataFrame

from kmpp_spark.core.kernel.choice import TWIN, VARIABLE
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.input.bad_rows import causes_of_bad_rows
from kmpp_spark.job.input.features import Features
from kmpp_spark.job.output.assignments import drop_scratch, stage_assignments
from kmpp_spark.job.output.assignments_csv import SPREADSHEET_ROWS
from kmpp_spark.job.output.centers_csv import BYTE_ORDER_MARK, centers_csv
from kmpp_spark.job.output.folder import FORMAT_VERSION
from kmpp_spark.ml import for_job
from kmpp_spark.params.declarations import SCORES
from kmpp_spark.report import excerpts, facts
from kmpp_spark.report.cautions import Fitted, Scored, warnings_of
from kmpp_spark.report.facts import Facts
from kmpp_spark.report.groups import GroupFigures
from kmpp_spark.report.labelled import AnyLabelled
from kmpp_spark.spark.failures import root_cause
from kmpp_spark.spark.kernels import executor_kernels
from kmpp_spark.tables.reading.table import Table


def score(
    context: Context, model: for_job.AnyModel, table: Table, frame: DataFrame, features: Features
) -> Scored:
    """Stages the assignments and the centers."""
    console, output = context.console, context.output
    console.phase("write")
    marked = [*features.numbers, *features.categories]
    rows, totals = stage_assignments(output, context.job, model, frame, marked)
    if context.job.writes_csv and (count := totals.all_rows) >= SPREADSHEET_ROWS:
        console.warn(
            f"assignments.csv has {count:,} rows and a header, and a spreadsheet shows only the "
            f"first {SPREADSHEET_ROWS:,} lines."
        )
    for usual, name in _added_columns(rows).items():
        if name != usual:
            console.warn(f"The input has a column {usual!r}, so ours is named {name!r}.")
    causes = causes_of_bad_rows(table, features, fills=False) if totals.skipped else []
    mark = BYTE_ORDER_MARK.encode() if context.job.writes_csv else b""
    output.stage("centers.csv", mark + centers_csv(rows.clustering, rows.source, totals.sizes))
    return Scored(rows, totals, causes)


def _added_columns(rows: AnyLabelled) -> dict[str, str]:
    return {usual: name for usual in SCORES if (name := getattr(rows, usual))}


def summarize(
    context: Context,
    model: for_job.AnyModel,
    features: Features,
    fitted: Fitted | None,
    scored: Scored,
) -> Facts:
    for warning in warnings_of(fitted, scored):
        context.console.warn(warning)
    rows = scored.rows
    known = facts.of_rows(rows, scored.totals)
    versions = {library.__name__: library.__version__ for library in (numpy, scipy, pyarrow)}
    return {
        "format_version": FORMAT_VERSION,
        "command": context.job.command,
        **known,
        **({"drift": facts.of_drift(scored.drift)} if scored.drift else {}),
        "left_out": features.left_out,
        "iterations": 0,
        "converged": True,
        "passes": 1,
        "kernels": _kernels(context, model, rows),
        "seed": model.getSeed(),
        "columns": _added_columns(rows),
        "warnings": context.console.warnings,
        "input": context.source.record(),
        "options": context.options,
        "versions": known["versions"] | versions | {"python": platform.python_version()},
        "run_id": uuid4().hex,
        "fingerprint": context.fingerprint,
    }


def _kernels(context: Context, model: for_job.AnyModel, rows: AnyLabelled) -> list[str]:
    """The names of those that fitted and scored. It warns where the twin had to stand in."""
    scoring = executor_kernels(rows.frame.sparkSession, rows.clustering.space)
    kernels = scoring | for_job.kernels_of(model)
    for trouble in sorted({kernel.trouble for kernel in kernels if kernel.trouble}):
        context.console.warn(
            f"Some distances were measured by NumPy, which is slower than a compiled kernel, as "
            f"{trouble}. The labels are exact all the same. Set {VARIABLE}={TWIN} to accept this."
        )
    return sorted({kernel.name for kernel in kernels})


def stage_model(context: Context, model: for_job.AnyModel, frame: DataFrame) -> None:
    for name, content in for_job.model_files(model, frame.sparkSession).items():
        context.output.stage(f"model/{name}", content)


def stage_report(context: Context, scored: Scored, summary: Facts) -> None:
    rows = scored.rows
    context.console.phase("report")
    try:
        # Imported here, so that a driver with no plotting library still gets its fit.
        from kmpp_spark.report.page import render, render_groups

        if rows.source.groups:
            page = render_groups(rows, GroupFigures(rows.clustering, scored.totals), summary)
        else:
            excerpt = excerpts.for_page(rows, summary["sizes"])
            page = render(rows.clustering, rows.source, summary, excerpt, excerpts.cell_names(rows))
    except Exception as error:
        context.console.check()
        context.console.warn(f"The report could not be drawn: {root_cause(error)}")
    else:
        context.output.stage("report.html", page.encode())


def publish(context: Context, summary: Facts) -> Facts:
    console = context.console
    context.engine.is_finishing = True
    console.phase("publish")
    drop_scratch(context.output, context.job)
    summary |= {
        "finished_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "seconds": round(console.elapsed, 3),
        "phase_seconds": console.phase_seconds,
    }
    context.output.publish(summary)
    return summary
