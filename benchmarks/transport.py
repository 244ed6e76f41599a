"""Whole fits beside what none can go below: handing the rows to Python once."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import DataFrame

from benchmarks import inputs, lineup
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data
from benchmarks.session import drain, frame
from kmpp_spark.spark import partitions, platform
from kmpp_spark.spark.jobs import small_batches


def against_receiving(run: Run) -> None:
    for name in ("fashion", "fashion-table"):
        with skipped_without_data(name):
            case = inputs.prepare(name, lineup.SPEED[name].k, run.folder, run.quick)
            _compare(run, case)
            if case.scalars:
                _compare(run, _as_vectors(case))


def _compare(run: Run, case: Case) -> None:
    def warm_up() -> None:
        ours.warm_up(run)
        ours.warm_up_reading(case)

    def fit(seed: int) -> Record:
        notes = ours.fit(case, seed)
        return {"load": notes["phases"]["load"], "jvm_share": notes["jvm_share"]}

    tasks = {f"{case.name}: received": lambda _: _receive(frame(case)), f"{case.name}: fit": fit}
    run.take_turns("transport", tasks, warm_up)


def _as_vectors(case: Case) -> Case:
    path = case.path.with_name(f"{case.path.name}-vectors")
    if not (path / "_SUCCESS").exists():
        frame(case, as_vectors=True).write.mode("overwrite").parquet(str(path))
    return replace(case, name=f"{case.name}, as vectors", path=path)


def _receive(rows: DataFrame) -> Record:
    """A Python task that drops its rows, in the same partitions and batches as our loading."""

    def ignore(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _ in batches:
            pass
        yield from ()

    spark = rows.sparkSession
    with small_batches(spark):
        merged = rows.coalesce(partitions.most_useful(rows, platform.task_slots(spark)))
        return drain(merged.mapInArrow(ignore, "nothing int"))
