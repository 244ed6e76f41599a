"""Whether a fit may keep blocks in files, and how those are removed from every executor."""

import time
from contextlib import suppress
from pathlib import Path
from threading import Thread
from uuid import uuid4

from pyspark import StorageLevel
from pyspark.sql import SparkSession

from kmpp_spark.arrow.block_files import BlockFolder
from kmpp_spark.core.rows import BLOCK_BYTES
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import collect_values, map_batches

# Spark's cache hands over a smaller block in a few milliseconds. So small inputs make no files.
_LEAST_FILE_BYTES = BLOCK_BYTES // 2
# The seconds before each try to reach all executors. Spark takes 2 to end a cancelled task.
_PAUSES = (0, 0.25, 0.5, 1, 2)
# How long the end of a fit waits for those tries. They may go on after that.
_REMOVAL_SECONDS = 15


def folder_for(spark: SparkSession, level: StorageLevel) -> BlockFolder | None:
    """None where the rows must not lie in files."""
    # Such folders count as a pod's memory, and do not show its limit.
    is_memory = platform.setting(spark, "spark.kubernetes.local.dirs.tmpfs", "").lower() == "true"
    if is_memory or not level.useDisk or platform.may_encrypt_files(spark):
        return None
    name = f"kmpp-rows-{uuid4().hex}"
    if not (platform.has_jvm(spark) and platform.is_local(spark)):
        return BlockFolder(name, _LEAST_FILE_BYTES)
    with suppress(OSError):
        Path(parent := platform.drivers_folder(), name).mkdir(0o700)
        return BlockFolder(name, _LEAST_FILE_BYTES, parent)
    return None


def remove(spark: SparkSession, folder: BlockFolder, written: frozenset[str] | None) -> None:
    """`written` has the executors' folders that hold files, unless loading failed."""
    if folder.parent is not None:
        folder.remove()
    elif written is None or written:
        # A thread of its own is in no job group that was cancelled, and need not be waited for.
        given = spark, folder, written or frozenset()
        (removing := Thread(target=_visit_executors, args=given, daemon=True)).start()
        removing.join(_REMOVAL_SECONDS)


def _visit_executors(spark: SparkSession, folder: BlockFolder, written: frozenset[str]) -> None:
    """A task for each core reaches every executor that has one free."""
    visited: set[tuple[str, ...]] = set()
    for pause in _PAUSES:
        time.sleep(pause)
        # The job may be cancelled, or the session gone, and its folders with it.
        with suppress(Exception):
            if (executors := platform.executor_count(spark)) == 0:
                return
            count = max(platform.present_cores(spark), executors or 0)
            each, request = spark.range(0, count, 1, count), (folder, written)
            removing = map_batches(each, tasks.remove_files, request, tasks.RESULT_SCHEMA)
            for own, removed in collect_values(removing):
                visited.add(own)
                written -= removed
            is_done = not written if executors is None else len(visited) >= executors
            if is_done:
                return
