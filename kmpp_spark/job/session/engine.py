"""The job's Spark session. It starts on first use, so that most mistakes are found without it."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles, Files, local_path
from kmpp_spark.job.options import Job
from kmpp_spark.job.session import launch, warm_up
from kmpp_spark.spark import platform
from kmpp_spark.spark.files import files_of
from kmpp_spark.spark.signals import forwarded_from_the_jvm

_SQL_SETTINGS = {
    # Otherwise a row with too many cells passes unseen, with its values in the wrong columns.
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    # Spark 4 reads no legacy code page without it.
    "spark.sql.legacy.javaCharsets": "true",
    # The JVM never compiles a longer method, and parsing a few dozen columns makes one.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    # Its time grows with the square of the columns, to minutes at a thousand.
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    # The reader changes this where an input needs it.
    "spark.sql.legacy.parquet.nanosAsLong": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    # Other programs misread INT96, Spark's default, outside the years 1677 to 2262.
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    # Otherwise Spark 3.5 refuses early dates.
    **{
        f"spark.sql.parquet.{kind}RebaseModeIn{way}": "CORRECTED"
        for kind in ("datetime", "int96")
        for way in ("Read", "Write")
    },
}
# The settings that can change which rows are read, or their values.
_ROW_SETTINGS = re.compile(
    r"spark\.sql\.(session\.timeZone|caseSensitive|ansi\.|files\.ignore|legacy\.|parquet\..*(As|InRead))"
)
# Any of these may give Hadoop a default file system other than the local one.
_HADOOP_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "SPARK_HOME")
# A job that is submitted just as Spark stops may never be answered.
_REHEARSAL_GRACE_SECONDS = 2


class Engine:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._cleanup = ExitStack()
        # A program that calls the command line lends its session, and gets it back as it was.
        self._lent = None if launch.connect_url(job) else _running_session()
        self._spark: SparkSession | None = None
        self._is_starting = False
        # Publishing and cleaning up may be Spark jobs too, and must go on.
        self.is_finishing = False

    def __enter__(self) -> "Engine":
        if not self._job.verbose:
            # PySpark logs a failure with its Java trace, and then raises it.
            self._cleanup.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
        if launch.is_submitted():
            self._cleanup.enter_context(forwarded_from_the_jvm())
        return self

    def __exit__(self, *failure: object) -> None:
        # The JVM may be gone, and the run's own outcome is the one to report.
        with suppress(Exception):
            self._cleanup.close()

    @property
    def spark(self) -> SparkSession:
        if self._spark is None:
            spark = self._lent or self._launch()
            for key, value in _SQL_SETTINGS.items():
                self._set(spark, key, value)
            self._spark = spark
        return self._spark

    def interpret_expressions(self) -> None:
        """For few rows of many columns, where compiling code for each costs more than it saves."""
        self._set(self.spark, "spark.sql.codegen.factoryMode", "NO_CODEGEN")

    def _set(self, spark: SparkSession, key: str, value: str) -> None:
        undo = self._cleanup if self._lent else None
        platform.try_set(spark, key, self._given.get(key, value), undo)

    @property
    def row_settings(self) -> dict[str, str]:
        return {
            key: value for key, value in sorted(self._given.items()) if _ROW_SETTINGS.match(key)
        }

    @cached_property
    def _given(self) -> dict[str, str]:
        """The settings that the user has chosen, with spark-submit or with our own flag."""
        return {**launch.submitted_settings(), **self._job.conf}

    def files(self, path: str) -> Files:
        job = self._job
        is_plain_local = (
            self._lent is None
            and not launch.is_submitted()
            and not launch.connect_url(job)
            and not any(key.startswith("spark.hadoop.") for key in job.conf)
            and not any(name in os.environ for name in _HADOOP_VARIABLES)
        )
        if is_plain_local and local_path(path) is not None:
            return ArrowFiles()
        return files_of(self.spark, path)

    def qualified(self, location: str) -> str:
        """A table's, spelled as our paths are. Hadoop may be unable to open its store."""
        is_local = local_path(location) is not None
        return self.files(location).qualify(location) if is_local else location.rstrip("/")

    def cancel(self) -> None:
        if self._spark is None or self.is_finishing:
            return
        if platform.has_jvm(self._spark):
            self._spark.sparkContext.cancelAllJobs()
        else:
            self._spark.interruptAll()

    @contextmanager
    def cancellable(self) -> Iterator[None]:
        """For work between publishing and cleaning up."""
        self.is_finishing = False
        try:
            yield
        finally:
            self.is_finishing = True

    def waits_for(self) -> str | None:
        """What the cluster owes this job just now."""
        if self._is_starting:
            return None if launch.is_own_local(self._job) else "the cluster to accept it"
        return "executors" if self._spark and platform.lacks_executors(self._spark) else None

    def _launch(self) -> SparkSession:
        job = self._job
        scratch = TemporaryDirectory(prefix="kmpp-", ignore_cleanup_errors=True)
        folder = Path(self._cleanup.enter_context(scratch))
        has_report = job.report and job.command != "predict"
        self._is_starting = True
        with warm_up.importing_report() if has_report else nullcontext():
            spark = launch.launch(job, folder)
        self._is_starting = False
        # Left after Spark has stopped, which ends a rehearsal, and before its folder is removed.
        stopped = self._cleanup.enter_context(ExitStack())
        self._cleanup.callback(spark.stop)
        if launch.is_own_local(job):
            stopped.callback(warm_up.rehearse(spark, folder).join, _REHEARSAL_GRACE_SECONDS)
        return spark


def _running_session() -> SparkSession | None:
    with suppress(Exception):
        return SparkSession.active()
    return None
