"""Loads code ahead of its use. Starting is work for one thread, which leaves a core idle.

No result depends on this, so failures are ignored. The run meets them again where it can report
them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Thread

from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.spark.files import escape_glob

# PyArrow imports pandas as it makes its first array.
_WORKER_MODULES = ("kmpp_spark.spark.tasks", "kmpp_spark.arrow.scoring", "pandas")
_SHORT_TRACES = "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled"


@contextmanager
def importing_report() -> Iterator[None]:
    thread = _in_background(partial(import_module, "kmpp_spark.report.page"))
    try:
        yield
    finally:
        # Imports swap the process's warning filters, which the run is about to rely on.
        thread.join()


def rehearse(spark: SparkSession, scratch: Path) -> Thread:
    """Readies what the run will need next, while its first job is planned and run."""
    context = spark.sparkContext
    # A worker serves only tasks with the same environment, and a DataFrame's have this in theirs.
    if spark.conf.get(_SHORT_TRACES) == "true":
        context.environment["SPARK_SIMPLIFIED_TRACEBACK"] = "1"

    def start_worker_and_use_parquet() -> None:
        # Spark keeps the worker. A DataFrame's job would first wait for the planner to load.
        context.parallelize(_WORKER_MODULES, 1).map(import_module).count()
        row = spark.range(0, 1, 1, 1).selectExpr("double(id) AS x")
        path = ArrowFiles().qualify(str(scratch / "row"))
        row.write.parquet(path)
        written = spark.read.schema(row.schema).parquet(escape_glob(path))
        written.coalesce(1).groupBy("x").count().collect()

    return _in_background(start_worker_and_use_parquet)


def _in_background(work: Callable[[], object]) -> Thread:
    def attempt() -> None:
        with suppress(Exception):
            work()

    thread = Thread(target=attempt, daemon=True)
    thread.start()
    return thread
