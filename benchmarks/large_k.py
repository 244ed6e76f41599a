"""How a fit at large k gains from a second core, and how it grows with k."""

from dataclasses import replace
from functools import partial

from pyspark.sql import SparkSession

from benchmarks import inputs, lineup
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import start_spark


def large_k(run: Run) -> None:
    for name, field in lineup.SPEED.items():
        if field.is_large:
            with skipped_without_data(name):
                case = inputs.prepare(field.source or name, field.k, run.folder, run.quick)
                tasks = {
                    f"{name}, 1 core": partial(_fit, case, 1),
                    f"{name}, 2 cores": partial(_fit, case, 2),
                }
                # At a quarter of its k, `words` is not searched in groups.
                other = case.k // 4 if case.k > 8192 else case.k * 4
                tasks[f"{name}, other k"] = partial(_fit, replace(case, k=other), 2)
                run.take_turns("large-k", tasks, lambda: None, once=True)


def _fit(case: Case, cores: int, seed: int) -> Record:
    master, spark = f"local[{cores}]", SparkSession.getActiveSession()
    if spark is None or spark.sparkContext.master != master:
        if spark is not None:
            spark.stop()
        start_spark(master)
        ours.warm_up_reading(case)
    fitted = timed(partial(ours.fit, case), seed)
    notes = {name: fitted[name] for name in ("seconds", "passes", "last_pass", "driver_share")}
    return {**notes, "k": case.k}
