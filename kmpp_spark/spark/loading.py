"""Loads a DataFrame into stored blocks for the length of a fit, and then releases them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import TimestampType

from kmpp_spark.arrow.levels import LevelSurvey, in_order
from kmpp_spark.arrow.loading import Loading
from kmpp_spark.arrow.source import Source
from kmpp_spark.core import limits
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, MemoryWarning
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import finishes_on_driver, restart_stream
from kmpp_spark.core.fitting.survey import Survey, Surveying
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Together
from kmpp_spark.core.passes.sample import Keeping
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.request import first_draw, first_row
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import driver_passes, memory, partitions, platform
from kmpp_spark.spark.columns import (
    distinct_levels,
    find_columns,
    input_columns,
    packed,
    select_inputs,
    select_levels,
    select_plainly,
)
from kmpp_spark.spark.dataset import SparkDataset
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached, small_batches
from kmpp_spark.spark.storage import Storage

NOT_CACHED = (
    "This Spark refuses to persist, so each pass reads the input again. If that is costly, or may "
    "give other rows, write the input to a table first and fit that."
)


@dataclass(frozen=True)
class Loaded:
    data: SparkDataset
    # Each restart's first seed.
    first_rows: list[Array]
    skipped: int

    @property
    def passes(self) -> int:
        """Trips over the stored rows so far, with loading and the one that finds the levels."""
        return 1 + bool(self.data.shape.space.categories) + self.data.passes


@contextmanager
def loaded(
    frame: DataFrame,
    source: Source,
    preparation: Preparation,
    settings: Settings,
    level: StorageLevel,
    observer: Observer,
) -> Iterator[Loaded]:
    check_batch(frame)
    observer.phase("load")
    with ExitStack() as cleanup, explained(), small_batches(frame.sparkSession):
        yield _load(frame, source, preparation, settings, level, cleanup, observer)


def check_batch(frame: DataFrame) -> None:
    if frame.isStreaming:
        raise DataError("A stream cannot be fitted. Fit a batch, then transform the stream.")


def _load(
    frame: DataFrame,
    source: Source,
    preparation: Preparation,
    settings: Settings,
    level: StorageLevel,
    cleanup: ExitStack,
    observer: Observer,
) -> Loaded:
    categories = categories_of(frame, source, settings.category_weight)
    streams = [restart_stream(settings, restart) for restart in range(settings.restarts)]
    is_wanted = observer.wants_features
    surveying = Surveying(
        settings.needs_moments or is_wanted, is_wanted, categories.width, preparation
    )
    rules = Rules(settings.handle_invalid, settings.spherical)

    spark = frame.sparkSession
    slots, limit = platform.task_slots(spark), platform.result_limit(spark)
    fixed, allowance = settings.layout_independent, 0
    if fixed:
        layout, inputs = select_inputs(frame, source, categories, "columns")
        inputs = partitions.canonical(inputs)
        layout, columns = packed(layout, list(map(F.col, inputs.columns)))
        inputs = select_plainly(inputs, columns)
    else:
        layout, inputs = select_inputs(frame, source, categories, "array")
        most = partitions.most_useful(select_inputs(frame, source, categories, "struct")[1], slots)
        inputs, allowance = inputs.coalesce(most), settings.local_search * limit // (2 * most)
    keeping = Keeping(allowance, settings.sample_size)
    passes = Together([surveying, keeping, *map(first_draw, streams)])
    loading = Loading(layout, rules, passes)
    storage = Storage(inputs, loading, level, cleanup)
    reports = storage.load()
    (survey, copy, *stocks), skipped = loading.conclude(reports)

    space = survey.space(settings, source.scalars, categories)
    observer.loaded(survey)
    k = min(settings.k, survey.rows)
    limits.check_model(k, space.width)
    memory.check_room(spark, k, space.width, observer)
    shape = shape_of(spark, survey, space, len(reports))
    is_small = finishes_on_driver(shape, settings)
    if not storage.is_cached and not is_small:
        observer.warn(MemoryWarning(NOT_CACHED))
    elif not fixed and not is_small:
        # Executors may have arrived in the meantime.
        slots = slots if platform.is_local(spark) else max(slots, platform.task_slots(spark))
        if count := partitions.better_count(survey.partition_bytes, len(reports), slots):
            storage.spread(count)
            shape = replace(shape, partition_weights=np.full(count, survey.weight / count))
    first_rows = [first_row(*drawn) for drawn in zip(stocks, streams, strict=True)]
    data = SparkDataset(storage, shape, copy if is_small else None)
    may_use_driver, centers = settings.may_use_driver and not is_small, k * settings.restarts
    if may_use_driver and driver_passes.is_within_reach(spark, shape, centers, reports):
        data.make_passes_on_driver()
    return Loaded(data, first_rows, skipped)


def shape_of(spark: SparkSession, survey: Survey, space: Space, partition_count: int) -> Shape:
    weights = np.array([survey.partition_weights.get(n, 0.0) for n in range(partition_count)])
    # Spark Connect compresses what it sends, which may leave little of sparse centers.
    sendable = None if space.sparse else platform.message_limit(spark)
    row_bytes, limit = survey.row_bytes(space), platform.result_limit(spark)
    return Shape(space, survey.rows, row_bytes, weights, limit, sendable, survey.heaviest)


def categories_of(frame: DataFrame, source: Source, weight: float) -> Categories:
    if not source.categories:
        return Categories()
    # The other columns are checked before any job.
    input_columns(frame, source, Categories(), "array")
    survey = LevelSurvey([()] * len(source.categories))
    found = scan_uncached(select_levels(frame, source, Categories()), survey)
    named = zip(source.categories, found.levels, strict=True)
    levels = (distinct_levels(frame, name, in_order(name, own)) for name, own in named)
    kinds = enumerate(kind for _, kind in find_columns(frame, source.categories))
    zoned = tuple(place for place, kind in kinds if isinstance(kind, TimestampType))
    return Categories(
        tuple(levels), weight, () if platform.is_in_utc(frame.sparkSession) else zoned
    )
