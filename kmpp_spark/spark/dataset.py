"""Cached blocks as a `Dataset`: one pass is one Spark job."""

from functools import cached_property
from math import isqrt
from typing import Any

from pyspark.sql import DataFrame

from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Pass, T, scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import chunk_column, collect_values, map_batches


class SparkDataset:
    def __init__(self, blocks: DataFrame, shape: Shape, copy: list[Block] | None = None) -> None:
        """With a `copy` of all blocks on the driver, a pass needs no job."""
        self.shape = shape
        self.passes = 0
        self._blocks, self._copy = blocks, copy

    def run(self, task: Pass[T]) -> T:
        if self._copy is not None:
            return scan_partition(task, 0, self.shape.space.embed_blocks(self._copy))[0]
        self.passes += 1
        with platform.shipped(self._blocks.sparkSession, pack((task, self.shape.space))) as payload:
            results = map_batches(self._payloads, tasks.scan, payload, tasks.RESULT_SCHEMA)
            if groups := self._merge_groups(task):
                # Sorting fixes the order of the merges, and with it the rounding.
                grouped = results.repartition(groups, "position").sortWithinPartitions("position")
                payloads = chunk_column(grouped)
                results = map_batches(payloads, tasks.merge, payload, tasks.RESULT_SCHEMA)
            return task.merge(collect_values(results))

    @cached_property
    def _payloads(self) -> DataFrame:
        return chunk_column(self._blocks)

    def _merge_groups(self, task: Pass[Any]) -> int | None:
        """Into how many results the executors merge first, if all would swamp the driver."""
        partitions, limit = len(self.shape.partition_weights), self.shape.result_limit
        unmerged, merged = task.driver_bytes(partitions), task.driver_bytes(1)
        if unmerged <= max(limit, 1.5 * merged):
            return None
        return max(1, min(isqrt(partitions), limit // merged))
