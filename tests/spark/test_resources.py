"""What a fit takes from the session, and what it leaves behind."""

import gc
import os
import pkgutil
import sys
import weakref
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pytest
from pyspark.errors import PySparkException
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import functions as F

from kmpp_spark import DataError, KMeans, KMeansModel, MemoryWarning, ParamError
from kmpp_spark.spark import shipping
from kmpp_spark.spark.failures import explanation, root_cause
from kmpp_spark.spark.jobs import map_batches
from tests.data import BASE, blobs, frame_of
from tests.processes import ROOT, run
from tests.spark.job_counting import counted_jobs


def state_of(spark):
    context = spark.sparkContext
    return {
        "cached": sorted(context._jsc.getPersistentRDDs().keys()),
        "settings": spark.sql("SET").collect(),
        "properties": context._jsc.sc().getLocalProperties().toString(),
        "broadcast files": os.listdir(context._temp_dir),
    }


def test_seeding_400_centers_takes_few_jobs(spark):
    frame = frame_of(spark, np.random.default_rng(0).standard_t(1, (30_000, 4)))
    with counted_jobs(spark) as jobs:
        model = KMeans(k=400, maxIter=0, localSearch=False).fit(frame)
    assert len(np.unique(model.clusterCenters(), axis=0)) == 400
    assert 3 <= len(jobs) <= 16


def test_jobs_do_not_grow_in_step_with_k(spark):
    frame, counts = frame_of(spark, np.arange(2000)[:, None]), []
    for k in (10, 1000):
        with counted_jobs(spark) as jobs:
            model = KMeans(k=k, maxIter=0, localSearch=False).fit(frame)
        assert len(np.unique(model.clusterCenters())) == k
        counts.append(len(jobs))
    assert counts[1] <= counts[0] + 5


@pytest.mark.parametrize("fits", [3, pytest.param(50, marks=pytest.mark.slow)])
def test_fits_leave_nothing_behind(spark, monkeypatch, fits):
    monkeypatch.setattr(shipping, "_BROADCAST_BYTES", 0)
    made, broadcast = [], spark.sparkContext.broadcast
    monkeypatch.setattr(
        spark.sparkContext, "broadcast", lambda x: made.append(broadcast(x)) or made[-1]
    )
    frame = frame_of(spark, blobs(200, 2, 3)[0]).cache()
    frame.count()
    before = state_of(spark)
    for seed in range(fits):
        # Only the fits on a sample broadcast anything.
        KMeans(k=3, seed=seed, sampleSize=50 if seed % 3 == 0 else None).fit(frame)
    with pytest.raises(ParamError):
        KMeans(initialCenters=[[0], [1]]).fit(frame)
    with pytest.raises(DataError):
        KMeans().fit(frame_of(spark, [[np.nan]]))
    assert state_of(spark) == before
    assert frame.is_cached
    assert len(made) > fits
    assert not any(one._jbroadcast.isValid() for one in made)
    frame.unpersist()


@pytest.mark.portable
@pytest.mark.jvm
def test_a_large_model_is_broadcast_once_however_often_it_labels(spark, tmp_path):
    def files():
        return set(os.listdir(spark.sparkContext._temp_dir))

    frame = frame_of(spark, np.random.default_rng(0).random((40, 1000)))
    KMeans(k=40).fit(frame).save(str(tmp_path / "m"))
    before, model = files(), KMeansModel.load(str(tmp_path / "m"))
    models = [model, model, model.copy(), KMeansModel.load(str(tmp_path / "m"))]
    scored = [one.transform(frame) for one in models]
    assert len(files() - before) == 1
    for one in (scored[0], scored[-1]):
        assert sorted(row.prediction for row in one.collect()) == list(range(40))


def test_two_fits_in_parallel_do_not_disturb_each_other(spark, monkeypatch):
    monkeypatch.setattr(shipping, "_BROADCAST_BYTES", 0)
    frame = frame_of(spark, np.random.default_rng(0).random((500, 2)))

    def centers(k):
        return np.array(KMeans(k=k, localSearch=False, maxIter=k).fit(frame).clusterCenters())

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(centers, (2, 4)))
    for k, found in zip((2, 4), together, strict=True):
        np.testing.assert_array_equal(found, centers(k))


def test_a_spark_that_refuses_to_persist_still_fits(spark, monkeypatch):
    def refuse(*_):
        raise PySparkException("not here")

    frame = frame_of(spark, BASE)
    monkeypatch.setattr(type(frame), "persist", refuse)
    with pytest.warns(MemoryWarning, match="each pass reads the input again"):
        assert KMeans(localSearch=False).fit(frame).summary.trainingCost == 4
    # The driver holds so few rows itself.
    assert KMeans().fit(frame).summary.warnings == []


def test_one_large_partition_is_spread_over_the_cores(spark):
    columns = [(F.col("id") % 2 * 100 + F.rand(n)).alias(f"x{n}") for n in range(8)]
    frame = spark.range(0, 400_000, 1, 1).select(*columns)
    with counted_jobs(spark) as jobs:
        model = KMeans(featuresCols=frame.columns, maxIter=1, localSearch=False).fit(frame)
    tracker = spark.sparkContext.statusTracker()
    assert tracker.getStageInfo(max(tracker.getJobInfo(max(jobs)).stageIds)).numTasks == 2
    assert model.summary.clusterSizes == [200_000, 200_000]


