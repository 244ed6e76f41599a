"""Prints how long listing and planning take beside loading, for many small files."""

import io
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv, fs
from pyspark.sql import SparkSession

from kmpp_spark import KMeans
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.tables.reading.table import Table
from tests.platforms.services import S3_JARS, class_path, jvm_options, s3_server, spark_home

_NAMES = [f"x{number}" for number in range(8)]
_ROWS = 20
_WRITERS = {"csv": csv.write_csv, "parquet": pq.write_table}
_WARM_UP_FILES = 100
_ROLES = ("driver", "executor")


@click.command(help=__doc__)
@click.option("--files", "count", default=20_000)
@click.option(
    "--case", "cases", multiple=True, default=["disk-csv", "disk-parquet", "s3-csv", "s3-parquet"]
)
def main(count: int, cases: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as scratch, s3_server(Path(scratch)) as s3:
        os.environ.update(spark_home(Path(scratch)), PYSPARK_PYTHON=sys.executable)
        options = jvm_options(Path(scratch), tuning="")
        own = {
            # An executor of its own, so that the driver's counter has the driver's requests alone.
            "spark.master": f"local-cluster[1,{os.cpu_count()},3072]",
            "spark.driver.host": "127.0.0.1",
            **{f"spark.{role}.memory": "3g" for role in _ROLES},
            **{f"spark.{role}.extraClassPath": class_path(*S3_JARS) for role in _ROLES},
            **{f"spark.{role}.extraJavaOptions": options for role in _ROLES},
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.log.level": "OFF",
        }
        spark = SparkSession.builder.config(map={**own, **s3.settings}).getOrCreate()
        hadoop, jvm = spark._jsc.hadoopConfiguration(), spark._jvm  # type: ignore[union-attr]
        bucket = jvm.org.apache.hadoop.fs.Path(s3.root).getFileSystem(hadoop)  # type: ignore[union-attr]

        def requests() -> int:
            return int(bucket.getIOStatistics().counters()["store_io_request"])

        for case in cases:
            store, format = case.split("-")
            system, root = (
                (s3.client(), s3.root) if store == "s3" else (fs.LocalFileSystem(), scratch)
            )
            for files in (_WARM_UP_FILES, count):
                folder = f"{root}/{format}-{files}"
                _write(system, folder.removeprefix("s3a://"), format, files)
                click.echo(f"{case}, {files:,} files: {_measure(folder, files, requests)}")
        spark.stop()


def _write(system: fs.FileSystem, folder: str, format: str, count: int) -> None:
    def write(number: int) -> None:
        cells = np.random.default_rng(number).normal(0, 50, (len(_NAMES), _ROWS)).round(4)
        _WRITERS[format](pa.table(list(cells), _NAMES), content := io.BytesIO())
        with system.open_output_stream(f"{folder}/{number}.{format}") as file:
            file.write(content.getvalue())

    system.create_dir(folder)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(count)))


def _measure(folder: str, files: int, requests: Callable[[], int]) -> str:
    marks = [(time.perf_counter(), requests())]

    def load(table: Table) -> None:
        frame = table.with_numbers(_NAMES)
        marks.append((time.perf_counter(), requests()))
        # With one cluster and no step, a fit is little more than its loading.
        model = KMeans(k=1, maxIter=0, featuresCols=_NAMES).fit(frame)
        marks.append((time.perf_counter(), requests()))
        assert sum(model.summary.clusterSizes) == files * _ROWS

    job = Job("fit", folder)
    with Engine(job) as engine:
        Input(job, engine).feed(Console(quiet=True), load)
    planning, loading = np.diff(marks, axis=0)
    return (
        f"planning {planning[0]:.1f} s, loading {loading[0]:.1f} s, ratio "
        f"{planning[0] / loading[0]:.2f}, {planning[1] + loading[1]:,.0f} requests by the driver"
    )


if __name__ == "__main__":
    main()
