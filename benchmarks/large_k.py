"""How a fit at large k gains from a second core, and how it grows with k."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial

import psutil
from pyspark.sql import SparkSession
from threadpoolctl import threadpool_limits

from benchmarks import inputs, lineup
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import start_spark


def large_k(run: Run) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    for name, field in lineup.SPEED.items():
        if field.is_large:
            with skipped_without_data(name):
                case = inputs.prepare(field.source or name, field.k, run.folder, run.quick)
                # At a quarter of its k, `words` is not searched in groups.
                other = replace(case, k=case.k // 4 if case.k > 8192 else case.k * 4)
                tasks = {
                    f"{name}, 1 core": partial(_fit, run, case, 1, cores[:1]),
                    # Beside one task, the JVM and the driver still have a core to themselves.
                    f"{name}, 1 slot": partial(_fit, run, case, 1, cores),
                    f"{name}, 2 cores": partial(_fit, run, case, 2, cores),
                    f"{name}, other k": partial(_fit, run, other, 2, cores),
                }
                run.take_turns("large-k", tasks, lambda: None, once=True)


def _fit(run: Run, case: Case, slots: int, cores: list[int], seed: int) -> Record:
    master, spark = f"local[{slots}]", SparkSession.getActiveSession()
    if spark is None or spark.sparkContext.master != master:
        if spark is not None:
            spark.stop()
        start_spark(master)
        ours.warm_up(run)
    ours.warm_up_reading(case)
    _confine_to(cores)
    # More threads than cores would spin while they wait for each other.
    with threadpool_limits(len(cores)):
        fitted = timed(partial(ours.fit, case), seed)
    notes = {name: fitted[name] for name in ("seconds", "passes", "last_pass", "driver_share")}
    return {**notes, "k": case.k, "slots": slots, "cores": len(cores)}


def _confine_to(cores: list[int]) -> None:
    """Every thread of this process, the JVM and the Python workers. New ones inherit it."""
    me = psutil.Process()
    for process in (me, *me.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            for thread in process.threads():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, cores)
