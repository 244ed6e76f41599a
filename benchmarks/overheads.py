"""What reading CSV and sweeping add."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from pyspark.sql import SparkSession

from benchmarks.contenders import ours
from benchmarks.planted import Mixture
from benchmarks.results import Record
from benchmarks.run import Run, Task
from benchmarks.session import drain, frame
from kmpp_spark import KMeans
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.features import choose_features
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.tables.reading.table import Table

_CSV_WIDTH = 16
_WIDE_CSV_WIDTH = 1000
_SMALL_CSV_BYTES = 8 << 20


def overheads(run: Run) -> None:
    _reading_csv(run)
    _sweeping(run)


def _reading_csv(run: Run) -> None:
    small = _write_csv(run.folder / "table-small.csv", _SMALL_CSV_BYTES, _CSV_WIDTH)
    large = small if run.quick else _write_csv(run.folder / "table-large.csv", 1 << 30, _CSV_WIDTH)
    wide = _write_csv(run.folder / "table-wide.csv", _SMALL_CSV_BYTES, _WIDE_CSV_WIDTH)

    def tasks(path: Path) -> dict[str, Task]:
        return {
            "csv, given schema": lambda _: _read_with_schema(path, _CSV_WIDTH),
            "csv, detected": lambda _: _read_as_the_job_does(path),
            "csv, cell by cell": lambda _: _read_as_the_job_does(path, is_quick=False),
        }

    run.take_turns("overheads", tasks(large), lambda: [task(0) for task in tasks(small).values()])
    wide_tasks = {
        "wide csv, given schema": lambda _: _read_with_schema(wide, _WIDE_CSV_WIDTH),
        "wide csv, detected": lambda _: _read_as_the_job_does(wide),
    }
    # Planning is most of the time here, and a job plans only once.
    run.take_turns("overheads", wide_tasks, lambda: None, once=True)


def _read_with_schema(path: Path, width: int) -> Record:
    schema = "code string, " + ", ".join(f"x{n} double" for n in range(width))
    return drain(SparkSession.active().read.csv(str(path), schema, header=True))


def _read_as_the_job_does(path: Path, is_quick: bool = True) -> Record:
    def read(table: Table) -> Record:
        table = table if is_quick else replace(table, quickly=None)
        return drain(table.with_numbers(choose_features(table, (), (), None).names))

    job = Job("fit", str(path))
    with Engine(job) as engine:
        Input(job, engine).feed(Console(quiet=True), read)
    return {"megabytes": path.stat().st_size >> 20}


def _sweeping(run: Run) -> None:
    mixture = Mixture(20_000 if run.quick else 1_000_000, 16, 8, 2.0)
    case = mixture.write("sweep", run.folder)

    def fit(seed: int) -> Record:
        return {"passes": KMeans(k=14, seed=seed).fit(frame(case)).summary.numPasses}

    def sweep(seed: int) -> Record:
        swept = KMeans(seed=seed).sweep(frame(case), range(2, 15))
        return {"passes": swept.model.summary.numPasses, "rows": mixture.rows}

    run.take_turns("overheads", {"fit": fit, "sweep": sweep}, partial(ours.warm_up_reading, case))


def _write_csv(path: Path, size: int, width: int) -> Path:
    if not path.exists() or path.stat().st_size < size:
        random, count = np.random.default_rng(2026), 1_600_000 // width
        with path.open("wb") as file:
            while file.tell() < size:
                columns = {f"x{n}": random.normal(0, 50, count).round(6) for n in range(width)}
                codes = np.char.add("C", random.integers(10**6, size=count).astype(str))
                options = csv.WriteOptions(include_header=file.tell() == 0, quoting_style="none")
                csv.write_csv(pa.table({"code": codes, **columns}), file, options)
    return path
