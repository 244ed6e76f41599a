"""Fits twice in the compose file's cluster, and loses a worker's container in the second fit.

A task of a Lloyd pass stalls, and this prints its worker's name for cluster/test-containers.
"""

import os
import tempfile
import time
from pathlib import Path
from threading import Thread

from pyspark import TaskContext
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from kmpp_spark import KMeans
from kmpp_spark.spark import tasks

PATIENCE_SECONDS = 120
spark = SparkSession.builder.config("spark.log.level", "OFF").getOrCreate()
folder = Path(tempfile.mkdtemp(dir=os.environ["KMPP_DATA_DIR"]))
stalled, survived = folder / "stalled", folder / "survived"
# Large enough for its blocks to get files, which are lost with the container.
rows = spark.range(0, 800_000, 1, 4).select(*(F.randn(i * 10).alias(f"x{i}") for i in range(6)))


def stalling(task):
    def stall_once(argument, batches):
        if TaskContext.get().partitionId() == 0 and not stalled.is_symlink():
            stalled.symlink_to(os.environ["KMPP_HOST"])
            time.sleep(PATIENCE_SECONDS)
            survived.touch()
        yield from task(argument, batches)

    return stall_once


def ask_for_the_kill():
    while not stalled.is_symlink():
        time.sleep(0.1)
    print(f"Waiting for {stalled.readlink()} to be killed.", flush=True)


def stall_the_second_step(event):
    if event.phase == "refine" and event.step == 1:
        tasks.scan, tasks.scan_if_here = stalling(tasks.scan), stalling(tasks.scan_if_here)
        Thread(target=ask_for_the_kill, daemon=True).start()


def outcome(on_progress):
    estimator = KMeans(k=12, featuresCols=rows.columns, sampleSize=3000, maxIter=4, tol=0)
    model = estimator.withProgress(on_progress).fit(rows)
    labels = model.transform(rows).agg(F.bit_xor(F.xxhash64("x0", "prediction"))).first()[0]
    centers = [center.tolist() for center in model.clusterCenters()]
    return centers, model.summary.costHistory, model.summary.clusterSizes, labels


def executor_count():
    """Spark lists the driver too."""
    return len(spark.sparkContext._jsc.statusTracker().getExecutorInfos()) - 1


undisturbed = outcome(False)
assert executor_count() == 2
disturbed = outcome(stall_the_second_step)
assert stalled.is_symlink(), "No task stalled."
assert not survived.exists(), "The worker was not killed."
assert executor_count() == 1
assert disturbed == undisturbed, f"{disturbed} is not {undisturbed}"
print(f"With {stalled.readlink()} lost, the centers, costs, sizes and labels are the same.")
