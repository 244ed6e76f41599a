"""Blocks in the executors' files, whatever happens to those and to the input."""

import os
from pathlib import Path
from threading import Thread
from time import sleep
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
from pyspark import TaskContext
from pyspark.errors import PySparkException
from pyspark.sql import functions as F

from kmpp_spark import DataError, KMeans
from kmpp_spark.spark import block_folders, partitions, platform, tasks
from tests.processes import wait_until

pytestmark = pytest.mark.portable
PARAMS = {"k": 5, "seed": 1, "sampleSize": 200, "maxIter": 2, "tol": 0, "featuresCols": ["a", "b"]}


def table(spark, parts=4):
    columns = (F.sin(F.col("id") * n).alias(name) for n, name in enumerate("ab", 1))
    return spark.range(0, 3000, 1, parts).select(*columns)


@pytest.fixture
def files(spark, monkeypatch):
    """Lists the files of rows. Every block gets one."""

    def look(batches):
        for _ in batches:
            yield pa.record_batch([[os.environ["SPARK_LOCAL_DIRS"]]], ["folder"])

    roots = [spark.range(0, 1, 1, 1).mapInArrow(look, "folder string").first().folder]
    roots += [platform.drivers_folder()] if platform.has_jvm(spark) else []
    monkeypatch.setattr(block_folders, "_LEAST_FILE_BYTES", 0)
    yield lambda: sorted(file for root in roots for file in Path(root).glob("kmpp-rows-*/*"))
    assert not [folder for root in roots for folder in Path(root).glob("kmpp-rows-*")]


@pytest.fixture(params=["one machine", "cluster"])
def anywhere(request, monkeypatch):
    if request.param == "cluster":
        monkeypatch.setattr(platform, "is_local", lambda spark: False)
        monkeypatch.setattr(platform, "executor_count", lambda spark: 1)
        monkeypatch.setattr(partitions, "_LEAST_ON_A_CLUSTER", 4)
    return request.param


def after_loading(action):
    """A listener that acts once."""
    actions = [action]
    return lambda event: event.phase != "load" and actions and actions.pop()()


def outcome(frame, listener=False, **params):
    model = KMeans(**PARAMS | params).withProgress(listener).fit(frame)
    return np.array(model.clusterCenters()).tolist(), model.summary.costHistory


def in_cache(frame, **params):
    return outcome(frame, intermediateStorageLevel="MEMORY_ONLY", **params)


@pytest.mark.parametrize("deleted", [0, 1, 4])
def test_deleted_files_change_nothing(spark, files, anywhere, deleted):
    def delete():
        assert len(files()) in (2, 4)
        for file in files()[:deleted]:
            file.unlink()

    assert outcome(table(spark), after_loading(delete)) == in_cache(table(spark))


def test_a_disk_with_no_room_changes_nothing(spark, files, anywhere, monkeypatch):
    def load_on_a_full_disk(request, batches, load=tasks.load):
        free = 0 if TaskContext.get().partitionId() == 1 else 1 << 40
        with patch("shutil.disk_usage", lambda path: SimpleNamespace(free=free)):
            yield from load(request, batches)

    counts = []
    monkeypatch.setattr(tasks, "load", load_on_a_full_disk)
    found = outcome(table(spark, 2), after_loading(lambda: counts.append(len(files()))))
    assert counts == [1]
    assert found == in_cache(table(spark, 2))


@pytest.mark.jvm
def test_a_wide_table_is_cut_by_its_true_size(spark, monkeypatch):
    estimates = []
    monkeypatch.setattr(partitions, "_even_count", lambda size, slots: estimates.append(size) or 2)
    frame = spark.range(1000).select(*(F.rand(n).alias(f"x{n}") for n in range(50)))
    KMeans(k=1, featuresCols=frame.columns).fit(frame)
    assert estimates[0] == pytest.approx(1000 * 50 * 8, rel=0.6)


def test_a_pass_reads_the_files_and_not_the_input(spark, files, anywhere):
    def swap():
        first, second = files()[:2]
        first.write_bytes(second.read_bytes())

    assert outcome(table(spark), after_loading(swap)) != in_cache(table(spark))


def test_rows_that_were_spread_are_spread_alike_without_their_files(
    spark, files, anywhere, monkeypatch
):
    monkeypatch.setattr(partitions, "better_count", lambda *given: 1)
    losing = after_loading(lambda: files()[0].unlink())
    frame = table(spark)
    assert outcome(frame) == outcome(frame, losing) == in_cache(frame)


def test_a_shuffle_survives_lost_files(spark, files, anywhere, small_groups):
    def lose_some(event):
        if event.phase == "search" and files():
            files()[0].unlink()

    many = {"k": 64, "sampleSize": 1000, "maxIter": 1, "searchEffort": 0.01}
    assert outcome(table(spark), lose_some, **many) == in_cache(table(spark), **many)


