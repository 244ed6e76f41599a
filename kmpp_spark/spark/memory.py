"""Whether the driver and the executors seem to have room for a large model."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pyspark.sql import SparkSession

from kmpp_spark.core.errors import MemoryWarning, ParamError
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.spark import platform

# In copies of the centers. docs/large-k.md says what they are for.
_HEAP, _DRIVERS_PYTHON, _SHARED, _A_WORKER = 2, 7, 1, 1
_WORKER_BYTES = 1 << 30
_WORTH_A_LOOK_BYTES = 128 << 20
# Up to here, earlier releases let a fit try its luck.
_NEVER_REFUSED_VALUES = 200_000_000


def machine_bytes() -> int | None:
    """This machine's memory, or a container's share of it."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes, default=None)


def check_room(spark: SparkSession, k: int, width: int, observer: Observer) -> None:
    model = 8 * k * width
    if model < _WORTH_A_LOOK_BYTES or not platform.has_jvm(spark):
        return
    centers, heap = f"{k:,} centers of {width:,} features", platform.heap_bytes(spark)
    if k * width > _NEVER_REFUSED_VALUES and heap < model:
        raise ParamError(
            f"{centers} take {_gb(model)}, and must pass through the driver's heap of {_gb(heap)}. "
            f"Raise spark.driver.memory to {_gb(_HEAP * model)} or more, or lower `k`."
        )
    for place, needed, present in _rooms(spark, model):
        if present is not None and present < needed:
            message = (
                f"{centers} need about {_gb(needed)} {place}, but there is {_gb(present)}. "
                "The fit may run out of memory."
            )
            observer.warn(MemoryWarning(message))


def _rooms(spark: SparkSession, model: int) -> Iterator[tuple[str, float, int | None]]:
    def workers(count: int) -> float:
        return _SHARED * model + count * (_A_WORKER * model + _WORKER_BYTES)

    yield "in spark.driver.memory", _HEAP * model, platform.heap_bytes(spark)
    here = (_HEAP + _DRIVERS_PYTHON) * model
    if platform.is_local(spark):
        yield "on this machine", here + workers(platform.task_slots(spark)), machine_bytes()
        return
    yield "on the driver's machine", here, machine_bytes()
    heap = platform.memory_setting(spark, "spark.executor.memory", "1g")
    yield "in spark.executor.memory", _HEAP * model, heap
    # Only these hold an executor's Python workers to a limit.
    if platform.setting(spark, "spark.master", "").startswith(("yarn", "k8s")):
        factor = float(platform.setting(spark, "spark.executor.memoryOverheadFactor", "0.1"))
        overhead = platform.memory_setting(spark, "spark.executor.memoryOverhead", "0")
        python = platform.memory_setting(spark, "spark.executor.pyspark.memory", "0")
        cores = int(platform.setting(spark, "spark.executor.cores", "1"))
        present = python + (overhead or max(int(factor * heap), 384 << 20))
        yield "in spark.executor.memoryOverhead", workers(cores), present


def _gb(size: float) -> str:
    return f"{size / (1 << 30):.1f} GB"
