"""Where a fit's blocks stay: in files on the executors, in Spark's cache, or in both.

The JVM takes longer to hand a cached block to Python than Python takes to cluster it. So loading
writes the blocks to files, and caches their names. Spark runs each task where its names are cached.

On a cluster a task may still run elsewhere, so Spark also caches a *spare* of each file's block. On
one machine nothing but a deleted file can fail, and the input is then loaded again.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TypeVar
from uuid import uuid4

import numpy as np
from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.block_files import BlockFolder, LostRowsError
from kmpp_spark.arrow.loading import Loader, Report
from kmpp_spark.spark import block_folders, partitions, platform, tasks
from kmpp_spark.spark.jobs import collect_within, map_batches

T = TypeVar("T")


class Storage:
    """Its frames have a `position` and a `payload`. All is released when `cleanup` closes."""

    def __init__(
        self, inputs: DataFrame, loading: Loader, level: StorageLevel, cleanup: ExitStack
    ) -> None:
        self.spark = inputs.sparkSession
        self._inputs, self._loading, self._level, self._cleanup = inputs, loading, level, cleanup
        self._held: list[DataFrame] = []
        # Each partition's number of blocks, and how many partitions they have been spread over.
        self._counts: list[int] = []
        self._spread_over: int | None = None
        # Where the executors have written files. None until loading has told.
        self._folders: frozenset[str] | None = None
        # Blocks, and the names of blocks' files.
        self.blocks = inputs
        # On a cluster, while `blocks` names files: the same partitions, with blocks for the names.
        self.spares: DataFrame | None = None

    @property
    def is_cached(self) -> bool:
        """False where Spark refuses to persist."""
        return bool(self._held)

    def scan(self, report_bytes: int) -> list[Report]:
        """In place of `load`, where there will be no blocks."""
        return self._reports(self._loaded(None), report_bytes)

    def load(self, report_bytes: int = 0) -> list[Report]:
        """`report_bytes` is about what all reports take, if that may be much."""
        if folder := block_folders.folder_for(self.spark, self._level):
            self._cleanup.callback(lambda: block_folders.remove(self.spark, folder, self._folders))
        self._cleanup.callback(self._release_all_but)
        with_spares = folder is not None and not platform.is_local(self.spark)
        loaded = whole = self._loaded(folder, with_spares)
        if not self._hold(whole):
            # Each pass will read the input again, and would write its files again.
            loaded = whole = self._loaded(None)
        elif with_spares:
            # With no replica, which would draw tasks away from the files.
            level = StorageLevel(True, self._level.useMemory, False, self._level.deserialized)
            self._hold(loaded := whole.drop("spare"), level)
        reports = self._reports(loaded, report_bytes)
        self._counts = [report.blocks for report in reports]
        self._folders = frozenset().union(*(report.folders for report in reports))
        self.blocks = _only(loaded, "payload") if self.is_cached else self._read_again()
        if loaded is not whole:
            spares = whole.withColumn("payload", F.coalesce("spare", "payload"))
            self.spares = _only(spares, "payload")
            if not self._folders:
                self.give_up_files()
        return reports

    def spread(self, count: int) -> None:
        """Deals the blocks to so many even partitions. On one machine, only their names move."""
        self.give_up_files()
        self._spread_over = count
        self._hold(even := self._dealt(self.blocks, count))
        even.count()
        self._release_all_but(even)
        self.blocks = even

    def give_up_files(self) -> None:
        """Where there are spares."""
        if self.spares is not None:
            self.blocks, self.spares = self.spares, None
            self._release_all_but(self._held[0])

    def travel(self, trip: Callable[[DataFrame], T]) -> T:
        """Makes a trip that needs every block at once."""
        if self.spares is not None:
            return trip(self.spares)
        try:
            return trip(self.blocks)
        except LostRowsError:
            self._release_all_but()
            self.blocks = self._read_again()
            if self._spread_over:
                self.blocks = self._dealt(self.blocks, self._spread_over)
            self._hold(self.blocks)
        return trip(self.blocks)

    def _reports(self, loaded: DataFrame, size: int) -> list[Report]:
        return collect_within(_only(loaded, "report"), size, platform.result_limit(self.spark))

    def _read_again(self) -> DataFrame:
        return _only(self._loaded(None, with_results=False), "payload")

    def _loaded(
        self, folder: BlockFolder | None, with_spares: bool = False, with_results: bool = True
    ) -> DataFrame:
        loading = self._loading.renewed(uuid4().hex, with_results)
        return map_batches(
            self._inputs, tasks.load, (loading, folder, with_spares), tasks.LOADED_SCHEMA
        )

    def _dealt(self, blocks: DataFrame, count: int) -> DataFrame:
        # By their order. Spark's own round robin goes by their bytes, and so by the files' names.
        starts = F.lit(np.cumsum([0, *self._counts]).tolist())
        before = F.coalesce(F.get(starts, _partition_of_block()), F.lit(0))
        order = before + F.col("position") % (1 << 32)
        return partitions.dealt(blocks, order, count).sortWithinPartitions("position")

    def _hold(self, frame: DataFrame, level: StorageLevel | None = None) -> bool:
        """Persists with the lineage, so that a lost executor costs only a recomputation."""
        if is_held := platform.try_persist(frame, level or self._level):
            self._held.append(frame)
        return is_held

    def _release_all_but(self, kept: DataFrame | None = None) -> None:
        for frame in reversed(self._held):
            if frame is not kept:
                platform.release(frame)
        self._held = [frame for frame in self._held if frame is kept]


def of_partitions(blocks: DataFrame, numbers: Sequence[int]) -> DataFrame:
    """The other partitions stay, but are empty."""
    return blocks.where(_partition_of_block().isin(*numbers))


def _partition_of_block() -> Column:
    return F.shiftright("position", 32).cast("int")


def _only(loaded: DataFrame, column: str) -> DataFrame:
    return loaded.where(F.col(column).isNotNull()).select("position", column)