@pytest.mark.slow
def test_a_new_process_with_a_small_result_limit(spark, tmp_path):
    frame = spark.createDataFrame(BASE.tolist(), ["x"])
    fitted = Pipeline(
        stages=[VectorAssembler(inputCols=["x"], outputCol="features"), KMeans()]
    ).fit(frame)
    for _ in range(2):
        fitted.write().overwrite().save(str(tmp_path / "pipeline"))
    done = run(sys.executable, "-m", "tests.spark.small_driver", tmp_path / "pipeline", cwd=ROOT)
    assert done.stdout.splitlines() == ["ids [0, 0, 1, 1]", *["exact True, cost 0.0"] * 2], (
        done.stderr
    )


@pytest.mark.portable
def test_a_task_leaves_no_zip_index_to_be_read_again(spark, tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "some.zip", "w") as content:
        content.writestr("some.py", "")

    def open_zip(path, batches):
        was_kept = path in sys.path_importer_cache
        pkgutil.get_importer(path)
        for _ in batches:
            yield pa.record_batch([[os.getpid()], [was_kept]], ["worker", "was_kept"])

    rows = spark.range(0, 8, 1, 8)
    seen = map_batches(rows, open_zip, str(archive), "worker long, was_kept boolean").collect()
    assert len({row.worker for row in seen}) < 8
    assert not any(row.was_kept for row in seen)


def test_the_default_seed_ignores_the_hash_seed():
    script = (
        "from kmpp_spark import KMeans; from tests.data import *\n"
        "print(seeds_of(blobs(99, 2, 3)[0], k=9, seed=KMeans().getSeed()).cost)"
    )
    environments = (os.environ | {"PYTHONHASHSEED": seed} for seed in "12")
    first, second = (run(sys.executable, "-c", script, cwd=ROOT, env=env) for env in environments)
    assert float(first.stdout) == float(second.stdout)


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        ("...\nModuleNotFoundError: No module named 'scipy.sparse'\n", "no module 'scipy'"),
        ("ModuleNotFoundError: No module named 'kmpp_spark'", "--py-files"),
        (
            "pyspark.errors.exceptions.base.PySparkImportError: [UNSUPPORTED_PACKAGE_VERSION] "
            "PyArrow >= 18.0.0 must be installed; however, your version is 8.0.0.",
            "PyArrow >= 18.0.0 must be installed; however, your version is 8.0.0.",
        ),
        (
            ": org.apache.spark.SparkException: Job aborted due to stage failure: Total size of "
            "2 tasks is bigger than spark.driver.maxResultSize (4 MiB)",
            "Raise that",
        ),
    ],
)
def test_known_failures_are_explained(trace, words):
    assert words in str(explanation(trace))


def test_words_in_the_users_data_explain_nothing():
    words = "Could not read footer No module named 'x' [MALFORMED_RECORD_IN_PARSING] ZipException: "
    assert explanation(f": java.lang.IllegalStateException: no column {words}") is None


def test_an_unknown_failure_is_cut_to_its_root_cause():
    trace = "An error occurred.\n: a.BException: outer\n\tat x\nCaused by: c.DError: inner\n\tat y"
    assert (explanation(trace), root_cause(trace)) == (None, "inner.")


@pytest.mark.portable
def test_a_collection_after_a_task_passes_over_the_modules_and_frees_the_rest(spark):
    def look(name, batches):
        def is_collected(thing):
            return any(one is thing for one in gc.get_objects())

        is_new = name not in sys.modules
        module = sys.modules.setdefault(name, ModuleType(name))
        cycle = ModuleType("cycle")
        cycle.itself = cycle
        has_leaked = not is_new and module.last_cycle() is not None
        module.last_cycle = weakref.ref(cycle)
        # One within a task must not freeze what the task holds.
        gc.collect()
        for _ in batches:
            yield pa.record_batch([[is_new], [is_collected(module)], [has_leaked]], list("abc"))

    schema = "a boolean, b boolean, c boolean"
    seen = map_batches(spark.range(0, 8, 1, 8), look, uuid4().hex, schema).collect()
    assert set(map(tuple, seen)) == {(True, True, False), (False, False, False)}


@pytest.mark.portable
def test_transform_freezes_a_workers_modules_and_a_users_task_does_not(spark):
    name = uuid4().hex

    def look(batches):
        module = sys.modules.setdefault(name, ModuleType(name))
        for _ in batches:
            yield pa.record_batch([[all(one is not module for one in gc.get_objects())]], ["a"])

    def any_is_frozen():
        return any(row.a for row in rows.mapInArrow(look, "a boolean").collect())

    rows = spark.range(0, 8, 1, 8).select(F.array(F.col("id") + 0.5).alias("features"))
    model = KMeans().fit(rows)
    assert [any_is_frozen(), any_is_frozen()] == [False, False]
    model.transform(rows).collect()
    assert any_is_frozen()
