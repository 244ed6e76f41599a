"""`kmpp fit --group-by`: as a fit, with a k-means for each group."""

from kmpp_spark.core.errors import ParamError, counted
from kmpp_spark.core.settings import Settings
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.estimators import features_of, prepared
from kmpp_spark.job.commands.steps import publish, score, stage_model, stage_report, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.report.facts import Facts
from kmpp_spark.tables.reading.table import Table


def fit_groups(context: Context, settings: Settings, previous: SavedRun | None) -> Facts:
    job, console = context.job, context.console
    if job.anomaly:
        raise ParamError("--anomaly is not for a model with groups. The rows get a distance.")

    def stage(table: Table) -> Facts:
        features = features_of(job, table, previous)
        estimator = prepared(for_job.JobGroupedKMeans(), context, settings, features, previous)
        with as_numbers(table, features, settings.handle_invalid, console) as frame:
            model = estimator.fit(frame)
            scored = score(context, model, table, frame, features)

        fitted = for_job.grouped_fit_of(model)
        if fitted.unconverged:
            groups = counted(fitted.unconverged, "group")
            console.warn(f"Not converged in {groups}. Raise `maxIter` to go on.")
        summary = summarize(context, model, features, None, scored)
        del summary["iterations"]
        summary |= {"converged": not fitted.unconverged, "passes": fitted.passes}
        if previous is not None:
            summary["previous"] = {"path": job.previous, "run_id": previous.summary.get("run_id")}
        stage_model(context, model, frame)
        if job.report:
            stage_report(context, scored, summary)
        return summary

    return publish(context, context.source.feed(console, stage))
