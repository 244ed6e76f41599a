"""Logarithms, weights, trimming and confidence on Spark."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.outliers import trimmed_cost
from kmpp_spark import GroupedKMeans, KMeans, KMeansModel, LocalModel, ModelError, ParamError
from kmpp_spark.core.grouped import plan
from tests.data import amounts, blobs, by_hand, frame_of, labels_of, same_rows, signed_log
from tests.processes import ROOT

ABC = {"featuresCols": list("abc"), "searchEffort": 0.1}
SPECIMEN = ROOT / "tests/fixtures/format-4"
portable = pytest.mark.portable


@pytest.mark.parametrize(
    ("seed", "sample_size"), [(0, None), (1, None), (2, 200), pytest.param(3, 200, marks=portable)]
)
def test_it_equals_a_table_prepared_by_hand(spark, seed, sample_size):
    random, table = np.random.default_rng(seed), amounts(600, seed, gaps=0.02)
    logs, standardize = random.choice(list("abc"), 2, replace=False).tolist(), bool(seed % 2)
    weights = {name: random.lognormal(0, 2) for name in "bc"}
    raw, prepared = map(spark.createDataFrame, (table, by_hand(table, logs, weights, standardize)))
    params = {**ABC, "k": 4, "sampleSize": sample_size, "maxIter": 2}
    theirs = KMeans(**params).fit(prepared)
    params |= {"standardize": standardize, "handleInvalid": "mean"}
    ours = KMeans(logCols=logs, featureWeights=weights, **params).fit(raw)
    assert (ours.summary.numPasses > 2) == bool(sample_size)
    assert ours.summary.trainingCost == pytest.approx(theirs.summary.trainingCost, 1e-9)
    assert labels_of(ours, raw) == labels_of(theirs, prepared)


def test_it_travels_into_predict_update_and_describe(spark):
    old, new = (
        spark.createDataFrame([(x,) for x in own], "a double")
        for own in ([0.0, 0.0, 999.0], [99_999.0])
    )
    model = KMeans(featuresCols=["a"], logCols=["a"], featureWeights={"a": 9}).fit(old)
    assert (model.predict([20]), model.predict([40])) == (0, 1)
    np.testing.assert_allclose(model.update(new).clusterCenters(), [[0], [9999]], atol=1e-9)
    described = model.describe(old).toPandas()
    assert described["center"].tolist() == pytest.approx([0, 999])
    assert described["overall_mean"].tolist() == pytest.approx([9, 9])
    (feature,) = model.drift(new).features
    assert (feature["mean"], feature["usual_mean"]) == pytest.approx((99_999, 9))


def test_centers_that_are_given_are_in_the_inputs_units(spark):
    params = {"featuresCols": ["a"], "logCols": ["a"]}
    frame = spark.createDataFrame([(20.0,), (40.0,)], "a double")
    started = KMeans(initialCenters=[[0], [999]], maxIter=0, **params).fit(frame)
    for model in (started, KMeansModel.fromCenters([[0], [999]], **params)):
        np.testing.assert_allclose(model.clusterCenters(), [[0], [999]])
        assert model.toLocal().predict([[20], [40]]).tolist() == [0, 1]
    with pytest.raises(ParamError, match="cannot prepare rows"):
        started.toMLlib()


def test_small_and_large_groups_are_prepared_and_trimmed(spark, monkeypatch):
    monkeypatch.setattr(plan, "PIECE_BYTES", 32_000)
    parts, expected = [], {}
    for store, count in (("small", 98), ("large", 1960)):
        rows = blobs(count, 3, 2, seed=count)[0] / 4
        expected[store] = [rows[n::2].mean(axis=0) for n in range(2)]
        rows = np.vstack([rows, np.random.default_rng(0).uniform(50, 90, (count // 49, 3))])
        raw = np.sign(rows) * np.expm1(np.abs(rows))
        parts.append(pd.DataFrame(raw, columns=list("abc")).assign(store=store))
    params = {"logCols": list("abc"), "trim": 0.02, "confidenceCol": "sure", "tol": 0}
    frame = spark.createDataFrame(pd.concat(parts))
    model = GroupedKMeans(groupCols=["store"], **ABC, **params).fit(frame)
    for store, means in expected.items():
        same_rows(signed_log(model.toLocal().model(store).centers), means, atol=1e-9)
    scored = model.transform(frame).toPandas()
    np.testing.assert_allclose(scored["sure"], model.toLocal().confidence(scored))
    assert scored["sure"].median() > 0.8


@portable
def test_a_trimmed_fit_has_both_costs(spark):
    rows = np.random.default_rng(0).standard_t(2, (1000, 3))
    frame = frame_of(spark, rows)
    model = KMeans(k=3, trim=0.05, sampleSize=300, maxIter=2, searchEffort=0.1).fit(frame)
    summary, centers = model.summary, model.clusterCenters()
    assert summary.trimmedCost == pytest.approx(trimmed_cost(rows, centers, 0.05), 1e-5)
    assert summary.trainingCost == pytest.approx(trimmed_cost(rows, centers, 0))
    assert (summary.costHistory[-1], sum(summary.clusterSizes)) == (summary.trimmedCost, 1000)
    with pytest.raises(ParamError, match="`trim`"):
        model.update(frame)
    kept = rows[np.argsort(model.toLocal().distances(rows))[:950]]
    described = model.describe(frame).toPandas()
    assert described["overall_std"][:3].tolist() == pytest.approx(kept.std(axis=0))
    assert described["size"][::3].tolist() == summary.clusterSizes


@portable
def test_confidence_runs_from_a_border_to_a_center(spark):
    model = KMeansModel.fromCenters([[0], [10]], confidenceCol="sure", handleInvalid="skip")
    scored = model.transform(frame_of(spark, [[0], [2], [5], [-10], [np.nan]]))
    assert scored.columns == ["features", "prediction", "sure"]
    assert [row.sure for row in scored.collect()] == [1, 0.75, 0, 0.5, None]


@portable
def test_format_4_opens_and_a_changed_preparation_is_noticed(spark, tmp_path):
    estimator = KMeans.load(str(SPECIMEN / "estimator"))
    assert (estimator.getLogCols(), estimator.getTrim()) == (["spend"], 0.2)
    assert estimator.getFeatureWeights() == {"visits": 0.01}
    for name in ("model", "output"):
        model = KMeansModel.load(SPECIMEN / name)
        same_rows(model.clusterCenters(), [[9, 2], [9999, 2]])
        assert [model.predict([spend, 2]) for spend in (300, 400)] == [0, 1]
    file = shutil.copytree(SPECIMEN / "model", tmp_path / "model") / "metadata/part-00000"
    metadata = json.loads(file.read_text())
    assert metadata["formatVersion"] == 4
    metadata["preparation"]["logs"] = [False, True]
    file.write_text(json.dumps(metadata))
    with pytest.raises(ModelError, match="checksum"):
        LocalModel.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("params", "versions"),
    [({}, [1, 1]), ({"trim": 0.1}, [4, 1]), ({"logCols": ["features"]}, [4, 4])],
)
def test_only_what_an_older_release_would_misread_is_of_format_4(spark, tmp_path, params, versions):
    estimator = KMeans(confidenceCol="sure", **params)
    estimator.save(str(tmp_path / "a"))
    estimator.fit(frame_of(spark, [[0], [9]])).save(str(tmp_path / "b"))
    files = sorted(tmp_path.glob("*/metadata/part-*"))
    assert [json.loads(file.read_text())["formatVersion"] for file in files] == versions


@portable
def test_a_trimmed_model_is_described_with_any_weight_column_that_a_fit_takes(spark):
    rows = [(float(x), x < 1000) for x in (0, 2, 10, 12, 900, 5000)]
    frame = spark.createDataFrame(rows, "x double, w boolean")
    model = KMeans(featuresCols=["x"], weightCol="w", trim=0.2).fit(frame)
    assert model.describe(frame).first()["overall_mean"] == pytest.approx(6)
