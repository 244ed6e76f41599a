"""Passes that the driver makes itself, where the tasks would run on its machine anyway.

Over a modest input, starting a job and fetching its result take several times as long as the
arithmetic. The partitions, their blocks and the merges are a job's, and so the result is too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from kmpp_spark.arrow.block_files import BlockFile, blocks_in
from kmpp_spark.arrow.loading import Report
from kmpp_spark.arrow.serialization import pack, unpack
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Pass, T, scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.core.threads import all_cores
from kmpp_spark.spark import platform
from kmpp_spark.spark.jobs import collect_with_positions

# Passes over more rows, or of more multiply-adds, stay jobs, which Spark can show and cancel.
_MOST_BYTES, _MOST_WORK = 256 << 20, 2e10
# Blocks with no file come through the JVM. This much takes as long as two or three empty jobs.
_MOST_CACHED_BYTES = 32 << 20


def is_within_reach(
    spark: SparkSession, shape: Shape, centers: int, reports: Sequence[Report]
) -> bool:
    cached = sum(report.cached_bytes for report in reports)
    return (
        platform.has_jvm(spark)
        and platform.is_local(spark)
        and shape.rows * shape.row_bytes <= _MOST_BYTES
        and shape.rows * shape.space.width * centers <= _MOST_WORK
        and cached <= min(_MOST_CACHED_BYTES, shape.result_limit)
    )


@dataclass(frozen=True)
class DriverPartitions:
    # Each partition's number, and its blocks or the names of their files.
    _partitions: list[tuple[int, list[Block | BlockFile]]]
    # As many as Spark would scan at a time.
    _slots: int

    @classmethod
    def of(cls, blocks: DataFrame) -> "DriverPartitions":
        numbered = collect_with_positions(blocks.select(F.spark_partition_id(), "payload"))
        groups = groupby(numbered, key=itemgetter(0))
        partitions = [(number, [stored for _, stored in group]) for number, group in groups]
        return cls(partitions, platform.task_slots(blocks.sparkSession))

    def scan(self, task: Pass[T], space: Space) -> list[T]:
        """The results of the partitions that have rows, in order."""
        packed = pack((task, space))
        found: list[list[T]] = [[] for _ in self._partitions]

        def scan_one(place: slice) -> None:
            number, stored = self._partitions[place.start]
            # A copy for each, as in a job, since a pass need not be safe to share between threads.
            own_task, own_space = unpack(packed)
            found[place.start] = scan_partition(own_task, number, blocks_in(stored, own_space))

        with all_cores(most=self._slots) as threads:
            threads.each(scan_one, len(self._partitions), step=1)
        return [result for results in found for result in results]
