"""Finds the rows that have a near-duplicate: a shuffle by cluster, and then connected groups."""

from contextlib import ExitStack
from math import ceil, isfinite
from numbers import Real

import numpy as np
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, ParamError, check_count, counted
from kmpp_spark.core.limits import check_dense
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import jobs, partitions, platform, tasks
from kmpp_spark.spark.columns import find_columns, input_columns, select_inputs, select_plainly
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.scoring import check_scoring
from kmpp_spark.spark.shipping import Shipment
from kmpp_spark.vectors import duplicate_tasks
from kmpp_spark.vectors.duplicate_tasks import LINK_COLUMNS, Comparing, Dealing

_RESULT = "duplicate_of"
_ID_TYPES = (T.IntegralType, T.DecimalType, T.StringType, T.BinaryType)
# A unit's clusters are held together, and each pile of rows is cut into so many parts.
_UNITS_A_SLOT = 16
# Up to so many links are joined on the driver.
_DRIVER_LINKS = 1 << 18


def find_duplicates(
    frame: DataFrame,
    source: Source,
    clustering: Clustering,
    rules: Rules,
    id_name: str,
    max_distance: float,
    nearest: int,
) -> DataFrame:
    spark, space, k = frame.sparkSession, clustering.space, len(clustering.centers)
    reach, nearest = _reach(space, max_distance), min(check_count("numNearest", nearest), k)
    check_dense(space.width, space.sparse, "duplicates")
    ids, kind = _id_column(frame, id_name)
    layout, columns = input_columns(frame, source, space.categories, "array")
    check_scoring(spark, clustering, layout)
    slots = platform.task_slots(spark)
    _, sized = select_inputs(frame, source, space.categories, "struct")
    inputs = select_plainly(frame, [ids, *columns]).coalesce(partitions.most_useful(sized, slots))
    dealing = Dealing(clustering, layout, rules, reach, nearest, min(k, _UNITS_A_SLOT * slots))
    # Spark computes a cached result again from these, if it loses some of it.
    parts = jobs.map_batches(inputs, tasks.deal, Shipment(spark, dealing, True), tasks.PART_SCHEMA)
    comparing = Comparing(space, reach, not platform.may_encrypt_files(spark))
    schema = T.StructType([T.StructField(name, inputs.schema[0].dataType) for name in LINK_COLUMNS])
    links = jobs.map_batches(
        jobs.by_key(parts, dealing.units), duplicate_tasks.compare, comparing, schema
    )
    with ExitStack() as cleanup, explained(), jobs.small_batches(spark):
        _check_ids(frame.select(ids.alias("id")), id_name)
        groups, is_on_driver = _groups(links, slots, cleanup)
        named = zip(LINK_COLUMNS, [id_name, _RESULT], strict=True)
        result = groups.select(*(F.col(own).cast(kind).alias(name) for own, name in named))
        if not is_on_driver and platform.try_persist(result):
            result.count()
    return result


def _groups(links: DataFrame, slots: int, cleanup: ExitStack) -> tuple[DataFrame, bool]:
    """Each id once, with the least of its group. And whether the driver has all of those.

    An id with several links shows that their groups are one. Such groups are far fewer than the
    ids, and are joined in the same way. Each round at least halves a chain of them.
    """
    if platform.try_persist(links):
        cleanup.callback(platform.release, links)
    if (count := links.count()) == 0:
        return links.limit(0), True
    if count <= _DRIVER_LINKS:
        groups = duplicate_tasks.shortened(jobs.collect_table(links))
        return jobs.from_driver(links.sparkSession, groups, is_exact=True), True
    # Spark does not merge the small partitions of a plan that is cached.
    task_count = slots * ceil(count / (slots * duplicate_tasks.PILE_LINKS))
    by_id = links.repartition(task_count, "id")
    best = by_id.withColumn("best", F.min("least").over(Window.partitionBy("id")))
    # Both ways, so that one task gets all rivals of a group.
    rivals = best.where("least != best").select(
        F.inline(F.array(_link("least", "best"), _link("best", "least")))
    )
    together = rivals.repartition(task_count, "id").sortWithinPartitions("id")
    shorter = jobs.map_batches(together, duplicate_tasks.shorten, None, links.schema)
    above, is_small = _groups(shorter, slots, cleanup)
    above = above.toDF("best", "above")
    own = by_id.groupBy("id").agg(F.min("least").alias("best"))
    joined = own.join(F.broadcast(above) if is_small else above, "best", "left")
    return joined.select("id", F.coalesce("above", "best").alias("least")), False


def _link(own: str, other: str) -> Column:
    return F.struct(F.col(own).alias("id"), F.col(other).alias("least"))


def _reach(space: Space, max_distance: float) -> float:
    """The squared distance in the space."""
    if space.measure not in ("euclidean", "cosine"):
        raise ParamError(f"duplicates needs Euclidean or cosine distance, not {space.measure}.")
    is_number = isinstance(max_distance, Real) and not isinstance(max_distance, bool)
    if not (is_number and isfinite(max_distance) and max_distance >= 0):
        raise ParamError(
            f"`maxDistance` must be a finite number of at least 0, not {max_distance!r}."
        )
    # The square of a root may round down, and a pair at that very distance counts.
    squared = space.squared(np.array(min(max_distance, 1e150), float)) * (1 + 1e-15)
    return max(float(squared), space.resolution)


def _id_column(frame: DataFrame, name: str) -> tuple[Column, T.DataType]:
    if not isinstance(name, str):
        raise ParamError(f"`idCol` must be a column's name, not a {type(name).__name__}.")
    if name.lower() == _RESULT:
        raise ParamError(f"`idCol` cannot be {_RESULT}, which the result adds. Rename that column.")
    ((column, kind),) = find_columns(frame, [name], "idCol")
    if not isinstance(kind, _ID_TYPES):
        raise DataError(
            f"Column {name!r} is of type {kind.simpleString()}, but `idCol` needs whole numbers, "
            "text or bytes."
        )
    # Python orders text by its bytes, so Spark must not use a collation.
    return column.cast("string") if isinstance(kind, T.StringType) else column, kind


def _check_ids(ids: DataFrame, name: str) -> None:
    """Removing the duplicates by such an id would also remove other rows."""
    for value, count in ids.groupBy("id").count().where("count > 1 OR id IS NULL").head(1):
        fault = "is null" if value is None else f"is {value!r}"
        raise DataError(
            f"Column {name!r} {fault} in {counted(count, 'row')}, but `idCol` must tell each row "
            "from the others."
        )
