"""What a session can tell and do, found by asking it.

Spark Connect has no JVM handle, and hosted Sparks refuse some requests, so each has a fallback.
"""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from threading import Lock, Thread
from typing import Any

from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

_MOST_RESULT_BYTES = 256 << 20
_EVENT_SECONDS = 300
# What a cluster that sets no limit, or a far one, is taken to grow to.
_MOST_EXPECTED_CORES = 256
# PySpark collects a function's broadcasts in one set for the whole process, and clears it after.
planning = Lock()


def has_jvm(spark: SparkSession) -> bool:
    with suppress(Exception):
        return spark._jvm is not None
    return False


def try_persist(frame: DataFrame, level: StorageLevel | None = None) -> bool:
    with suppress(PySparkException):
        frame.persist() if level is None else frame.persist(level)
        return True
    return False


def release(frame: DataFrame) -> None:
    # After a failure the session may be gone, and that failure is the one to report.
    with suppress(Exception):
        frame.unpersist(blocking=True)


def try_set(spark: SparkSession, key: str, value: str, undo: ExitStack | None = None) -> bool:
    """With `undo`, the setting is put back when that closes."""
    with suppress(Exception):
        before = spark.conf.get(key, None) if undo else None
        spark.conf.set(key, value)
        if undo and before is None:
            undo.callback(spark.conf.unset, key)
        elif undo and before is not None:
            undo.callback(spark.conf.set, key, before)
        return True
    return False


def setting(spark: SparkSession, key: str, default: str) -> str:
    with suppress(Exception):
        return spark.conf.get(key, None) or default
    return default


def name_key(spark: SparkSession) -> Callable[[str], str]:
    """Gives equal keys for the names that Spark takes for one column."""
    is_exact = setting(spark, "spark.sql.caseSensitive", "false").lower() == "true"
    return str if is_exact else str.lower


def is_in_utc(spark: SparkSession) -> bool:
    with suppress(Exception):
        zone = str(spark.conf.get("spark.sql.session.timeZone"))
        return zone.removeprefix("Etc/") in ("UTC", "GMT", "Z", "+00:00")
    return False


def launcher_settings() -> dict[str, str]:
    """Under spark-submit, what it was given. This needs no session."""
    # Imported here, as the package for Spark Connect alone does not have them.
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    return dict(SparkConf().getAll())


def version(spark: SparkSession) -> tuple[int, ...]:
    """The major and minor version of the Spark that runs the jobs."""
    return tuple(int(part) for part in re.findall(r"\d+", spark.version)[:2])


def is_local(spark: SparkSession) -> bool:
    return re.fullmatch(r"local(\[.*\])?", setting(spark, "spark.master", "")) is not None


def is_growing(spark: SparkSession) -> bool:
    is_dynamic = setting(spark, "spark.dynamicAllocation.enabled", "false").lower() == "true"
    return is_dynamic and not is_local(spark)


def lacks_executors(spark: SparkSession) -> bool:
    """Whether a job is waiting, and there is nothing to run it."""
    if not has_jvm(spark) or is_local(spark):
        return False
    return len(spark._jsc.sc().statusTracker().getActiveJobIds()) > 0 and not executor_count(spark)


def executor_count(spark: SparkSession) -> int | None:
    """Spark Connect does not tell."""
    # Spark lists the driver as one.
    return len(spark._jsc.sc().statusTracker().getExecutorInfos()) - 1 if has_jvm(spark) else None


def may_encrypt_files(spark: SparkSession) -> bool:
    """Whether Spark encrypts what it keeps on local disks, or will not tell."""
    with suppress(Exception):
        return str(spark.conf.get("spark.io.encryption.enabled", "false")).lower() != "false"
    return True


def drivers_folder() -> str:
    """One among the driver's local folders, which Spark removes when the application ends."""
    # Imported here, as the package for Spark Connect alone does not have it.
    from pyspark import SparkFiles

    return SparkFiles.getRootDirectory()


