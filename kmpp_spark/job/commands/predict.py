"""`kmpp predict`: read, find the model's features, score, describe, publish."""

from dataclasses import replace

from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.saved_model import drift_of, features_for, model_for
from kmpp_spark.job.commands.steps import publish, score, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.report.facts import Facts
from kmpp_spark.report.labelled import new_levels
from kmpp_spark.tables.reading.table import Table


def predict(context: Context, saved: SavedRun, handling: str) -> Facts:
    job, console = context.job, context.console

    def stage(table: Table) -> Facts:
        features = features_for(job, saved, table)
        model = model_for(saved, features, handling)
        with as_numbers(table, features, handling, console) as frame:
            scored = score(context, model, table, frame, features)
        scored = replace(
            scored,
            new_levels=new_levels(scored.rows),
            limits=None if features.groups else saved.size_settings,
            was_weighted=bool(saved.params["weightCol"]),
            drift=drift_of(saved, model, scored),
        )
        return summarize(context, model, features, None, scored) | {"model": job.model}

    summary = context.source.feed(console, stage, saved.numbers.space.numbers)
    return publish(context, summary)
