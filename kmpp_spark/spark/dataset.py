"""Cached blocks as a `Dataset`: one pass is one Spark job."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, cast
from uuid import uuid4

from pyspark.sql import DataFrame

from kmpp_spark.core.kernel.choice import Choice, chosen
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Pass, Shuffle, T, Together, scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import by_key, chunk_column, collect_within, map_batches, merged
from kmpp_spark.spark.shipping import shipped


class SparkDataset:
    def __init__(self, blocks: DataFrame, shape: Shape, copy: list[Block] | None = None) -> None:
        """With a `copy` of all blocks on the driver, a pass needs no job."""
        self.shape = shape
        self.passes = 0
        # The driver's, and those of the executors in the passes so far.
        self.kernels = {chosen(shape.space.sparse, shape.space.width)}
        self._blocks, self._copy = blocks, copy

    def run(self, task: Pass[T]) -> T:
        if self._copy is not None:
            return scan_partition(task, 0, self.shape.space.embed_blocks(self._copy))[0]
        self.passes += 1
        shape, both = self.shape, Together([task, tasks.NamingKernels()])
        with shipped(self._blocks.sparkSession, (both, shape.space)) as shipment:
            results = map_batches(self._payloads, tasks.scan, shipment, tasks.RESULT_SCHEMA)
            count = len(shape.partition_weights)
            result, kernels = merged(results, both, shipment, count, shape.result_limit)
        self.kernels |= kernels
        return cast(T, result)

    def shuffle(self, task: Shuffle[Any, T]) -> T:
        self.passes += 1
        spark, shape = self._blocks.sparkSession, self.shape
        with shipped(spark, (task, shape.space)) as shipment:
            parts = map_batches(self._payloads, tasks.scatter, shipment, tasks.PART_SCHEMA)
            with _sent_ahead(by_key(parts, task.keys)) as gathered:
                results = map_batches(gathered, tasks.gather, shipment, tasks.RESULT_SCHEMA)
                values = collect_within(results, task.driver_bytes(), shape.result_limit)
        self.kernels.update(value for value in values if isinstance(value, Choice))
        return task.merge([value for value in values if not isinstance(value, Choice)])

    @cached_property
    def _payloads(self) -> DataFrame:
        return chunk_column(self._blocks)


@contextmanager
def _sent_ahead(frame: DataFrame) -> Iterator[DataFrame]:
    """Over Spark Connect, both sides of a shuffle hold the centers, and a message fits only one."""
    spark, name = frame.sparkSession, f"kmpp_{uuid4().hex}"
    if platform.has_jvm(spark):
        yield frame
        return
    frame.createTempView(name)
    try:
        yield spark.table(name)
    finally:
        # After a failure the session may be gone, and that failure is the one to report.
        with suppress(Exception):
            spark.catalog.dropTempView(name)
