"""Fits each group of a DataFrame: a count, one shuffle, and then passes for the large groups."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.group_loading import Dealing, Gathering, Outcome, outcome_of
from kmpp_spark.arrow.group_warnings import warn_of_groups
from kmpp_spark.arrow.groups import Groups
from kmpp_spark.arrow.source import Source
from kmpp_spark.core import limits
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.grouped.fitting import GroupFitter, PreviousGroups
from kmpp_spark.core.grouped.plan import Plan
from kmpp_spark.core.kernel.choice import Choice
from kmpp_spark.core.rows import Array
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import jobs, memory, partitions, platform, tasks
from kmpp_spark.spark.columns import select_inputs
from kmpp_spark.spark.dataset import sent_ahead
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.group_sizes import GroupSizes, count_groups
from kmpp_spark.spark.large_groups import fit_large_groups
from kmpp_spark.spark.loading import categories_of, check_batch
from kmpp_spark.spark.shipping import shipped
from kmpp_spark.spark.storage import Storage


@dataclass(frozen=True)
class GroupedFit:
    groups: Groups
    unconverged: int
    passes: int
    kernels: frozenset[Choice]


@dataclass(frozen=True)
class Grouping:
    source: Source
    preparation: Preparation
    settings: Settings
    level: StorageLevel
    observer: Observer
    initial_centers: Array | None = None
    # Gives a previous model in the coordinates of today's space.
    previous: Callable[[Space], Groups] | None = None

    def fit(self, frame: DataFrame) -> GroupedFit:
        check_batch(frame)
        self.observer.phase("load")
        with ExitStack() as cleanup, explained(), jobs.small_batches(frame.sparkSession):
            return self._fit(frame, cleanup)

    def _fit(self, frame: DataFrame, cleanup: ExitStack) -> GroupedFit:
        spark, settings = frame.sparkSession, self.settings
        categories = categories_of(frame, self.source, settings.category_weight)
        layout, inputs = select_inputs(frame, self.source, categories, "array")
        sizes, slots = count_groups(inputs, layout), platform.task_slots(spark)
        self.observer.counted(int(sizes.rows.sum()))
        limits.check_width(sizes.numbers)
        width, clusters = sizes.numbers + categories.width, np.minimum(sizes.rows, settings.k)
        limits.check_model(int(clusters.sum()), width, len(clusters))
        limits.check_message(int(clusters.sum()), width, platform.message_limit(spark))
        memory.check_room(spark, int(clusters.sum()), width, self.observer)

        space = Space(width, measure=settings.distance_measure, objective=settings.objective)
        space = replace(space, categories=categories, preparation=self.preparation)
        fitter, ended = self._fitter(space, sizes, layout)
        center_bytes = 8 * width * clusters
        plan = Plan.of(sizes.rows, sizes.row_bytes, center_bytes, slots)
        rules = Rules(settings.handle_invalid, settings.spherical)
        sized = select_inputs(frame, self.source, categories, "struct")[1]
        dealing = Dealing(sizes.keys, layout, rules, space, plan)
        chunks = _shuffled(inputs.coalesce(partitions.most_useful(sized, slots)), dealing, cleanup)
        gathering = Gathering(cleanup.enter_context(shipped(spark, (plan, fitter))))
        storage = Storage(chunks, gathering, self.level, cleanup)
        self.observer.phase("fit")
        load = storage.load if plan.large_groups else storage.scan
        outcome = outcome_of(reports := load(2 * int(center_bytes.sum())))
        _check_rows(outcome, rules)

        passes = 2 + bool(categories)
        if outcome.large_groups:
            passes += fit_large_groups(storage, reports, outcome, fitter, plan, self.observer)
        groups = warn_of_groups(
            outcome.fits, sizes.keys, self.source, settings, ended, self.observer
        )
        return GroupedFit(groups, len(outcome.fits.unconverged), passes, frozenset(outcome.kernels))

    def _fitter(self, space: Space, sizes: GroupSizes, layout: Layout) -> tuple[GroupFitter, int]:
        """And how many of a previous model's groups are not among today's."""
        is_mixed, centers = layout.kind == "vector", self.initial_centers
        fitter = GroupFitter(self.settings, space, self.source.scalars, is_mixed, centers)
        before = None if self.previous is None else self.previous(space)
        # Centers of another width are refused here, and not for each group.
        start = Start(centers, None if before is None else before.centers[:1])
        if space.width:
            start.embedded(Space(space.width))
        if before is None:
            return fitter, 0
        places = before.keys.groups_of(sizes.keys.columns)
        ended = len(before.keys) - len(np.unique(places[places >= 0]))
        return replace(fitter, previous=PreviousGroups(before.clusterings, places)), ended


def _shuffled(inputs: DataFrame, dealing: Dealing, cleanup: ExitStack) -> DataFrame:
    """The chunks of each unit's parts, together."""
    shipment = cleanup.enter_context(shipped(inputs.sparkSession, dealing))
    parts = jobs.map_batches(inputs, tasks.deal, shipment, tasks.PART_SCHEMA)
    spread = partitions.dealt(parts, F.col("key"), dealing.plan.tasks)
    chunks = jobs.chunk_column(spread.sortWithinPartitions("key", "position"))
    return cleanup.enter_context(sent_ahead(chunks))


def _check_rows(outcome: Outcome, rules: Rules) -> None:
    if outcome.strangers:
        raise DataError(
            "The input changed during the fit: it now has groups that it lacked when they were "
            "counted. Fit a snapshot of it, or a DataFrame that gives the same rows each time."
        )
    if outcome.faults.rows and not rules.skips:
        raise outcome.faults.error()
    if not (outcome.fits.parts or outcome.fits.refused or outcome.large_groups):
        raise DataError(f"There are no rows to cluster. All are bad: {outcome.faults.describe()}.")
