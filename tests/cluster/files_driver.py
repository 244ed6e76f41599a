"""Fits whose blocks lie in the executors' files. Its argument is a folder for what it finds.

The executors share this machine, so each is made to see only its own local folders.
"""

import json
import os
import shutil
import sys
import time
from pathlib import Path
from unittest.mock import patch

from pyspark import TaskContext
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from kmpp_spark import DataError, KMeans
from kmpp_spark.arrow.block_files import BlockFile, LostRowsError
from kmpp_spark.spark import block_folders, tasks

notes = Path(sys.argv[1])
spark = SparkSession.builder.config("spark.log.level", "OFF").getOrCreate()
rows = spark.range(0, 16_000, 1, 8).select(
    F.sin("id").alias("a"), F.sin(2 * F.col("id")).alias("b")
)


def load_and_tell_where(request, batches, load=tasks.load):
    (notes / f"{os.getpid()}.folders").write_text(os.environ["SPARK_LOCAL_DIRS"])
    yield from load(request, batches)


def scan_own_files(shipment, batches, scan=tasks.scan_if_here):
    def read_if_own(file, read=BlockFile.read):
        if str(Path(file.path).parents[1]) not in os.environ["SPARK_LOCAL_DIRS"].split(","):
            (notes / "strayed").touch()
            raise LostRowsError("It is another executor's.")
        return read(file)

    # Meanwhile the other executors run out of tasks of their own.
    time.sleep(0.7 * (TaskContext.get().partitionId() == 0))
    with patch.object(BlockFile, "read", read_if_own):
        yield from scan(shipment, batches)


def remove_own_files(request, batches, remove=tasks.remove_files):
    return remove((request[0], frozenset()), batches)


def folders():
    roots = {root for note in notes.glob("*.folders") for root in note.read_text().split(",")}
    return sorted(found for root in filter(None, roots) for found in Path(root).glob("kmpp-rows-*"))


def outcome(act=lambda: None, frame=rows, **params):
    def listen(event):
        if event.phase == "search":
            found["most folders"] = max(found["most folders"], len(folders()))
            act()

    estimator = KMeans(k=5, featuresCols=["a", "b"], sampleSize=500, maxIter=1, **params)
    try:
        model = estimator.withProgress(listen).fit(frame)
    finally:
        found["left"] += map(str, folders())
    return [center.tolist() for center in model.clusterCenters()]


def cancel():
    spark.sparkContext.setJobGroup("doomed", "")
    spark._jsc.sc().cancelJobGroupAndFutureJobs("doomed")


block_folders._LEAST_FILE_BYTES = 0
tasks.load, tasks.scan_if_here = load_and_tell_where, scan_own_files
tasks.remove_files = remove_own_files
found = {"most folders": 0, "left": []}
found["in the cache"] = outcome(intermediateStorageLevel="MEMORY_ONLY")
found["in files"] = outcome()
found["deleted"] = outcome(lambda: [shutil.rmtree(one) for one in folders()[:1]])
try:
    outcome(frame=rows.withColumn("b", F.when(F.col("a") < 0.99, 1)))
except DataError:
    found["failed"] = True
try:
    outcome(cancel)
except Exception as error:
    found["cancelled"] = "cancelled" in str(error)
(notes / "found.json").write_text(json.dumps(found))
