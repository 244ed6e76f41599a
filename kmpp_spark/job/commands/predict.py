"""`kmpp predict`: read, find the model's features, score, describe, publish."""

from dataclasses import replace

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.commands.steps import publish, score, summarize
from kmpp_spark.job.input.bad_rows import as_numbers
from kmpp_spark.job.input.features import (
    Features,
    as_features,
    choose_features,
    listed,
    match_names,
)
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.report.facts import Facts
from kmpp_spark.report.labelled import new_levels
from kmpp_spark.tables.reading.table import Table


def predict(context: Context, saved: SavedRun, handle_invalid: str | None) -> Facts:
    job, console, space = context.job, context.console, saved.clustering.space
    handling = handle_invalid or saved.params["handleInvalid"]
    if handling == "mean" and space.fills is None:
        raise ParamError("`handleInvalid=mean` needs a model that was fitted with it.")

    def stage(table: Table) -> Facts:
        features = _features(job, saved, table)
        model = for_job.model_of(
            saved.clustering, **features.params, handleInvalid=handling, seed=saved.params["seed"]
        )
        with as_numbers(table, features, handling, console) as frame:
            scored = score(context, model, table, frame, features)
        scored = replace(
            scored,
            new_levels=new_levels(scored.rows),
            limits=saved.size_settings,
            was_weighted=bool(saved.params.get("weightCol")),
        )
        return summarize(context, model, features, None, scored) | {"model": job.model}

    summary = context.source.feed(console, stage, space.numbers)
    return publish(context, summary)


def _features(job: Job, saved: SavedRun, table: Table) -> Features:
    weight = job.weight
    # The weight counts only for the cost, so new data may do without it.
    if weight is None and fold(saved.params.get("weightCol") or "") in map(fold, table.names):
        weight = saved.params.get("weightCol")
    weight = weight and match_names(table, [weight], "--weight names", ParamError)[0]
    categories = _own(table, listed(table, job.categorical, "--categorical"), saved.category_names)
    if len(categories) != len(saved.category_names):
        raise ParamError(
            f"--categorical must name the model's {len(saved.category_names)} categories, "
            f"not {len(categories)}."
        )
    if job.features:
        chosen = choose_features(table, job.features, (), weight, categories)
        names, reasons = _own(table, chosen.names, saved.feature_names), chosen.left_out
    else:
        names = _own(table, [], saved.feature_names)
        reasons = dict.fromkeys(table.names, "not in the model") | {weight or "": "the weight"}
    return as_features(table, names, weight, reasons, categories)


def _own(table: Table, given: list[str], saved: list[str]) -> list[str]:
    """The model's own names go by name. Only other names go by position."""
    if given and sorted(map(fold, given)) != sorted(map(fold, saved)):
        return given
    return match_names(table, saved, "the model needs", DataError)
