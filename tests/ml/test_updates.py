"""`update`, `drift` and `anomalyCol` on Spark."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from kmpp_spark import (
    DataError,
    DriftWarning,
    KMeans,
    KMeansModel,
    LocalModel,
    ModelError,
    ParamError,
    RepeatedBatchWarning,
)
from kmpp_spark.arrow import history_format, model_format
from tests.data import BASE, blobs, fit_rows, frame_of, labels_of
from tests.processes import ROOT

pytestmark = pytest.mark.portable
FIXTURES = ROOT / "tests/fixtures"


def trips(count, seed):
    random = np.random.default_rng(seed)
    is_long = np.arange(count) % 2
    columns = {"delay": random.normal(10, 3, count), "km": random.normal(500 + 900 * is_long, 20)}
    return pd.DataFrame(columns | {"seat": np.where(is_long, "bed", "window")})


@pytest.fixture(scope="module")
def model(spark):
    params = {"standardize": True, "handleInvalid": "mean", "searchEffort": 0.1}
    estimator = KMeans(k=2, featuresCols=["delay", "km"], categoricalCols=["seat"], **params)
    return estimator.fit(spark.createDataFrame(trips(2000, 0)))


def same_model(left, right):
    np.testing.assert_array_equal(left.clusterCenters(), right.clusterCenters())
    assert history_format.checksum(left._history) == history_format.checksum(right._history)


def test_an_update_keeps_ids_scales_and_fills_and_takes_new_levels(spark, model, tmp_path):
    new = trips(1000, 1)
    new.loc[:9, "seat"], new.loc[20, "delay"] = "aisle", np.nan
    frame = spark.createDataFrame(new)
    later = model.update(frame, batchId=7)
    assert (model.levels["seat"], later.levels["seat"]) == (
        ["bed", "window"],
        ["aisle", "bed", "window"],
    )
    assert (model.clusterWeights, later.clusterWeights) == (
        [1000, 1000],
        pytest.approx([1500, 1500]),
    )
    both = pd.concat([trips(2000, 0), new.fillna(trips(2000, 0)["delay"].mean())])
    means = (
        pd.get_dummies(both).groupby(model.toLocal().predict(both.replace("aisle", "bed"))).mean()
    )
    np.testing.assert_allclose(later.clusterCenters(), means, atol=1e-9)
    np.testing.assert_array_equal(*(one._clustering.space.scales[:2] for one in (model, later)))
    summary = later.summary
    assert (summary.clusterSizes, summary.relocated, summary.numPasses) == ([500, 500], [], 2)
    assert summary.trainingCost == pytest.approx(later.computeCost(frame))

    model.save(str(tmp_path / "before"))
    same_model(KMeansModel.load(str(tmp_path / "before")).update(frame, batchId="7"), later)
    later.save(str(tmp_path / "after"))
    again = KMeansModel.load(str(tmp_path / "after")).update(frame, decay=0.5, batchId=7)
    same_model(again, later)
    assert not again.hasSummary
    same_model(pickle.loads(pickle.dumps(later)), later)


def test_many_rows_take_two_passes_and_give_exact_means(spark):
    first = KMeans(k=2, weightCol="w", searchEffort=0.1).fit(frame_of(spark, BASE, [1, 1, 1, 1]))
    rows = spark.range(0, 200_000, 1, 3).selectExpr("array(id % 2 * 10 + id / 2e5) AS features")
    later = first.update(rows.selectExpr("*", "2 AS w"), decay=0, batchId="a")
    assert np.ravel(later.clusterCenters()) == pytest.approx([0.499995, 10.5], abs=1e-9)
    assert (later.clusterWeights, later.summary.numPasses) == ([200_000, 200_000], 2)
    with pytest.raises(ParamError, match="no column 'w'"):
        later.update(rows)
    assert "these rows have none" in first.drift(rows.selectExpr("array(99) features")).reasons[-1]

    # Rows with no weight teach nothing, so the past does not fade either.
    for empty in (frame_of(spark, [], []), frame_of(spark, [[5]], [0])):
        same_model(later.update(empty, decay=0.5), later)
    latest = later.update(one := frame_of(spark, [[5]], [1]), batchId="b")
    with pytest.warns(RepeatedBatchWarning, match="batch 'a'"):
        same_model(latest.update(one, batchId="a"), latest)


def test_sparse_rows_update_a_model_from_centers(spark):
    rows = [(Vectors.sparse(50, {n % 2: 1.0 + n}),) for n in range(4)] + [(Vectors.dense([1] * 3),)]
    frame, plain = spark.createDataFrame(rows, ["features"]), KMeansModel.fromCenters(np.eye(2, 50))
    with pytest.raises(DataError, match="a length of 3 where 50 is expected"):
        plain.update(frame, decay=0)
    later = plain.setHandleInvalid("skip").update(frame, decay=0).update(frame)
    assert np.array(later.clusterCenters()) == pytest.approx(np.eye(2, 50) * [[2], [3]])
    assert (later.clusterWeights, later.summary.numSkipped) == ([4, 4], 1)


def test_drift_names_the_feature(spark, model):
    usual = model.drift(spark.createDataFrame(trips(1000, 1)))
    assert (usual.drifted, usual.reasons, usual.costRatio) == (
        False,
        [],
        pytest.approx(1, abs=0.15),
    )
    assert [one["share"] for one in usual.clusters] == [0.5, 0.5]
    new = trips(1000, 1).assign(delay=lambda rows: 60 * rows["delay"])
    new.loc[:99, "seat"] = "<floor>"
    found = model.drift(frame := spark.createDataFrame(new))
    assert found.costRatio > 10_000
    assert found.reasons[0].startswith("'delay' has changed: 99.9% of the rows are above 17.")
    assert found.reasons[1].startswith("'seat' has changed: 10% of the rows have a level that the")
    delay, km, _ = found.features
    assert (delay["mean"], delay["usual_mean"], km["drifted"]) == pytest.approx(
        (600, 10, False), rel=0.03
    )
    assert found.reasons[0][8:] in found._repr_html_()
    summary = model.update(frame).summary
    assert "'<floor>'" in summary.drift.reasons[1]
    assert "<floor>" not in summary.drift._repr_html_()
    assert DriftWarning in map(type, summary.warnings)


@pytest.mark.jvm
def test_a_report_shows_drift_on_other_rows(spark, model):
    assert "<h2>Drift" not in model.report(spark.createDataFrame(trips(2000, 0))).html
    report = model.report(spark.createDataFrame(trips(500, 1).assign(km=0)))
    assert "<h2>Drift" in report.html
    assert "'km' has changed" in str(report.warnings[0])


def test_anomaly_scores_are_alike_everywhere(spark, model, tmp_path):
    rows = trips(2000, 1)
    rows.loc[0, "km"], rows.loc[1, "delay"] = 9000, np.inf
    scoring = model.copy().setAnomalyCol("odd").setHandleInvalid("skip")
    (frame := spark.createDataFrame(rows).coalesce(1)).write.parquet(str(tmp_path / "rows"))
    found = scoring.transform(frame).toPandas()["odd"].to_numpy()
    assert (found[0] > 0.9999, np.isnan(found[1]), 5 < np.sum(found > 0.99) < 40) == (True,) * 3
    scoring.save(str(tmp_path / "model"))
    for local in (scoring.toLocal(), LocalModel.load(tmp_path / "model")):
        np.testing.assert_allclose(local.anomaly(rows), found)
    stream = spark.readStream.schema(frame.schema).parquet(str(tmp_path / "rows"))
    writer = scoring.transform(stream).writeStream.format("memory").queryName("odd_rows")
    writer.trigger(availableNow=True).start().awaitTermination()
    np.testing.assert_allclose(spark.table("odd_rows").toPandas()["odd"], found)
    assert scoring.representatives(frame, 1).toPandas()["odd"].max() < 0.05
    with pytest.raises(DataError, match="foreachBatch"):
        model.update(stream)


@pytest.mark.parametrize("specimen", ["format-1/model", "format-2/model"])
def test_older_models_say_what_they_lack(spark, specimen):
    old = KMeansModel.load(str(FIXTURES / specimen))
    frame = spark.range(1)
    assert old.clusterWeights is None
    for call in (old.drift, old.copy().setAnomalyCol("odd").transform, old.toLocal().anomaly):
        with pytest.raises(ModelError, match=r"does not remember.*`decay=0`"):
            call(frame)


def test_the_specimen_with_a_history(spark):
    stored = KMeansModel.load(str(FIXTURES / "history-1"))
    assert stored.clusterWeights == [3, 2]
    one = frame_of(spark, [[6]])
    assert not stored.update(one, batchId="monday").hasSummary
    assert np.ravel(stored.update(one).clusterCenters()) == pytest.approx([3, 11])


def test_a_damaged_history_is_named_and_a_newer_one_passed_over(model, tmp_path):
    model.save(str(tmp_path / "model"))
    (file,) = (tmp_path / "model/metadata").glob("part-*")
    metadata = json.loads(file.read_text())
    file.write_text(json.dumps(metadata | {"history": metadata["history"] | {"batches": ["x"]}}))
    with pytest.raises(ModelError, match="history does not match"):
        LocalModel.load(tmp_path / "model")
    next((tmp_path / "model/history").glob("part-*")).unlink()
    with pytest.raises(ModelError, match="history cannot be read"):
        LocalModel.load(tmp_path / "model")
    file.write_text(json.dumps(metadata | {"history": {"version": 99}}))
    assert len(LocalModel.load(tmp_path / "model").centers) == 2


@pytest.mark.parametrize(
    ("k", "width", "most"), [(1, 600, 10), (2, 1, 10), (3, 600, 10), (60, 20, 10), (1000, 2, 2)]
)
def test_a_history_is_small(k, width, most):
    fitted = fit_rows(blobs(5000, width, k)[0], k=k, max_iter=1, local_search=False)
    # The metadata of a model with no history has about 1,200 bytes.
    whole, bare = (
        1200
        + sum(
            map(
                len,
                model_format.encode(
                    {}, model_format.stored(fitted.clustering, own).tables
                ).values(),
            )
        )
        for own in (fitted.history, None)
    )
    assert whole < most * bare


def test_what_an_update_refuses(spark, model):
    frame = frame_of(spark, BASE)
    for bad in ({"decay": 1.5}, {"decay": float("nan")}, {"decay": "1"}, {"batchId": 1.5}):
        with pytest.raises(ParamError, match=next(iter(bad))):
            model.update(frame, **bad)
    with pytest.raises(ParamError, match="objective=k-median"):
        KMeansModel.fromCenters([[1]], objective="k-median").update(frame, decay=0)
    with pytest.raises(ParamError, match="limits on sizes"):
        model.copy()._set(maxImbalance=2).update(frame)
    with pytest.raises(ModelError, match="which an update needs"):
        KMeansModel.fromCenters([[1]]).update(frame)


def test_a_model_from_centers(spark):
    made = KMeansModel.fromCenters(np.array([[11], [1]]), distanceCol="d")
    assert (labels_of(made, frame_of(spark, BASE)), made.getK()) == ([1, 1, 0, 0], 2)
    for centers, params in [
        ([1, 2], {}),
        ([[np.nan]], {}),
        ([[1]], {"k": 2}),
        ([[1]], {"standardize": True}),
        ([[1]], {"featuresCols": ["a", "b"]}),
        ([[0]], {"distanceMeasure": "cosine"}),
    ]:
        with pytest.raises(ParamError):
            KMeansModel.fromCenters(centers, **params)
