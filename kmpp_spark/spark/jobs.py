"""Builds and runs the jobs that map over Arrow batches."""

from collections.abc import Callable, Iterator
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.parcels import unpack
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import explained

_BATCH_BYTES = 6 << 20
_MOST_BATCH_ROWS = 100_000


def map_batches(
    frame: DataFrame, function: Callable[[Any, Any], Iterator[Any]], argument: Any, schema: str
) -> DataFrame:
    def apply(batches: Any) -> Iterator[Any]:
        return function(argument, batches)

    with platform.planning:
        return frame.mapInArrow(apply, schema)


def spaced(frame: DataFrame) -> DataFrame:
    """The `parcel` column, padded with nulls so that an Arrow batch holds a few MB.

    Spark ends a batch after a number of rows, and parcels are large rows: left alone, a batch is
    64 MB on Spark 4 and a whole partition on 3.5. Small batches halve the time of a pass. The
    setting for this belongs to the caller's session, which other threads may be using.
    """
    key = "spark.sql.execution.arrow.maxRecordsPerBatch"
    batch_rows = int(platform.setting(frame.sparkSession, key, "10000"))
    if not 0 < batch_rows <= _MOST_BATCH_ROWS:
        return frame.select("parcel")
    share = F.least(F.length("parcel") / _BATCH_BYTES, F.lit(1.0))
    padding = F.array_repeat(F.lit(None).cast("binary"), (share * batch_rows).cast("int"))
    return frame.select(F.explode(F.concat(F.array("parcel"), padding)).alias("parcel"))


def collect_parcels(frame: DataFrame) -> list[Any]:
    """Runs a frame of positions and parcels, and gives the parcels' values in order."""
    with explained():
        rows = frame.collect()
    return [unpack(parcel) for _, parcel in sorted(rows, key=lambda row: row[0])]
