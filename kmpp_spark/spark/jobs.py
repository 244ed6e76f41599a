"""Builds and runs the jobs that map over Arrow batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from math import isqrt
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from kmpp_spark.arrow.scoring import BatchPass
from kmpp_spark.arrow.serialization import CHUNK_BYTES, unpack, unpack_chunks
from kmpp_spark.core.passes.protocol import Pass, T
from kmpp_spark.spark import partitions, platform, tasks
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.shipping import shipped

_BATCH_BYTES = CHUNK_BYTES
_PADDED_BATCH_CHUNKS = 4
_MOST_BATCH_ROWS = 100_000
_TASKS_A_SLOT = 4
_BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"
# Each batch from the driver rides in a task, and a cluster refuses a task above 128 MB.
_DRIVER_BATCH_BYTES = 16 << 20


def map_batches(
    frame: DataFrame,
    function: Callable[[Any, Any], Iterator[Any]],
    argument: Any,
    schema: StructType | str,
) -> DataFrame:
    def apply(batches: Any) -> Iterator[Any]:
        yield from function(argument, batches)
        tasks.speed_up_later_tasks()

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
        rows = int(platform.setting(spark, _BATCH_ROWS, "0"))
        rows = min(rows, _MOST_BATCH_ROWS) if rows > 0 else 10_000
        share = F.least(F.size(chunks) / _PADDED_BATCH_CHUNKS, F.lit(1.0))
        chunks = F.concat(chunks, F.array_repeat(F.lit(None), (share * rows).cast("int")))
    return frame.select(F.explode(chunks).alias("chunk"))


def collect_values(frame: DataFrame) -> list[Any]:
    """Runs a frame of positions and payloads, and gives the payloads' values in order."""
    return [value for _, value in collect_with_positions(frame)]


def collect_with_positions(frame: DataFrame) -> list[tuple[int, Any]]:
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
    return sorted(rows, key=lambda row: row[0])


def collect_within(frame: DataFrame, expected_bytes: int, limit: int) -> list[Any]:
    """As `collect_values`. Spark caps the result of a job, so a large one takes several."""
    if expected_bytes <= 2 * limit:
        return collect_values(frame)
    with ExitStack() as after, explained():
        # If not, each job computes the values again.
        if platform.try_persist(frame):
            after.callback(frame.unpersist, blocking=True)
        sizes = sorted(frame.select("position", F.size("payload")).collect())
        firsts, room = [], 0
        for position, chunks in sizes:
            # The last chunk is a short one.
            size = (chunks - 0.5) * CHUNK_BYTES
            if size > room:
                firsts.append(position)
                room = max(limit, 8 * CHUNK_BYTES)
            room -= size
        where = F.col("position").between
        pieces = (where(first, end - 1) for first, end in pairwise([*firsts, 1 << 62]))
        return [value for piece in pieces for value in collect_values(frame.where(piece))]


def by_key(parts: DataFrame, keys: int) -> DataFrame:
    """The chunks of each key's parts, together and in the order of their positions."""
    count = min(keys, _TASKS_A_SLOT * platform.task_slots(parts.sparkSession))
    spread = partitions.dealt(parts, F.col("key"), count)
    return chunk_column(spread.sortWithinPartitions("key", "position"))


def merged(
    results: DataFrame, task: Pass[T] | BatchPass[T], shipment: Any, count: int, limit: int
) -> T:
    """The results of `count` partitions as one. Above `limit` bytes, the executors merge first."""
    whole = task.driver_bytes(1)
    if task.driver_bytes(count) > max(limit, 1.5 * whole):
        count = max(1, min(isqrt(count), limit // whole))
        # Sorting fixes the order of the merges, and with it the rounding.
        grouped = results.repartition(count, "position").sortWithinPartitions("position")
        results = map_batches(chunk_column(grouped), tasks.merge, shipment, tasks.RESULT_SCHEMA)
    expected = task.driver_bytes(count) if count > 1 else 0
    return task.merge(collect_within(results, expected, limit))


def scan_uncached(frame: DataFrame, task: BatchPass[T], unpacked: DataFrame | None = None) -> T:
    """`unpacked` has the same values in plain columns, whose size Spark can estimate."""
    spark = frame.sparkSession
    count = partitions.most_useful(
        frame if unpacked is None else unpacked, platform.task_slots(spark)
    )
    with shipped(spark, (task, None)) as shipment:
        results = map_batches(
            frame.coalesce(count), tasks.scan_batches, shipment, tasks.RESULT_SCHEMA
        )
        return merged(results, task, shipment, count, platform.result_limit(spark))


def collect_table(frame: DataFrame) -> pa.Table:
    """As `toArrow`, which PySpark 3.5 lacks. With no rows, it may have no columns either."""
    batches = scan_uncached(frame, _Collecting())
    return pa.Table.from_batches(batches) if batches else pa.table({})


class _Collecting:
    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> list[pa.RecordBatch]:
        return list(batches)

    def merge(self, results: Sequence[list[pa.RecordBatch]]) -> list[pa.RecordBatch]:
        return [batch for batches in results for batch in batches]

    def driver_bytes(self, pieces: int) -> int:
        return 1


def from_driver(spark: SparkSession, rows: pa.Table, is_exact: bool = False) -> DataFrame:
    """Unless it `is_exact`, a time with no zone is taken for one in the session's."""
    exact = from_arrow_schema(rows.schema, prefer_timestamp_ntz=True) if is_exact else None
    count = max(1, _DRIVER_BATCH_BYTES * len(rows) // max(1, rows.nbytes))
    with ExitStack() as after:
        if not 0 < int(platform.setting(spark, _BATCH_ROWS, "10000")) <= count:
            platform.try_set(spark, _BATCH_ROWS, str(count), after)
        if hasattr(DataFrame, "toArrow"):
            return spark.createDataFrame(rows, exact)
        # PySpark 3.5 takes no Arrow table, and with no Arrow at all it refuses NumPy's lists.
        platform.try_set(spark, "spark.sql.execution.arrow.pyspark.enabled", "true", after)
        cells = rows.rename_columns(map(str, range(rows.num_columns)))
        frame = spark.createDataFrame(
            cells.to_pandas(integer_object_nulls=True), from_arrow_schema(cells.schema, is_exact)
        )
        return frame.toDF(*rows.column_names)
