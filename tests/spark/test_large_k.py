import mmap
import warnings

import numpy as np
import pyarrow as pa
import pytest

from kmpp_spark import KMeans, KMeansModel, LocalModel, ParamError
from kmpp_spark.arrow import model_format
from kmpp_spark.core.errors import MemoryWarning
from kmpp_spark.core.fitting import restart
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.spark import jobs, memory, platform
from kmpp_spark.spark.shipping import shipped
from tests.data import frame_of, gapless, squared


@pytest.mark.portable
def test_a_fit_in_groups_with_results_above_the_budget(spark, monkeypatch, tmp_path):
    monkeypatch.setattr(restart, "LEAST_ROWS", 0)
    monkeypatch.setattr(platform, "result_limit", lambda _: 20_000)
    monkeypatch.setattr(model_format, "_PART_BYTES", 30_000)
    rows = gapless(6000, 4)
    frame = frame_of(spark, rows)
    model = KMeans(k=2048, maxIter=1, searchEffort=0.02).fit(frame)
    model.save(str(tmp_path / "model"))
    table = squared(rows, np.array(model.clusterCenters()))
    assert model.summary.trainingCost == pytest.approx(table.min(axis=1).sum(), rel=1e-12)
    assert model.summary.clusterSizes == np.bincount(table.argmin(axis=1)).tolist()
    labelled = KMeansModel.load(str(tmp_path / "model")).transform(frame).collect()
    local = LocalModel.load(tmp_path / "model")
    np.testing.assert_array_equal(local.predict(rows), table.argmin(axis=1))
    found = local.predict([row.features for row in labelled])
    assert [row.prediction for row in labelled] == found.tolist()


def test_a_large_result_comes_in_several_jobs_and_in_order(spark, monkeypatch):
    def three_megabytes(_, batches):
        from kmpp_spark.arrow.serialization import as_column, pack

        for number in (n for batch in batches for n in batch.column(0).to_pylist()):
            payload = as_column(pack(np.full(3 << 17, float(number))))
            yield pa.record_batch([pa.array([number]), payload], ["position", "payload"])

    counts, collect = [], jobs.collect_values
    monkeypatch.setattr(
        jobs, "collect_values", lambda frame: counts.append(len(got := collect(frame))) or got
    )
    before = spark.sparkContext._jsc.getPersistentRDDs().size()
    frame = spark.range(4, -1, -1, 2)
    frame = jobs.map_batches(frame, three_megabytes, None, jobs.tasks.RESULT_SCHEMA)
    assert [value[-1] for value in jobs.collect_within(frame, 15 << 20, 1 << 20)] == [0, 1, 2, 3, 4]
    assert counts == [2, 2, 1]
    assert spark.sparkContext._jsc.getPersistentRDDs().size() == before


def test_workers_map_the_executors_own_copy_of_the_centers(spark):
    def look(shipment, batches):
        owner = centers = shipment.value
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        facts = isinstance(owner, mmap.mmap), centers.ctypes.data % 64, int(centers.sum())
        for _ in batches:
            yield pa.record_batch([[fact] for fact in facts], list("abc"))

    with shipped(spark, np.ones(100_000)) as shipment:
        seen = jobs.map_batches(spark.range(2), look, shipment, "a boolean, b long, c long")
        assert set(map(tuple, seen.collect())) == {(True, 0, 100_000)}


@pytest.mark.parametrize(
    ("heap_gb", "settings", "places"),
    [
        (8, {}, []),
        (1, {}, ["spark.driver.memory"]),
        (8, {"spark.master": "spark://host"}, ["spark.executor.memory,"]),
        (8, {"spark.master": "yarn", "spark.executor.memory": "8g"}, ["memoryOverhead"]),
    ],
)
def test_too_little_memory_is_a_warning(spark, monkeypatch, heap_gb, settings, places):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 64 << 30)
    monkeypatch.setattr(platform, "heap_bytes", lambda _: heap_gb << 30)
    settings = {"spark.master": "local[2]"} | settings
    monkeypatch.setattr(platform, "setting", lambda _, key, default: settings.get(key, default))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MemoryWarning)
        memory.check_room(spark, 200_000, 1000, Observer())
    assert len(caught) == len(places)
    assert all(place in str(one.message) for place, one in zip(places, caught, strict=True))


def test_only_a_certain_shortage_is_refused(spark, monkeypatch):
    monkeypatch.setattr(platform, "heap_bytes", lambda _: 1 << 30)
    with pytest.raises(ParamError, match=r"Raise spark.driver.memory to 4.0 GB"):
        memory.check_room(spark, 262_144, 1024, Observer())
