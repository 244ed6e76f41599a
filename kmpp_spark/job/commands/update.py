"""`kmpp update`: read, learn from the rows, score them with the new model, describe, publish."""

import json
from dataclasses import astuple, replace

from kmpp_spark.arrow.groups import Groups
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.saved_model import drift_of, features_for, model_for
from kmpp_spark.job.commands.steps import publish, score, stage_model, stage_report, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.report import facts
from kmpp_spark.report.facts import Facts
from kmpp_spark.tables.reading.table import Table


def update(context: Context, saved: SavedRun, handling: str, batch_id: str | None) -> Facts:
    job, console = context.job, context.console
    if isinstance(clustering := saved.numbers, Groups):
        raise ParamError(
            "A model with groups cannot be updated. Fit again with --previous, which keeps the ids."
        )
    for_job.check_update(clustering, saved.history, saved.size_settings, job.decay)
    is_seen = for_job.has_seen(saved.history, batch_id)
    if is_seen:
        console.warn("The model has already learned from this batch, so it stays as it is.")
    marks = _marks_of_files(context)
    if job.batch_id is None and job.decay > 0 and not is_seen:
        _check_no_file_is_known(saved, marks)

    def stage(table: Table) -> Facts:
        features = features_for(job, saved, table)
        if features.weight is None and (weight := saved.params["weightCol"]):
            raise DataError(
                f"The model counts rows by the weight {weight!r}, which the input lacks. "
                "Name its column with --weight."
            )
        model = model_for(saved, features, handling)
        with as_numbers(table, features, handling, console) as frame:
            console.phase("load")
            model = model if is_seen else model.update(frame, job.decay, batch_id)
            scored = score(context, model, table, frame, features)

        fitted = for_job.fitted_of(model) if model.hasSummary else None
        if fitted is None and not is_seen:
            console.warn("No row has a weight above 0, so the model stays as it is.")
        if fitted is not None and marks:
            for_job.note_batch(model, list(marks.values())[-1])
        drift = fitted.drift if fitted else drift_of(saved, model, scored)
        summary = summarize(context, model, features, fitted, replace(scored, drift=drift))
        moves = facts.of_update(fitted.update if fitted else None, model.clusterWeights or ())
        summary |= {"model": job.model, "update": {"batch_id": batch_id, **moves}}
        if fitted is not None:
            summary |= {"iterations": 1, "passes": model.summary.numPasses}
        # With the params that it had, whatever this input calls its columns.
        stage_model(context, for_job.with_params_of(saved.metadata, model, job.model), frame)
        if job.report:
            stage_report(context, scored, summary)
        return summary

    summary = context.source.feed(console, stage, clustering.space.numbers)
    return publish(context, summary)


def _marks_of_files(context: Context) -> dict[str, str]:
    """An id for each file under this --where, by its path, newest last.

    A model remembers that of each batch's newest file, which a folder that grows still has.
    """
    if context.source.identity is None:
        return {}
    files = sorted(context.source.listing.files, key=lambda file: file.modified_ms)
    return {file.path: json.dumps([*astuple(file), context.job.where]) for file in files}


def _check_no_file_is_known(saved: SavedRun, marks: dict[str, str]) -> None:
    for path, mark in marks.items():
        if for_job.has_seen(saved.history, mark):
            raise ParamError(
                f"The model has already learned from {path}, in another batch, so rows would count "
                "twice. Name only the new files, or give a --batch-id if their rows are new."
            )
