import json
import shutil
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from kmpp_spark import (
    DataError,
    FewerClustersWarning,
    GroupedKMeans,
    GroupedKMeansModel,
    KMeans,
    KMeansModel,
    LocalKMeans,
    LocalModel,
    ModelError,
    ParamError,
    PreviousModelWarning,
)
from kmpp_spark.core import limits
from kmpp_spark.core.grouped import plan
from kmpp_spark.spark import platform
from tests.data import blobs, gapless, squared
from tests.processes import ROOT
from tests.spark.job_counting import counted_jobs

XY = {"featuresCols": ["x", "y"]}
BY_STORE = {"groupCols": ["store"], **XY}
SCHEMA = "store string, x double, y double"
portable = pytest.mark.portable


@pytest.fixture
def small_pieces(monkeypatch):
    """Groups of over about 1,000 rows are large."""
    monkeypatch.setattr(plan, "PIECE_BYTES", 32_000)


@pytest.fixture(scope="module")
def stores(spark):
    parts = {
        "a": blobs(40, 2, 2, seed=1)[0],
        "b": 100 * blobs(30, 2, 2, seed=2)[0],
        None: blobs(20, 2, 2)[0],
    }
    return spark.createDataFrame(
        [(key, *row) for key, own in parts.items() for row in own.tolist()], SCHEMA
    )


@pytest.fixture(scope="module")
def model(stores):
    return GroupedKMeans(**BY_STORE, standardize=True, distanceCol="distance").fit(stores)


def scored(model, frame):
    return pd.DataFrame(model.transform(frame).collect(), columns=model.transform(frame).columns)


@pytest.mark.parametrize("seed", [pytest.param(0, marks=portable), 1])
def test_each_group_is_as_good_as_alone_and_is_labelled_by_its_own_centers(
    spark, small_pieces, seed
):
    random = np.random.default_rng(seed)
    sizes = {
        ("a", 1): 1,
        ("a", None): 3,
        (None, 1): 70,
        (None, None): 3000,
        ("b", 1): 300,
        ("", 2): 2000,
    }
    rows = [
        (*key, *row, random.uniform(0.5, 2))
        for n, (key, size) in enumerate(sizes.items())
        for row in (
            (blobs(size, 2, 6, 3, seed)[0] if n % 2 else gapless(size, 2)) * [1, 10**n]
        ).tolist()
    ]
    frame = spark.createDataFrame(rows, "store string, till int, x double, y double, w double")
    params = {**XY, "k": 4, "seed": seed, "standardize": True, "weightCol": "w" if seed else None}
    with pytest.warns(
        FewerClustersWarning, match="in 2 of 6 groups, such as store = 'a', till = '1'"
    ) as seen:
        model = GroupedKMeans(groupCols=["store", "till"], **params).fit(frame)
    assert [one.category for one in seen].count(FewerClustersWarning) == 1
    labelled, centers = model.transform(frame).collect(), model.centers().collect()
    assert centers[0].__fields__ == ["store", "till", "cluster", "size", "cost", "center"]
    for key, size in sizes.items():
        own = np.array([row[2:] for row in labelled if row[:2] == key])
        points, weights, labels = (
            own[:, :2],
            own[:, 2] if seed else np.ones(size),
            own[:, 3].astype(int),
        )
        clusters = [row for row in centers if row[:2] == key]
        scales = np.sqrt(np.cov(points.T, aweights=weights, ddof=0).diagonal()) if size > 1 else 1
        table = squared(points / scales, np.array([row.center for row in clusters]) / scales)
        assert labels.tolist() == table.argmin(axis=1).tolist()
        assert [(row.cluster, row.size) for row in clusters] == list(enumerate(np.bincount(labels)))
        cost = sum(row.cost for row in clusters)
        assert cost == pytest.approx(weights @ table.min(axis=1), abs=1e-9)
        assert np.array_equal(model.model(*key).clusterCenters(), [row.center for row in clusters])
        if size > 4:
            alone = frame.where(
                F.col("store").eqNullSafe(key[0]) & F.col("till").eqNullSafe(key[1])
            )
            assert cost <= 1.01 * KMeans(**params).fit(alone).summary.trainingCost


def test_other_groups_and_their_levels_change_no_center(spark, small_pieces):
    def rows(key, size, levels):
        return [
            (key, *row, levels[n % len(levels)]) for n, row in enumerate(gapless(size, 2).tolist())
        ]

    def centers(rows, partitions):
        frame = spark.createDataFrame(rows, f"{SCHEMA}, plan string").repartition(partitions)
        fitted = GroupedKMeans(**BY_STORE, k=5, categoricalCols=["plan"]).fit(frame)
        places = [0, 1, *(2 + fitted.levels["plan"].index(level) for level in "mnz")]
        return [np.array(fitted.model(key).clusterCenters())[:, places].tolist() for key in "st"]

    own = rows("s", 90, "mnz") + rows("t", 1500, "mz")
    assert centers(own, 1) == centers(rows("a", 1300, "abcdefghijklmopqrstuvw") + own[::-1], 3)


