"""What a fit cannot go below, and what reading CSV and sweeping add."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks import cases, contenders
from benchmarks.results import Results
from kmpp_spark import KMeans
from kmpp_spark.job.console import Console
from kmpp_spark.job.engine import Engine
from kmpp_spark.job.inputs import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.reading.features import choose_features
from kmpp_spark.job.reading.text import LARGE_BYTES

_CSV_WIDTH = 16


def overheads(results: Results, folder: Path, quick: bool) -> None:
    shrink = 10 if quick else 1
    tall = cases.MIXTURES["tall"]
    rows = contenders.frame(replace(tall, rows=tall.rows // shrink).write("tall", folder))
    spark = rows.sparkSession

    def ignore(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield from (batch.slice(0, 0) for batch in batches)

    def drain(frame: Any) -> None:
        frame.write.format("noop").mode("overwrite").save()

    floors = {
        "scan": lambda: drain(rows),
        "to Python": lambda: drain(rows.mapInArrow(ignore, rows.schema)),
    }
    _take_turns(results, floors)

    path = _write_csv(folder / f"table-{shrink}.csv", LARGE_BYTES if quick else 1 << 30)
    schema = "code string, " + ", ".join(f"x{n} double" for n in range(_CSV_WIDTH))

    def read_as_the_job_does() -> None:
        job = Job("fit", str(path))
        with Engine(job) as engine:
            table = Input(job, engine).open(Console(quiet=True))
            table.feed(choose_features(table, (), (), None).names, drain)

    readers = {
        "csv, given schema": lambda: drain(spark.read.csv(str(path), schema, header=True)),
        "csv, detected": read_as_the_job_does,
    }
    _take_turns(results, readers)

    swept = cases.Mixture(1_000_000 // shrink, 16, 8, 2.0).write("sweep", folder)
    fits = {
        "fit": lambda: KMeans(k=14).fit(contenders.frame(swept)).summary.numPasses,
        "sweep": lambda: (
            KMeans().sweep(contenders.frame(swept), range(2, 15)).model.summary.numPasses
        ),
    }
    _take_turns(results, fits)


def _take_turns(results: Results, tasks: dict[str, Callable[[], int | None]]) -> None:
    if all(len(results.find(part="overheads", task=name)) >= 3 for name in tasks):
        return
    for is_warm in (False, True, True, True):
        for name, task in tasks.items():
            started = time.perf_counter()
            passes = task()
            if is_warm:
                seconds = time.perf_counter() - started
                results.add(part="overheads", task=name, seconds=seconds, passes=passes)


def _write_csv(path: Path, size: int) -> Path:
    if not path.exists() or path.stat().st_size < size:
        random = np.random.default_rng(2026)
        with path.open("wb") as file:
            while file.tell() < size:
                columns = {
                    f"x{n}": random.normal(0, 50, 100_000).round(6) for n in range(_CSV_WIDTH)
                }
                codes = np.char.add("C", random.integers(10**6, size=100_000).astype(str))
                options = csv.WriteOptions(include_header=file.tell() == 0, quoting_style="none")
                csv.write_csv(pa.table({"code": codes, **columns}), file, options)
    return path
