"""Has the executors write and copy Parquet parts, and checks that no row goes missing."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

from kmpp_spark.arrow.files import is_on_object_store
from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import is_missing_file
from kmpp_spark.spark.files import escape_glob

_ON_AN_OBJECT_STORE = {
    # Each task renames its own files. With Hadoop's default, the driver would copy them in turn.
    "mapreduce.fileoutputcommitter.algorithm.version": "2",
    # If S3A's staging committer is in use, it must not clear the folder.
    "fs.s3a.committer.staging.conflict-mode": "append",
}
# Spark puts one such id into the names of all files of a write.
_WRITE_ID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def write_counted(
    frame: DataFrame, path: str, adapt: Callable[[Any], Any] = lambda writer: writer
) -> int | None:
    """Writes Parquet, unless `adapt` says otherwise. Gives the rows written, if Spark tells."""
    observation = Observation()
    writer = frame.observe(observation, F.count(F.lit(1)).alias("rows")).write.mode("append")
    writer = writer.options(**_ON_AN_OBJECT_STORE if is_on_object_store(path) else {})
    adapt(writer.format("parquet")).save(path)
    return platform.observed(frame.sparkSession, observation).get("rows")


def read_parts(spark: SparkSession, folder: str, names: Iterable[str]) -> DataFrame:
    """Just these files, with no request for each."""
    parts = {name: found[0] for name in names if (found := _WRITE_ID.search(name))}
    writes = ",".join(sorted(set(parts.values())))
    # Only their own folders give a column. Those of an earlier run may still be there.
    is_flat = not any("=" in name for name in parts)
    reader = spark.read.options(pathGlobFilter=f"part-*{{{writes}}}*", recursiveFileLookup=is_flat)
    return reader.parquet(escape_glob(folder))


@contextmanager
def all_in_sight(path: str, written: int | None) -> Iterator[Callable[[int], None]]:
    """For a block that reads back what was written, and calls the check with its count."""

    def refuse(fault: str) -> None:
        if path.startswith("file:"):
            raise ParamError(
                f"{fault}, so nothing was published. --output must be on storage that the driver "
                "and all executors share."
            ) from None
        raise OSError(f"{fault}, so the run is not published. Run it again.")

    def check(seen: int) -> None:
        if written is not None and seen != written:
            refuse(f"The tasks wrote {written:,} rows, but the driver sees {seen:,}")

    try:
        yield check
    except Exception as error:
        if is_missing_file(error):
            refuse("A file that one task wrote is missing for another")
        raise


class SparkCopier:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def suits(self, path: str) -> bool:
        # Over Spark Connect, a long job would keep the claim's own tasks from their cores.
        return is_on_object_store(path) and platform.has_jvm(self._engine.spark)

    def copy(self, source: str, target: str, added: Callable[[], list[str]]) -> None:
        spark = self._engine.spark
        with all_in_sight(
            target, write_counted(spark.read.parquet(escape_glob(source)), target)
        ) as check:
            check(read_parts(spark, target, added()).count())
