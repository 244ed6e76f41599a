"""Builds and runs the jobs that map over Arrow batches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from kmpp_spark.arrow.serialization import CHUNK_BYTES, unpack, unpack_chunks
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import explained

_BATCH_BYTES = CHUNK_BYTES
_PADDED_BATCH_CHUNKS = 4
_MOST_BATCH_ROWS = 100_000


def map_batches(
    frame: DataFrame,
    function: Callable[[Any, Any], Iterator[Any]],
    argument: Any,
    schema: StructType | str,
) -> DataFrame:
    def apply(batches: Any) -> Iterator[Any]:
        return function(argument, batches)

    with platform.planning:
        return frame.mapInArrow(apply, schema)


@contextmanager
def small_batches(spark: SparkSession) -> Iterator[None]:
    """Limits the Arrow batches of this thread's jobs to a size that stays in the CPU's cache.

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


def chunk_column(frame: DataFrame) -> DataFrame:
    """The chunks of the `payload` column, which Spark cuts into Arrow batches of a bounded size.

    Older Sparks end a batch only after a number of rows. Chunks are large rows, so a batch would
    be a whole partition. There, each payload is padded with nulls.
    """
    spark, chunks = frame.sparkSession, F.col("payload")
    if platform.version(spark) < (4, 1):
        rows = int(platform.setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "0"))
        rows = min(rows, _MOST_BATCH_ROWS) if rows > 0 else 10_000
        share = F.least(F.size(chunks) / _PADDED_BATCH_CHUNKS, F.lit(1.0))
        chunks = F.concat(chunks, F.array_repeat(F.lit(None), (share * rows).cast("int")))
    return frame.select(F.explode(chunks).alias("chunk"))


def collect_values(frame: DataFrame) -> list[Any]:
    """Runs a frame of positions and payloads, and gives the payloads' values in order."""
    with explained():
        # Arrow brings a large result three times as fast. PySpark 3.5 does not offer it.
        if hasattr(type(frame), "toArrow"):
            positions, payloads = frame.toArrow().columns
            values = unpack_chunks(batch.flatten() for batch in payloads.chunks)
            rows = list(zip(positions.to_pylist(), values, strict=True))
        else:
            rows = [
                (position, unpack(b"".join(chunk.bytes for chunk in chunks)))
                for position, chunks in frame.collect()
            ]
    return [value for _, value in sorted(rows, key=lambda row: row[0])]