@pytest.mark.filterwarnings("ignore::kmpp_spark.MemoryWarning")
@pytest.mark.parametrize("reason", ["encryption", "no disk", "no persist", "small blocks"])
def test_where_no_file_is_written(spark, files, monkeypatch, reason):
    def refuse(*_):
        raise PySparkException("not here")

    frame, seen = table(spark), []
    if reason == "encryption":
        monkeypatch.setattr(platform, "may_encrypt_files", lambda spark: True)
    if reason == "small blocks":
        monkeypatch.setattr(block_folders, "_LEAST_FILE_BYTES", 100_000)
    if reason == "no persist":
        monkeypatch.setattr(type(frame), "persist", refuse)
    level = "MEMORY_ONLY" if reason == "no disk" else "MEMORY_AND_DISK"
    outcome(frame, lambda event: seen.append(files()), intermediateStorageLevel=level)
    assert len(seen) > 3
    assert not any(seen)


def test_a_failed_fit_leaves_no_file(spark, files, anywhere):
    def stop():
        assert files()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        outcome(table(spark), after_loading(stop))
    with pytest.raises(DataError, match="'b'"):
        outcome(table(spark).withColumn("b", F.when(F.col("a") < 0.99, 1)))
    assert not files()


@pytest.mark.jvm
def test_a_fit_that_is_cancelled_while_loading_leaves_no_file(spark, files, anywhere):
    def stall(batches):
        yield from batches
        sleep(600 * TaskContext.get().partitionId())

    def cancel():
        wait_until(files)
        spark.sparkContext.cancelJobGroup("stalled")

    frame = table(spark, 2)
    spark.sparkContext.setJobGroup("stalled", "", interruptOnCancel=True)
    (canceller := Thread(target=cancel)).start()
    try:
        with pytest.raises(Exception, match="cancelled"):
            outcome(frame.mapInArrow(stall, frame.schema))
    finally:
        canceller.join()
        for key in ("jobGroup.id", "job.description", "job.interruptOnCancel"):
            spark.sparkContext.setLocalProperty(f"spark.{key}", None)
    assert not files()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda batch: batch[1:], "3,000 rows when it was loaded, and now has 2,996"),
        (lambda batch: batch[:0], "3,000 rows when it was loaded, and now has 0"),
        (
            lambda batch: pa.record_batch([*batch.columns[:2], [2.0] * len(batch)], list("abw")),
            "a weight of 3,000 when it was loaded, and now has 6,000",
        ),
    ],
)
@pytest.mark.parametrize("phase", ["seed", "search"])
def test_an_input_that_has_changed_when_it_is_read_again_ends_the_fit(
    spark, files, small_groups, tmp_path, change, words, phase
):
    def changing(batches, mark=tmp_path / "changed"):
        return (change(batch) if mark.exists() else batch for batch in batches)

    def spoil(event):
        if event.phase == phase and files():
            (tmp_path / "changed").touch()
            files()[0].unlink()

    frame = table(spark).withColumn("w", F.lit(1.0))
    frame = frame.mapInArrow(changing, "a double, b double, w double")
    with pytest.raises(DataError, match=f"The input changed during the fit: it had {words}"):
        outcome(frame, spoil, k=64, sampleSize=1000, weightCol="w")


def test_the_same_rows_in_other_partitions_are_no_change(spark, files, tmp_path):
    def moving(batches, mark=tmp_path / "moved"):
        """All rows come in the first partition, and later in the last."""
        for batch in batches:
            if batch[0][0].as_py() == 2 * mark.exists():
                yield pa.record_batch(list(rows.T), ["a", "b"])

    def move():
        (tmp_path / "moved").touch()
        files()[0].unlink()

    rows = np.random.default_rng(0).random((3000, 2))
    frame = spark.range(0, 3, 1, 3).mapInArrow(moving, "a double, b double")
    centers, costs = outcome(frame, after_loading(move))
    table_of_squares = ((rows[:, None] - centers) ** 2).sum(axis=2)
    assert costs[-1] == pytest.approx(table_of_squares.min(axis=1).sum())


@pytest.mark.parametrize("has_ids", [True, False])
def test_rows_are_dealt_to_the_partitions_of_their_numbers(spark, monkeypatch, has_ids):
    if not has_ids:
        monkeypatch.setattr(platform, "version", lambda spark: (3, 5))
    rows = partitions.dealt(spark.range(-1, 20), F.col("id"), 7)
    assert all(own == id % 7 for id, own in rows.select("id", F.spark_partition_id()).collect())


@pytest.mark.parametrize("later", [[1.0] * 7, [1.0, np.nan] * 50, []], ids=["few", "NaN", "none"])
def test_a_file_that_is_rewritten_while_the_cache_is_lost(spark, tmp_path, later):
    def write(values):
        (tmp_path / "t.csv").write_text("".join(f"{value}\n" for value in values))

    def rewrite():
        write(later)
        spark.catalog.clearCache()

    write(np.arange(100.0))
    frame = spark.read.csv(str(tmp_path / "t.csv"), "x double")
    estimator = KMeans(featuresCols=["x"], localSearch=False).withProgress(after_loading(rewrite))
    with pytest.raises(DataError, match="The input changed during the fit"):
        estimator.fit(frame)


def test_a_table_that_is_overwritten_during_the_fit(spark):
    def write(count):
        spark.range(count).write.saveAsTable("overwritten", mode="overwrite")

    write(1000)
    estimator = KMeans(featuresCols=["id"], localSearch=False)
    try:
        with pytest.raises(DataError, match="The input changed during the fit"):
            estimator.withProgress(after_loading(lambda: write(70))).fit(spark.table("overwritten"))
    finally:
        spark.sql("DROP TABLE overwritten")