@portable
def test_every_way_to_label_agrees_and_an_unseen_group_gets_no_cluster(
    spark, stores, model, tmp_path
):
    frame = stores.union(spark.createDataFrame([("new", 0.0, 0.0), ("a ", 0.0, 0.0)], SCHEMA))
    model.save(tmp_path / "model")
    found = scored(GroupedKMeansModel.load(tmp_path / "model").setNearestCol("nearest"), frame)
    assert found.iloc[-2:, 3:].isna().all(axis=None)
    assert [(len(own), own[0].cluster) for own in found.nearest[:-2]] == [
        (2, n) for n in found.prediction[:-2]
    ]
    LocalModel.load(tmp_path / "model").save(tmp_path / "again")
    for local in (model.toLocal(), LocalModel.load(tmp_path / "again")):
        assert local.predict(found).tolist() == found.prediction.fillna(-1).tolist()
        assert local.distances(found[:-2]) == pytest.approx(found.distance[:-2].tolist())
        assert local.predict([found.x[50], found.y[50], "b"]) == found.prediction[50]
        assert local.model(None).predict(found[70:90]).tolist() == found.prediction[70:90].tolist()
    assert scored(model.model("a"), stores.limit(40)).equals(scored(model, stores.limit(40)))
    with pytest.raises(LookupError, match="no group with store = 'new'"):
        model.model("new")
    with pytest.raises(ModelError, match=r"holds a kmpp_spark\.GroupedKMeansModel"):
        KMeansModel.load(tmp_path / "model")


@portable
def test_keys_of_every_type_are_saved_and_found(spark, setting, tmp_path):
    setting("spark.sql.session.timeZone", "Asia/Tokyo")
    noon = datetime(2026, 1, 2, 12)
    values = {"long": 2**62 + 1, "double": 0.1, "decimal(5,2)": Decimal("1.50"), "boolean": True}
    values |= {"date": noon.date(), "timestamp": noon, "timestamp_ntz": noon}
    values |= {"binary": bytearray(b"\xff")}
    names, key, nulls = [*"abcdef", "cluster", "g.h"], tuple(values.values()), (None,) * 8
    rows = [(*key, 1.0), (2**62, *key[1:], 2.0), (None, np.nan, *nulls[2:], 3.0), (*nulls, 5.0)]
    schema = ", ".join(map("`{}` {}".format, [*names, "x"], [*values, "double"]))
    frame = spark.createDataFrame(rows, schema)
    estimator = GroupedKMeans(groupCols=names, featuresCols=["x"], k=1, distanceCol="far")
    estimator.fit(frame).save(tmp_path / "model")
    model = GroupedKMeansModel.load(tmp_path / "model")
    assert [row.far for row in model.transform(frame).collect()] == [0, 0, 1, 1]
    assert model.model(*key).clusterCenters() == [1]
    centers = model.centers()
    assert centers.dtypes[:9] == [*frame.dtypes[:8], ("kmpp_cluster", "int")]
    assert [row[:8] for row in centers.collect()] == [rows[n][:8] for n in (1, 0, 3)]


@portable
def test_a_pipeline_keeps_its_previous_model_and_ids_stay(spark, stores, model, tmp_path):
    Pipeline(stages=[GroupedKMeans(previousModel=model, standardize=True)]).save(
        str(tmp_path / "stages")
    )
    # The other cluster of each group is now the larger one.
    today = model.transform(stores).where("store = 'a' OR store IS NULL")
    today = today.union(today.where("prediction = 1")).select(
        "y", "x", "store", F.col("prediction").alias("was")
    )
    with pytest.warns(PreviousModelWarning, match="lack 1 group"):
        Pipeline.load(str(tmp_path / "stages")).fit(today).save(str(tmp_path / "fitted"))
    found = scored(PipelineModel.load(str(tmp_path / "fitted")), today)
    assert found.prediction.tolist() == found.was.tolist()


def test_sparse_vectors_by_cosine_with_bad_rows_and_unusable_groups(spark, small_pieces):
    rows = [
        (key, Vectors.sparse(50, {key + n % 2: 1.0 + n, 40: 0.001 * n}), float(key != 7))
        for key, size in ((1, 10), (4, 1500), (7, 4))
        for n in range(size)
    ]
    frame = spark.createDataFrame(
        [*rows, (1, Vectors.dense(1, 2), 1.0), (9, None, 1.0)], ["key", "features", "w"]
    )
    estimator = GroupedKMeans(groupCols=["key"], distanceMeasure="cosine", weightCol="w")
    with pytest.raises(DataError, match="a length of 2 where 50 is expected in 1 row"):
        estimator.fit(frame)
    with pytest.raises(DataError, match="group with key = '7': Every row has a weight of 0"):
        estimator.fit(frame.limit(len(rows)))
    with pytest.warns(FewerClustersWarning, match="no model for 2 of 4 groups, such as key = '7'"):
        labels = scored(estimator.setHandleInvalid("skip").fit(frame), frame).prediction
    assert labels[1510:].isna().all()
    assert np.abs(np.diff(labels[:10])).min() == np.abs(np.diff(labels[10:1510])).min() == 1


