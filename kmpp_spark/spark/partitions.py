"""How many partitions a fit works with. A Python task costs about 0.1 s before it does anything."""

from collections import Counter
from math import ceil

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from kmpp_spark.spark import platform

_PARTITION_BYTES = 512 << 20
_WORTH_A_TASK_BYTES = 4 << 20
# A cluster may still be growing, so its present size is no reason to merge far.
_LEAST_ON_A_CLUSTER = 200
_LEAST_WITH_DYNAMIC_ALLOCATION = 2000
_CANONICAL_ROWS = 100_000
_KEYS_A_PARTITION = 32


def most_useful(frame: DataFrame, slots: int) -> int:
    """Where there are far more, neighbouring partitions are merged, with no shuffle."""
    spark = frame.sparkSession
    size = platform.estimated_bytes(frame)
    if platform.is_local(spark):
        return 2 * slots if size is None else _even_count(size, slots)
    least = _LEAST_WITH_DYNAMIC_ALLOCATION if platform.is_growing(spark) else _LEAST_ON_A_CLUSTER
    return max(least, 4 * slots, _even_count(4 * (size or 0), slots))


def canonical(frame: DataFrame) -> DataFrame:
    """The same partitions in the same order, however the rows were laid out."""
    count = 2 ** (frame.count() // _CANONICAL_ROWS).bit_length()
    key = F.xxhash64(*frame.columns)
    return frame.repartition(count, key).sortWithinPartitions(key, *frame.columns)


def dealt(frame: DataFrame, number: Column, count: int) -> DataFrame:
    """Each row goes to the partition of its number, modulo `count`. A hash would be uneven."""
    spark, own = frame.sparkSession, F.pmod(number, F.lit(count)).cast("int")
    if hasattr(type(frame), "repartitionById") and platform.version(spark) >= (4, 1):
        return frame.repartitionById(count, own)
    # Older Sparks only go by a hash, so each partition gets a key whose hash leads there.
    tried = spark.range(0, _KEYS_A_PARTITION * count, 1, 1)
    keys = dict(map(tuple, tried.select(F.pmod(F.hash("id"), F.lit(count)), "id").collect()))
    by_partition = F.lit([keys.get(partition, 0) for partition in range(count)])
    return frame.repartition(count, F.get(by_partition, own).cast("long"))


def better_count(partition_bytes: Counter[int], partitions: int, slots: int) -> int | None:
    """A number of even partitions that is worth a shuffle, now that the true sizes are known."""
    total, largest = partition_bytes.total(), max(partition_bytes.values())
    count = min(_even_count(total, slots), ceil(total / _WORTH_A_TASK_BYTES))
    leaves_cores_idle = largest > max(1.6 * total / slots, 4 * _WORTH_A_TASK_BYTES)
    mostly_overhead = partitions > 8 * slots and total / partitions < _WORTH_A_TASK_BYTES
    return count if leaves_cores_idle or mostly_overhead else None


def _even_count(size: int, slots: int) -> int:
    return slots * max(1, ceil(size / (slots * _PARTITION_BYTES)))
