"""How a fit grows with the rows, and how it takes awkward layouts."""

import os
from collections import Counter
from dataclasses import replace
from functools import partial
from threading import Event, Thread

import psutil
from pyspark.sql import SparkSession

from benchmarks.cases import FILES, Case
from benchmarks.contenders import ours
from benchmarks.planted import TALL
from benchmarks.results import CORES, Record
from benchmarks.run import Run, timed
from benchmarks.session import frame, start_spark
from kmpp_spark import KMeans

_FILE_ROWS = 500_000
_OPEN_COST = "spark.sql.files.openCostInBytes"


def growth(run: Run) -> None:
    _on_executors(run, "growth", 7168, factors=(1, 10))


def spill(run: Run) -> None:
    """With executors that are too small for the blocks."""
    _on_executors(run, "spill", 2048, factors=(10,), once=True)


def limits_growth(run: Run) -> None:
    _on_executors(run, "limits-growth", 7168, factors=(0.25, 2.5), once=True, maxImbalance=1.001)


def _on_executors(
    run: Run,
    part: str,
    memory_mb: int,
    factors: tuple[float, ...],
    once: bool = False,
    **params: float,
) -> None:
    """Executors of their own, so that the driver's memory can be told from theirs."""

    def start() -> None:
        os.environ["SPARK_SCALA_VERSION"] = "2.13"
        os.environ["SPARK_EXECUTOR_MEMORY"] = f"{memory_mb}m"
        start_spark(f"local-cluster[{CORES},1,{memory_mb}]", "1g")
        ours.warm_up(run)

    def fit(case: Case, rows: int, seed: int) -> Record:
        with _PeakMemory() as peaks:
            fitted = timed(partial(ours.fit, case, **params), seed)
        notes = {name: fitted[name] for name in ("seconds", "passes", "phases")}
        return {**notes, "rows": rows, "executor_mb": memory_mb, **peaks}

    tasks = {}
    for rows in (int(factor * (40_000 if run.quick else TALL.rows)) for factor in factors):
        case = replace(TALL, rows=rows).write("tall", run.folder, max(FILES, rows // _FILE_ROWS))
        tasks[f"{rows:,} rows"] = partial(fit, case, rows)
    run.take_turns(part, tasks, start, once)
    if spark := SparkSession.getActiveSession():
        spark.stop()


def layouts(run: Run) -> None:
    tall, many = (replace(TALL, rows=100_000), 100) if run.quick else (TALL, 2000)
    usual = tall.write("tall", run.folder)
    one_file, tiny_files = tall.write("one", run.folder, 1), tall.write("tiny", run.folder, many)

    def fit(case: Case, seed: int, one_partition: bool = False) -> Record:
        KMeans(k=case.k, seed=seed).fit(frame(case).coalesce(1) if one_partition else frame(case))
        return {}

    def fit_file_by_file(seed: int) -> Record:
        settings = SparkSession.active().conf
        settings.set(_OPEN_COST, "128m")
        notes = fit(tiny_files, seed)
        settings.unset(_OPEN_COST)
        return notes

    tasks = {
        f"{FILES} files": partial(fit, usual),
        "1 file": partial(fit, one_file),
        "1 partition": partial(fit, one_file, one_partition=True),
        f"{many:,} files, a partition each": fit_file_by_file,
    }
    run.take_turns("layouts", tasks, partial(ours.warm_up, run), once=True)


class _PeakMemory:
    """Peak resident MB of the driver (Python and JVM together) and of any one Python worker."""

    def __enter__(self) -> Counter[str]:
        self._peaks: Counter[str] = Counter()
        self._done = Event()
        self._thread = Thread(target=self._watch)
        self._thread.start()
        return self._peaks

    def __exit__(self, *failure: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        me = psutil.Process()
        driver = [me, *me.children()]
        workers = [child for child in me.children(recursive=True) if "python" in child.name()]
        while not self._done.wait(0.1):
            sizes = {
                "driver_mb": sum(map(_megabytes, driver)),
                "worker_mb": max(map(_megabytes, workers), default=0),
            }
            self._peaks |= Counter(sizes)


def _megabytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss >> 20
    except psutil.NoSuchProcess:
        return 0
