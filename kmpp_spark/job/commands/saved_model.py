"""What `kmpp predict` and `kmpp update` share: a saved model meets a new table."""

from dataclasses import replace
from typing import Any

from kmpp_spark import KMeansModel
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.core.history.history import lack_of_history, needed
from kmpp_spark.job.console import Console, with_flags
from kmpp_spark.job.input.features import (
    GROUP_COLUMN,
    Features,
    as_features,
    choose_features,
    listed,
    match_names,
)
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.report.cautions import Scored
from kmpp_spark.report.drift import Drift
from kmpp_spark.tables.reading.table import Table


def check_needs(job: Job, saved: SavedRun, handling: str, console: Console) -> None:
    """Before any work, whether the model has what the run asks of it."""
    saved.params.changed(handleInvalid=handling).rules_for(saved.numbers)
    if job.fail_on_drift and job.decay == 0 and saved.history is None:
        raise ParamError(
            "The model has no rows to compare these with. Leave out --fail-on-drift this once."
        )
    if job.fail_on_drift:
        check_history(saved, "--fail-on-drift")
    if job.command == "predict" and job.anomaly:
        check_history(saved, "--anomaly")
    if job.command == "predict" and saved.history is None and not saved.group_names:
        console.note(
            with_flags(f"The rows are not checked. {lack_of_history('a check for drift')}")
        )


def check_history(saved: SavedRun, flag: str) -> None:
    if saved.group_names:
        raise ParamError(
            f"{flag} is not for a model with groups, which does not remember its rows."
        )
    needed(saved.history, flag)


def model_for(saved: SavedRun, features: Features, handling: str) -> Any:
    params = features.params | {"handleInvalid": handling, "seed": saved.params["seed"]}
    return for_job.model_of(saved.numbers, saved.history, **params)


def drift_of(saved: SavedRun, model: KMeansModel, scored: Scored) -> Drift | None:
    if saved.history is None:
        return None
    weight = scored.rows.source.weight or saved.params["weightCol"]
    return for_job.drift_of(model.copy().setWeightCol(weight), scored.rows, scored.totals)


def features_for(job: Job, saved: SavedRun, table: Table) -> Features:
    weight = job.weight
    # The weight counts only for the cost, so new data may do without it.
    if weight is None and fold(saved.params["weightCol"] or "") in map(fold, table.names):
        weight = saved.params["weightCol"]
    weight = weight and match_names(table, [weight], "--weight names", ParamError)[0]
    categories = _own(table, listed(table, job.categorical, "--categorical"), saved.category_names)
    if len(categories) != len(saved.category_names):
        raise ParamError(
            f"--categorical must name the model's {len(saved.category_names)} categories, "
            f"not {len(categories)}."
        )
    groups = _own(table, [], saved.group_names)
    if job.features:
        chosen = choose_features(table, job.features, (), weight, categories, groups)
        names, reasons = _own(table, chosen.names, saved.feature_names), chosen.left_out
    else:
        names = _own(table, [], saved.feature_names)
        reasons = dict.fromkeys(table.names, "not in the model") | {weight or "": "the weight"}
        reasons |= dict.fromkeys(groups, GROUP_COLUMN)
    return replace(as_features(table, names, weight, reasons, categories), groups=groups)


def _own(table: Table, given: list[str], saved: list[str]) -> list[str]:
    """The model's own names go by name. Only other names go by position."""
    if given and sorted(map(fold, given)) != sorted(map(fold, saved)):
        return given
    return match_names(table, saved, "the model needs", DataError)
