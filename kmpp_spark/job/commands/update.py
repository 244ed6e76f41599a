"""`kmpp update`: read, learn from the rows, score them with the new model, describe, publish."""

from dataclasses import replace

from kmpp_spark.core.errors import DataError
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.saved_model import drift_of, features_for, model_for
from kmpp_spark.job.commands.steps import publish, score, stage_model, stage_report, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.report import facts
from kmpp_spark.report.facts import Facts
from kmpp_spark.tables.reading.table import Table


def update(
    context: Context, saved: SavedRun, handle_invalid: str | None, batch_id: str | None
) -> Facts:
    job, console = context.job, context.console
    for_job.check_update(saved.clustering, saved.history, saved.size_settings, job.decay)
    is_seen = for_job.has_seen(saved.history, batch_id)
    if is_seen:
        console.warn("The model has already learned from this batch, so it stays as it is.")

    def stage(table: Table) -> Facts:
        features = features_for(job, saved, table)
        if features.weight is None and (weight := saved.params.get("weightCol")):
            raise DataError(
                f"The model counts rows by the weight {weight!r}, which the input lacks. "
                "Name its column with --weight."
            )
        model = model_for(saved, features, handle_invalid)
        with as_numbers(table, features, model.getHandleInvalid(), console) as frame:
            console.phase("load")
            model = model if is_seen else model.update(frame, job.decay, batch_id)
            scored = score(context, model, table, frame, features)

        fitted = for_job.fitted_of(model) if model.hasSummary else None
        drift = fitted.drift if fitted else drift_of(saved, model, scored)
        summary = summarize(context, model, features, fitted, replace(scored, drift=drift))
        moves = facts.of_update(fitted.update if fitted else None, model.clusterWeights or ())
        summary |= {"model": job.model, "update": {"batch_id": batch_id, **moves}}
        if fitted is not None:
            summary |= {"iterations": 1, "passes": model.summary.numPasses}
        # With the params that it had, whatever this input calls its columns.
        stage_model(context, for_job.with_params_of(saved.metadata, model, job.model), frame)
        if job.report:
            stage_report(context, scored.rows, summary)
        return summary

    summary = context.source.feed(console, stage, saved.clustering.space.numbers)
    return publish(context, summary)
