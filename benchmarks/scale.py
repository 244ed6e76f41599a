"""How a fit grows with the rows, and how it takes awkward layouts."""

import os
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread

import psutil

from benchmarks import cases, contenders
from benchmarks.results import Results
from kmpp_spark import KMeans


def growth(results: Results, folder: Path, quick: bool) -> None:
    _on_executors(results, folder, quick, "growth", 7168, factors=(1, 10))


def spill(results: Results, folder: Path, quick: bool) -> None:
    """With executors that are too small for the blocks."""
    _on_executors(results, folder, quick, "spill", 2048, factors=(10,))


def _on_executors(
    results: Results, folder: Path, quick: bool, part: str, memory_mb: int, factors: tuple[int, ...]
) -> None:
    """Executors of their own, so that the driver's memory can be told from theirs."""
    if len(results.find(part=part)) >= len(factors):
        return
    tall = cases.MIXTURES["tall"]
    sizes = [factor * (200_000 if quick else tall.rows) for factor in (1, *factors)]
    warm_up, *written = (
        replace(tall, rows=n).write("tall", folder, max(8, n // 500_000)) for n in sizes
    )
    os.environ["SPARK_SCALA_VERSION"] = "2.13"
    os.environ["SPARK_EXECUTOR_MEMORY"] = f"{memory_mb}m"
    spark = contenders.start_spark(f"local-cluster[{contenders.CORES},1,{memory_mb}]", "1g")
    for _ in range(2):
        contenders.ours(warm_up, 0)
    for rows, case in zip(sizes[1:], written, strict=True):
        with _PeakMemory() as peaks:
            started = time.perf_counter()
            fitted = contenders.ours(case, 1)
            seconds = time.perf_counter() - started
        notes = {"passes": fitted["passes"], "phases": fitted["phases"], **peaks}
        results.add(part=part, rows=rows, executor_mb=memory_mb, seconds=seconds, **notes)
    spark.stop()


def layouts(results: Results, folder: Path, quick: bool) -> None:
    if len(results.find(part="layouts")) >= 4:
        return
    tall = replace(cases.MIXTURES["tall"], rows=400_000) if quick else cases.MIXTURES["tall"]
    usual = tall.write("tall", folder)
    one_file, tiny_files = tall.write("one", folder, 1), tall.write("tiny", folder, 2000)
    frames = {
        "8 files": lambda: contenders.frame(usual),
        "1 file": lambda: contenders.frame(one_file),
        "1 partition": lambda: contenders.frame(one_file).coalesce(1),
        "2,000 files, a partition each": lambda: contenders.frame(tiny_files),
    }
    for _ in range(2):
        contenders.ours(usual, 0)
    settings = contenders.frame(usual).sparkSession.conf
    for name, frame in frames.items():
        if name.startswith("2,000"):
            settings.set("spark.sql.files.openCostInBytes", "128m")
        started = time.perf_counter()
        KMeans(k=tall.k, seed=1).fit(frame())
        results.add(part="layouts", layout=name, seconds=time.perf_counter() - started)
    settings.unset("spark.sql.files.openCostInBytes")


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
                "worker_mb": max(map(_megabytes, workers)),
            }
            self._peaks |= Counter(sizes)


def _megabytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss >> 20
    except psutil.NoSuchProcess:
        return 0
