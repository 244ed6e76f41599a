"""Stored blocks as a `Dataset`: a pass is one Spark job, unless the driver can make it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast
from uuid import uuid4

from pyspark.sql import DataFrame

from kmpp_spark.arrow.block_files import LostRowsError
from kmpp_spark.core.kernel.choice import chosen
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Pass, Shuffle, T, scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.spark import jobs, platform, tasks
from kmpp_spark.spark.census import Census, Counted
from kmpp_spark.spark.driver_passes import DriverPartitions
from kmpp_spark.spark.shipping import shipped
from kmpp_spark.spark.storage import Storage, of_partitions


class SparkDataset:
    def __init__(self, storage: Storage, shape: Shape, copy: list[Block] | None = None) -> None:
        """With a `copy` of all blocks on the driver, a pass needs no job."""
        self.shape = shape
        self.passes = 0
        # The driver's, and those of the executors in the passes so far.
        self.kernels = {chosen(shape.space.sparse, shape.space.width)}
        self._storage, self._copy = storage, copy
        self._on_driver: DriverPartitions | None = None

    def make_passes_on_driver(self) -> None:
        self._on_driver = DriverPartitions.of(self._storage.blocks)

    def run(self, task: Pass[T]) -> T:
        if self._copy is not None:
            return scan_partition(task, 0, self.shape.space.embed_blocks(self._copy))[0]
        counted = Counted(task)
        result, census = self._with_no_job(counted) or self._as_job(counted)
        self._book(census)
        return cast(T, result)

    def shuffle(self, task: Shuffle[Any, T]) -> T:
        with shipped(self._storage.spark, (task, self.shape.space)) as shipment:

            def trip(blocks: DataFrame) -> list[Any]:
                parts = _mapped(blocks, tasks.scatter, shipment, tasks.PART_SCHEMA)
                with sent_ahead(jobs.by_key(parts, task.keys)) as keyed:
                    results = jobs.map_batches(keyed, tasks.gather, shipment, tasks.RESULT_SCHEMA)
                    return jobs.collect_within(results, task.driver_bytes(), limit)

            limit = self.shape.result_limit
            values = self._storage.travel(trip)
        self._book(Census.total(value for value in values if isinstance(value, Census)))
        return task.merge([value for value in values if not isinstance(value, Census)])

    def _with_no_job(self, counted: Counted) -> list[Any] | None:
        if self._on_driver is None or not self._has_room_for_all_results(counted):
            return None
        try:
            return counted.merge(self._on_driver.scan(counted, self.shape.space))
        except LostRowsError:
            # A job will load the rows again.
            self._on_driver = None
            return None

    def _as_job(self, counted: Counted) -> list[Any]:
        storage = self._storage
        count, limit = len(self.shape.partition_weights), self.shape.result_limit
        with shipped(storage.spark, (counted, self.shape.space)) as shipment:

            def trip(blocks: DataFrame) -> list[Any]:
                results = _mapped(blocks, tasks.scan, shipment)
                return jobs.merged(results, counted, shipment, count, limit)

            # Only results that reach the driver one by one can be made up for one by one.
            if storage.spares is not None and self._has_room_for_all_results(counted):
                return counted.merge(self._by_partition(storage.spares, shipment))
            return storage.travel(trip)

    def _has_room_for_all_results(self, task: Pass[Any]) -> bool:
        return task.driver_bytes(len(self.shape.partition_weights)) <= self.shape.result_limit

    def _by_partition(self, spares: DataFrame, shipment: Any) -> list[Any]:
        """Each one's result: from its files or, where its task did not find them, its spares."""
        tried = _mapped(self._storage.blocks, tasks.scan_if_here, shipment)
        results = dict(jobs.collect_with_positions(tried))
        if missed := [partition for partition, result in results.items() if result is None]:
            again = _mapped(of_partitions(spares, missed), tasks.scan, shipment)
            results.update(jobs.collect_with_positions(again))
            # Two jobs a pass would then take longer than the spares alone.
            if 2 * len(missed) > len(results):
                self._storage.give_up_files()
        return [result for result in results.values() if result is not None]

    def _book(self, census: Census) -> None:
        census.check(self.shape)
        self.passes += 1
        self.kernels |= census.kernels


def _mapped(
    blocks: DataFrame, task: Any, shipment: Any, schema: str = tasks.RESULT_SCHEMA
) -> DataFrame:
    return jobs.map_batches(jobs.chunk_column(blocks), task, shipment, schema)


@contextmanager
def sent_ahead(frame: DataFrame) -> Iterator[DataFrame]:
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