def present_cores(spark: SparkSession) -> int:
    if has_jvm(spark):
        return spark.sparkContext.defaultParallelism
    # A range has a partition for each core, and its last row lies in the last one.
    return int(spark.range(1 << 16).select(F.spark_partition_id()).tail(1)[0][0]) + 1


def task_slots(spark: SparkSession) -> int:
    """How many tasks can run at once, now or when dynamic allocation has brought its executors."""
    cores = present_cores(spark)
    if is_growing(spark):
        executors = int(setting(spark, "spark.dynamicAllocation.maxExecutors", "0"))
        promised = executors * int(setting(spark, "spark.executor.cores", "1"))
        cores = max(cores, min(promised or _MOST_EXPECTED_CORES, _MOST_EXPECTED_CORES))
    return max(1, cores // int(float(setting(spark, "spark.task.cpus", "1")) or 1))


def estimated_bytes(frame: DataFrame) -> int | None:
    """The optimizer's guess at the size of a DataFrame, if it has one."""
    if not has_jvm(frame.sparkSession):
        return None
    size = int(str(frame._jdf.queryExecution().optimizedPlan().stats().sizeInBytes()))
    return size if size < 1 << 50 else None


def memory_setting(spark: SparkSession, key: str, default: str) -> int:
    return _parse_bytes(setting(spark, key, default), default_unit="m")


def heap_bytes(spark: SparkSession) -> int:
    if has_jvm(spark):
        return int(jvm(spark).java.lang.Runtime.getRuntime().maxMemory())
    return memory_setting(spark, "spark.driver.memory", "1g")


def result_limit(spark: SparkSession) -> int:
    """The most bytes that one pass may send to the driver."""
    heap = heap_bytes(spark)
    allowed = _parse_bytes(setting(spark, "spark.driver.maxResultSize", "1g"), default_unit="b")
    # The JVM holds several copies of a result on its way to Python.
    return int(min(heap // 16, allowed // 2 or heap, _MOST_RESULT_BYTES))


def message_limit(spark: SparkSession) -> int | None:
    """The most bytes of centers that Spark Connect can take: they ride in one gRPC message."""
    if has_jvm(spark):
        return None
    allowed = setting(spark, "spark.connect.grpc.maxInboundMessageSize", "128m")
    # The rest is for the plan around them.
    return _parse_bytes(allowed, default_unit="b") * 15 // 16


def observed(spark: SparkSession, observation: Observation) -> dict[str, Any]:
    """What a finished query has measured. Empty where Spark Connect does not tell."""
    found: dict[str, Any] = {}

    def fetch() -> None:
        with suppress(Exception):
            found.update(observation.get)

    # It comes by Spark's event queue, which drops events when it is full.
    waiting = Thread(target=fetch, daemon=True)
    waiting.start()
    waiting.join(_EVENT_SECONDS)
    if not found and has_jvm(spark):
        raise TimeoutError("Spark did not tell how many rows its tasks wrote.")
    return found


def input_files(frame: DataFrame) -> list[str]:
    """As `inputFiles`, which takes two calls to the JVM for each file."""
    if not has_jvm(frame.sparkSession):
        return frame.inputFiles()
    # A URI has no blank in it.
    return list(filter(None, printed(frame.sparkSession, frame._jdf.inputFiles()).split(", ")))


def printed(spark: SparkSession, array: Any) -> str:
    """The items of a Java array, parted by a comma and a blank."""
    return str(jvm(spark).scala.runtime.ScalaRunTime.stringOf(array))[len("Array(") : -1]


def jvm(spark: SparkSession) -> Any:
    return spark._jvm


def _parse_bytes(text: str, default_unit: str) -> int:
    match = re.fullmatch(r"(\d+)\s*([bkmgtp]?)b?", text.strip().lower())
    if match is None:
        return 1 << 30
    return int(match[1]) << 10 * "bkmgtp".index(match[2] or default_unit)
