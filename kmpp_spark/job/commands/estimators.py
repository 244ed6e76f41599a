"""What the fitting commands share: from the options and a table to an estimator."""

from dataclasses import asdict, replace
from typing import Any, TypeVar

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.settings import Settings, param_name
from kmpp_spark.job.commands.context import Context
from kmpp_spark.job.input.features import (
    BARRED,
    Features,
    as_features,
    choose_features,
    listed,
    match_names,
    with_hints,
)
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml import for_job
from kmpp_spark.progress import Event, in_words
from kmpp_spark.tables.reading.table import Table

Estimator = TypeVar("Estimator", for_job.JobKMeans, for_job.JobGroupedKMeans)


def features_of(job: Job, table: Table, previous: SavedRun | None) -> Features:
    """Those that no flag names are the previous run's, where the table has them."""
    groups = listed(table, job.group_by, "--group-by")
    if previous is not None and not groups:
        groups = match_names(
            table, previous.group_names, "--previous has as a group column", DataError
        )
    features, logged = _features(job, table, previous, groups), listed(table, job.log, "--log")
    return with_hints(table, replace(features, groups=groups, logged=logged))


def _features(job: Job, table: Table, previous: SavedRun | None, groups: list[str]) -> Features:
    present, categories = {fold(name): name for name in table.names}, list(job.categorical)
    if previous is not None and not categories:
        usable = present.keys() - set(map(fold, listed(table, job.exclude, "--exclude")))
        categories = [name for name in previous.category_names if fold(name) in usable]
    chosen = choose_features(table, job.features, job.exclude, job.weight, categories, groups)
    if previous is None or job.features:
        return chosen
    names = [present.get(fold(name), "") for name in previous.feature_names]
    is_barred = any(chosen.left_out.get(name) in BARRED for name in names)
    if not all(names) or is_barred or set(names) == set(chosen.names):
        return chosen
    reasons = dict.fromkeys(table.names, "not in the previous run") | chosen.left_out
    return as_features(table, names, chosen.weight, reasons, list(chosen.categories))


def prepared(
    estimator: Estimator,
    context: Context,
    settings: Settings,
    features: Features,
    previous: SavedRun | None,
) -> Estimator:
    console = context.console
    params = {param_name(name): value for name, value in asdict(settings).items()}
    estimator.setParams(**params, **features.params)
    estimator.setLogCols(list(features.logged) or None)
    estimator.setFeatureWeights(context.job.feature_weights or None)
    estimator.warn = console.warn
    if previous is not None:
        estimator.setPreviousModel(_previous_model(previous, features))
    has_many_fits = context.job.command == "sweep" or bool(features.groups)
    show = in_words(console.phase, console.detail, has_many_fits)

    def follow(event: Event) -> None:
        console.check()
        show(event)

    return estimator.withProgress(follow)


def _previous_model(previous: SavedRun, features: Features) -> Any:
    """With its columns spelled as in this input. Here a vector must keep its name too."""
    spelled = {
        fold(name): name for name in [*features.names, *features.categories, *features.groups]
    }
    names, categories, groups = (
        [spelled.get(fold(name), name) for name in own]
        for own in (previous.feature_names, previous.category_names, previous.group_names)
    )
    for_job.feature_order(categories, features.categories, "categoricalCols")
    for_job.feature_order(names, features.names)
    earlier = Features(names, False, previous.params["weightCol"], {}, categories, groups=groups)
    return for_job.model_of(previous.numbers, None, **earlier.params, trim=previous.params["trim"])
