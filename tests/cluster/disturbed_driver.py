"""Fits in peace, with a task failing in each phase, and with executors killed."""

import json
import sys
import time
from pathlib import Path
from threading import Thread

import psutil
from pyspark import TaskContext
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from kmpp_spark import GroupedKMeans, KMeans
from kmpp_spark.core.grouped import plan
from kmpp_spark.spark import block_folders, tasks

source, folder, workers = sys.argv[1], Path(sys.argv[2]), list(map(int, sys.argv[3:]))
spark = SparkSession.builder.config("spark.log.level", "OFF").getOrCreate()
(folder / "failed").mkdir()
block_folders._LEAST_FILE_BYTES = 0
originals = {name: getattr(tasks, name) for name in ("load", "scan", "scan_if_here", "gather")}
killed = []


def fail_once(phase):
    context = TaskContext.get()
    if context.partitionId() == 1 and context.attemptNumber() == 0:
        (folder / "failed" / phase).touch()
        raise RuntimeError("a planned failure")


def failing(task, phase):
    def after_its_work(argument, batches):
        yield from task(argument, batches)
        fail_once(phase)

    return after_its_work


def fail_tasks(event):
    for task, original in originals.items():
        setattr(tasks, task, failing(original, event.phase))


def executor_of(worker):
    """A worker can have other children: spark-class may leave its subshell as a zombie."""
    [executor] = [
        child
        for child in psutil.Process(worker).children()
        if "--executor-id" in (child.as_dict(["cmdline"])["cmdline"] or [])
    ]
    return executor


def lose_executors(event):
    """Each loss takes cached blocks with it, and the names of its files."""
    if event.phase in ("search", "refine") and event.step is None:
        executor = executor_of(workers[len(killed)])
        executor.kill()
        killed.append(executor.pid)


def lose_an_executor_amid_the_groups(event):
    if event.phase == "search":
        lose_an_executor_after_the_shuffle("gather")


def lose_executors_in_a_fit_by_groups(event):
    """One while the small groups are fitted, and one that holds pieces of the large ones."""
    if event.phase == "fit":
        lose_an_executor_after_the_shuffle("load")
    elif event.phase == "refine" and len(killed) == 4:
        killed.append((executor := executor_of(workers[1])).pid)
        executor.kill()


def lose_an_executor_after_the_shuffle(task):
    """That takes its part of the shuffle too."""
    gathering, lost, gather = folder / f"in {task}", folder / f"lost in {task}", originals[task]

    def gather_once_it_is_lost(*given):
        gathering.touch()
        while not lost.exists():
            time.sleep(0.1)
        yield from gather(*given)

    def kill():
        while not gathering.exists():
            time.sleep(0.1)
        killed.append((executor := executor_of(workers[0])).pid)
        executor.kill()
        lost.touch()

    setattr(tasks, task, gather_once_it_is_lost)
    Thread(target=kill, daemon=True).start()


def outcome(disturb, **params):
    frame = spark.read.parquet(source)
    estimator = KMeans(k=12, featuresCols=frame.columns, sampleSize=3000, maxIter=3, tol=0)
    estimator.setParams(**params)
    model = estimator.withProgress(disturb).fit(frame)
    vars(tasks).update(originals)
    if disturb is fail_tasks:
        frame = frame.mapInArrow(
            lambda rows: failing(lambda _, x: x, "label")(None, rows), frame.schema
        )
    labels = model.transform(frame).agg(F.bit_xor(F.xxhash64("a", "prediction"))).first()[0]
    return [
        [center.tolist() for center in model.clusterCenters()],
        model.summary.costHistory,
        labels,
    ]


def by_groups(disturb):
    frame = spark.read.parquet(source).withColumn("key", F.greatest(F.hash("a") % 40, F.lit(0)))
    estimator = GroupedKMeans(groupCols=["key"], k=4, featuresCols=list("abcd"), maxIter=2)
    model = estimator.withProgress(disturb).fit(frame)
    vars(tasks).update(originals)
    return model.centers().collect()


disturbances = {"undisturbed": False, "failing tasks": fail_tasks, "lost executors": lose_executors}
outcomes = {name: outcome(disturb) for name, disturb in disturbances.items()}
many = {"k": 2048, "sampleSize": 20_000, "maxIter": 1, "searchEffort": 0.02}
outcomes["groups"] = [outcome(how, **many) for how in (False, lose_an_executor_amid_the_groups)]
plan.PIECE_BYTES = 300_000
outcomes["by groups"] = [by_groups(how) for how in (False, lose_executors_in_a_fit_by_groups)]
(folder / "outcomes.json").write_text(json.dumps(outcomes | {"killed": killed}))
