"""With a local master, the driver makes the passes over a modest input."""

from pathlib import Path
from threading import get_ident
from time import sleep

import numpy as np
import pytest
from pyspark.sql import functions as F

from kmpp_spark import DataError, KMeans
from kmpp_spark.core.passes import sample
from kmpp_spark.spark import block_folders, driver_passes, partitions, platform
from kmpp_spark.spark.dataset import SparkDataset
from tests.spark.job_counting import counted_jobs

pytestmark = [pytest.mark.jvm, pytest.mark.portable]
ROWS = 6000
# One loads the rows, and one fetches the names of their files.
JOBS_WITH_NO_PASS = 2


@pytest.fixture(autouse=True)
def too_many_rows_to_hold(monkeypatch):
    monkeypatch.setattr(sample, "SMALL_ROWS", 100)
    monkeypatch.setattr(sample, "LEAST_ROWS", 500)
    monkeypatch.setattr(block_folders, "_LEAST_FILE_BYTES", 0)


@pytest.fixture
def pass_jobs(monkeypatch):
    """The passes that ran as jobs."""
    passes, as_job = [], SparkDataset._as_job
    monkeypatch.setattr(
        SparkDataset, "_as_job", lambda data, task: passes.append(task) or as_job(data, task)
    )
    return passes


def table(spark, rows=ROWS):
    a, b = F.sin("id").alias("a"), (50 * F.sin(F.col("id") * 2)).alias("b")
    return spark.range(0, rows, 1, 2).select(a, b, (1 + F.col("id") % 3).alias("w"))


def outcome(frame, listener=False, **params):
    estimator = KMeans(k=5, seed=1, maxIter=2, featuresCols=["a", "b"], **params)
    model = estimator.withProgress(listener).fit(frame)
    summary = model.summary
    return np.array(model.clusterCenters()).tolist(), summary.costHistory, summary.numPasses


def assert_as_by_jobs(frame, pass_jobs, **params):
    found = outcome(frame, **params)
    assert not pass_jobs
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver_passes, "_MOST_BYTES", 0)
        assert found == outcome(frame, **params)
    assert pass_jobs


def files():
    return sorted(Path(platform.drivers_folder()).glob("kmpp-rows-*/*"))


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"weightCol": "w", "standardize": True, "restarts": 2},
        {"objective": "k-median"},
        {"distanceMeasure": "cosine", "handleInvalid": "skip"},
        {"maxClusterSize": ROWS // 5 + 50},
        {"intermediateStorageLevel": "MEMORY_ONLY"},
    ],
)
def test_the_result_is_that_of_jobs(spark, pass_jobs, params):
    assert_as_by_jobs(table(spark), pass_jobs, **params)
    assert not files()


def test_jobs_do_not_grow_with_the_passes(spark):
    with counted_jobs(spark) as jobs:
        *_, passes = outcome(table(spark))
    # Adaptive execution fills a cache by a job of its own.
    assert len(jobs) <= 2 * JOBS_WITH_NO_PASS < passes


@pytest.mark.parametrize("count", [1, 3])
def test_rows_that_were_spread_keep_their_new_partitions(spark, pass_jobs, monkeypatch, count):
    monkeypatch.setattr(partitions, "better_count", lambda *given: count)
    assert_as_by_jobs(table(spark), pass_jobs)


def test_an_empty_partition_keeps_its_number(spark, pass_jobs):
    assert_as_by_jobs(table(spark).where(F.spark_partition_id() == 1), pass_jobs)


def test_a_partition_may_have_a_file_and_a_cached_block(spark, pass_jobs, monkeypatch):
    def count_files(event):
        if event.phase == "seed":
            counts.append(len(files()))

    counts = []
    monkeypatch.setattr(block_folders, "_LEAST_FILE_BYTES", 4 << 20)
    monkeypatch.setattr(partitions, "most_useful", lambda frame, slots: 1)
    monkeypatch.setattr(partitions, "better_count", lambda *given: None)
    assert_as_by_jobs(table(spark, rows=600_000), pass_jobs, listener=count_files)
    assert set(counts) == {1}


def test_no_more_partitions_are_scanned_at_once_than_spark_would(spark, monkeypatch):
    def scan_noting_thread(*given, scan=driver_passes.scan_partition):
        threads.add(get_ident())
        sleep(0.05)
        return scan(*given)

    threads = set()
    monkeypatch.setattr(driver_passes, "scan_partition", scan_noting_thread)
    monkeypatch.setattr(platform, "task_slots", lambda spark: 1)
    monkeypatch.setattr(partitions, "most_useful", lambda frame, slots: 2)
    monkeypatch.setattr(partitions, "better_count", lambda *given: None)
    outcome(table(spark))
    assert threads == {get_ident()}


def test_jobs_take_over_when_a_file_is_lost(spark, pass_jobs):
    def lose_one(event):
        if event.phase == "search":
            files()[0].unlink()

    found = outcome(table(spark), lose_one)
    assert pass_jobs
    assert found == outcome(table(spark))


def test_the_driver_too_counts_the_rows(spark):
    def swap(event):
        if event.phase == "search":
            smaller, larger = sorted(files(), key=lambda file: file.stat().st_size)
            larger.write_bytes(smaller.read_bytes().ljust(larger.stat().st_size))

    with pytest.raises(DataError, match="The input changed during the fit"):
        outcome(table(spark).where(F.col("id") > 1000), swap)


@pytest.mark.parametrize("params", [{"localSearch": False}, {"sampleSize": 500}])
def test_users_can_keep_the_passes_on_the_executors(spark, pass_jobs, params):
    *_, passes = outcome(table(spark), **params)
    assert len(pass_jobs) == passes - 1


@pytest.mark.parametrize(
    "reason", ["a cluster", "many rows", "much work", "many rows with no file"]
)
def test_where_passes_stay_jobs(spark, pass_jobs, monkeypatch, reason):
    if reason == "a cluster":
        monkeypatch.setattr(platform, "is_local", lambda spark: False)
        monkeypatch.setattr(platform, "executor_count", lambda spark: 1)
    elif reason == "many rows":
        monkeypatch.setattr(driver_passes, "_MOST_BYTES", ROWS * 8)
    elif reason == "much work":
        monkeypatch.setattr(driver_passes, "_MOST_WORK", ROWS * 2 * 4)
    else:
        monkeypatch.setattr(driver_passes, "_MOST_CACHED_BYTES", ROWS * 8)
        outcome(table(spark))
        assert not pass_jobs
        monkeypatch.setattr(platform, "may_encrypt_files", lambda spark: True)
    *_, passes = outcome(table(spark))
    assert len(pass_jobs) == passes - 1
