"""`kmpp predict`."""

from functools import partial
from typing import Any

from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.input.features import as_features, choose_features, match_names
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.text.columns import fold


def predict(context: Context, saved: SavedRun, handle_invalid: str | None) -> dict[str, Any]:
    space = saved.clustering.space
    handle_invalid = handle_invalid or saved.params["handleInvalid"]
    if handle_invalid == "mean" and space.fills is None:
        raise ParamError("`handleInvalid=mean` needs a model that was fitted with it.")
    return context.source.feed(
        context.console, partial(_label, context, saved, handle_invalid), space.width
    )


def _label(context: Context, saved: SavedRun, handle_invalid: str, table: Table) -> dict[str, Any]:
    job = context.job
    weight = job.weight
    # The weight counts only for the cost, so new data may do without it.
    if weight is None and fold(saved.params.get("weightCol") or "") in map(fold, table.names):
        weight = saved.params.get("weightCol")
    if job.features:
        features = choose_features(table, job.features, (), weight)
        if sorted(map(fold, features.names)) == sorted(map(fold, saved.feature_names)):
            # The model's own names go by name. Only other names go by position.
            names = match_names(table, saved.feature_names, "the model needs", DataError)
            features = as_features(table, names, features.weight, features.left_out)
    else:
        names = match_names(table, saved.feature_names, "the model needs", DataError)
        weight = weight and match_names(table, [weight], "--weight names", ParamError)[0]
        reasons = dict.fromkeys(table.names, "not in the model") | {weight or "": "the weight"}
        features = as_features(table, names, weight, reasons)
    model = KMeansModel(saved.clustering)
    model._set(**features.params, handleInvalid=handle_invalid, seed=saved.params["seed"])
    written = context.on_rows(
        table, features, handle_invalid, lambda rows: context.label(model, table, rows, features)
    )
    return context.summary(model, features, written) | {"model": job.model}
