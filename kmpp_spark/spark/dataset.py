"""Cached blocks as a `Dataset`: one pass is one Spark job."""

from functools import cached_property

from pyspark.sql import DataFrame

from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Pass, T, scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import chunk_column, map_batches, merged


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
        shape = self.shape
        with platform.shipped(self._blocks.sparkSession, pack((task, shape.space))) as shipment:
            results = map_batches(self._payloads, tasks.scan, shipment, tasks.RESULT_SCHEMA)
            return merged(results, task, shipment, len(shape.partition_weights), shape.result_limit)

    @cached_property
    def _payloads(self) -> DataFrame:
        return chunk_column(self._blocks)
