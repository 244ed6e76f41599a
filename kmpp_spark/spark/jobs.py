"""Builds and runs the jobs that map over Arrow batches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from kmpp_spark.arrow.parcels import unpack
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import explained

_BATCH_BYTES = 1 << 20
_MOST_BATCH_ROWS = 100_000


def map_batches(
    frame: DataFrame, function: Callable[[Any, Any], Iterator[Any]], argument: Any, schema: str
) -> DataFrame:
    def apply(batches: Any) -> Iterator[Any]:
        return function(argument, batches)

    with platform.planning:
        return frame.mapInArrow(apply, schema)


@contextmanager
def small_batches(spark: SparkSession) -> Iterator[None]:
    """Limits the Arrow batches of this thread's jobs to a MB, which halves the time of a pass.

    Tasks read their SQL settings from the job's local properties. The session's own setting is
    left alone, as other threads may be using it. If the caller has set that, it wins.
    """
    if not platform.has_jvm(spark):
        yield
        return
    key, context = "spark.sql.execution.arrow.maxBytesPerBatch", spark.sparkContext
    before: Any = context.getLocalProperty(key)
    context.setLocalProperty(key, str(_BATCH_BYTES))
    try:
        yield
    finally:
        # After a failure the context may be gone, and that failure is the one to report.
        with suppress(Exception):
            context.setLocalProperty(key, before)


def parcel_column(frame: DataFrame) -> DataFrame:
    """The `parcel` column, in a form that Spark cuts into Arrow batches of a bounded size.

    Older Sparks end a batch only after a number of rows. Parcels are large rows, so a batch would
    be a whole partition. There, each parcel is padded with nulls.
    """
    spark = frame.sparkSession
    batch_rows = int(platform.setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "0"))
    if platform.version(spark) >= (4, 1):
        return frame.select("parcel")
    batch_rows = min(batch_rows, _MOST_BATCH_ROWS) if batch_rows > 0 else 10_000
    share = F.least(F.length("parcel") / _BATCH_BYTES, F.lit(1.0))
    padding = F.array_repeat(F.lit(None).cast("binary"), (share * batch_rows).cast("int"))
    return frame.select(F.explode(F.concat(F.array("parcel"), padding)).alias("parcel"))


def collect_parcels(frame: DataFrame) -> list[Any]:
    """Runs a frame of positions and parcels, and gives the parcels' values in order."""
    with explained():
        # Arrow brings a large result three times as fast. PySpark 3.5 does not offer it.
        if hasattr(type(frame), "toArrow"):
            positions, parcels = frame.toArrow().columns
            rows = [(n.as_py(), p.as_buffer()) for n, p in zip(positions, parcels, strict=True)]
        else:
            rows = [(position, parcel) for position, parcel in frame.collect()]
    return [unpack(parcel) for _, parcel in sorted(rows, key=lambda row: row[0])]
