"""Loads Python code while the JVM is busy with its own, which leaves a core idle.

No result depends on this, so failures are ignored. The run meets them again where it can report
them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from threading import Thread

from pyspark.sql import SparkSession

# PyArrow imports pandas as it makes its first array.
_WORKER_MODULES = ("kmpp_spark.spark.tasks", "kmpp_spark.arrow.scoring", "pandas")
_SHORT_TRACES = "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled"


@contextmanager
def importing_report() -> Iterator[None]:
    thread = _in_background(partial(import_module, "kmpp_spark.job.report.page"))
    try:
        yield
    finally:
        # Imports swap the process's warning filters, which the run is about to rely on.
        thread.join()


def start_worker(spark: SparkSession) -> Thread:
    """Spark keeps the worker for the first real task, which is still to be planned.

    The job is on an RDD, as a DataFrame's would wait for the same planner to load.
    """
    context = spark.sparkContext
    # A worker serves only tasks with the same environment, and a DataFrame's have this in theirs.
    if spark.conf.get(_SHORT_TRACES) == "true":
        context.environment["SPARK_SIMPLIFIED_TRACEBACK"] = "1"
    return _in_background(lambda: context.parallelize(_WORKER_MODULES, 1).foreach(import_module))


def _in_background(work: Callable[[], object]) -> Thread:
    def attempt() -> None:
        with suppress(Exception):
            work()

    thread = Thread(target=attempt, daemon=True)
    thread.start()
    return thread