def test_jobs_do_not_grow_with_the_groups_and_transform_has_no_shuffle(spark, small_pieces):
    def jobs(groups, large):
        keys = F.when(F.col("id") < 1500 * large, -1 - F.col("id") % max(large, 1)).otherwise(
            F.col("id") % groups
        )
        frame = spark.range(0, 7000, 1, 2).select(
            keys.alias("store"), F.rand(0).alias("x"), F.rand(1).alias("y")
        )
        with counted_jobs(spark) as found:
            fitted = GroupedKMeans(**BY_STORE, localSearch=not large, maxIter=1).fit(frame)
        assert (
            "Exchange"
            not in fitted.transform(frame)._jdf.queryExecution().executedPlan().toString()
        )
        return len(found)

    assert jobs(10, 0) == jobs(1000, 0)
    assert jobs(10, 1) == jobs(100, 3)
    assert not spark.sparkContext._jsc.getPersistentRDDs()


def test_a_spark_that_refuses_to_persist_gives_the_same(spark, small_pieces, monkeypatch):
    rows = [("ab"[n > 20], *row) for n, row in enumerate(blobs(1500, 2, 2)[0].tolist())]
    frame, estimator = spark.createDataFrame(rows, SCHEMA), GroupedKMeans(**BY_STORE)
    expected = estimator.fit(frame).centers().collect()
    monkeypatch.setattr(platform, "try_persist", lambda *_: False)
    with pytest.warns(Warning, match="refuses to persist"):
        assert estimator.fit(frame).centers().collect() == expected


@pytest.mark.parametrize(
    ("params", "error", "words"),
    [
        ({"groupCols": None}, ParamError, "must name at least one column"),
        ({"groupCols": "store"}, TypeError, "list of names"),
        ({"groupCols": ["stor"]}, ParamError, "which `groupCols` names. Did you mean 'store'"),
        ({"groupCols": ["x"]}, ParamError, "cannot be a feature"),
        ({"groupCols": ["pair"]}, DataError, "needs single values"),
        ({"groupCols": ["span"]}, DataError, "Cast it to a number or a string"),
        ({"anomalyCol": "odd"}, ParamError, "has no `anomalyCol`"),
        ({"initialCenters": [[0], [1]]}, ParamError, "centers of width 1"),
        ({"maxClusterSize": 16}, ParamError, "In the group with store = 'a'"),
        ({"previousModel": KMeansModel.fromCenters([[0, 0]])}, ParamError, "has no groups"),
    ],
)
def test_what_is_refused(stores, params, error, words):
    with pytest.raises(error, match=words):
        GroupedKMeans(**BY_STORE | params).fit(
            stores.selectExpr("*", "array(x) pair", "interval 1 day span")
        )


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("MOST_CENTER_VALUES", "6 centers of 2 features, for 3 groups,"),
        ("MOST_GROUPS", "more than 2 groups"),
    ],
)
def test_too_large_a_model_is_refused_before_any_row_is_dealt(stores, monkeypatch, limit, words):
    monkeypatch.setattr(limits, limit, 2)
    monkeypatch.delattr(plan.Plan, "of")
    with pytest.raises(ParamError, match=words):
        GroupedKMeans(**BY_STORE).fit(stores)


def test_a_model_with_no_spark_and_one_with_groups_are_no_start_for_each_other(
    stores, model, tmp_path
):
    with pytest.raises(ParamError, match="start only for GroupedKMeans"):
        KMeans(previousModel=model).fit(stores)
    table = pd.DataFrame(stores.drop("store").collect(), columns=["x", "y"])
    (local := LocalKMeans(k=3, standardize=True, predictionCol="segment").fit(table)).save(
        tmp_path / "local"
    )
    assert (
        scored(KMeansModel.load(tmp_path / "local"), stores).segment.tolist()
        == local.predict(table).tolist()
    )


@portable
def test_format_3_opens_and_a_changed_key_is_noticed(spark, tmp_path):
    specimen = ROOT / "tests/fixtures/format-3"
    frame = spark.createDataFrame(
        [("a", 0.0, "p"), ("a", 9.0, "q"), (None, 0.0, "p"), ("c", 0.0, "p")],
        "store string, x double, plan string",
    )
    estimator = GroupedKMeans.load(str(specimen / "estimator"))
    for model in (GroupedKMeansModel.load(specimen / "model"), estimator.getPreviousModel()):
        assert [row.prediction for row in model.transform(frame).collect()] == [0, 1, 1, None]
    assert LocalModel.load(specimen / "output").predict(frame.collect()).tolist() == [0, 1, 1, -1]
    shutil.copytree(specimen / "model", tmp_path / "model")
    (file,) = (tmp_path / "model/groups").iterdir()
    assert json.loads((tmp_path / "model/metadata/part-00000").read_text())["formatVersion"] == 3
    pd.read_parquet(file).assign(key_0=["b", None]).to_parquet(file)
    with pytest.raises(ModelError, match="checksum"):
        LocalModel.load(tmp_path / "model")
