"""Small inputs modelled on faults that people report in other k-means libraries."""

import sys
from decimal import Decimal

import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from kmpp_spark import DataError, FewerClustersWarning, KMeans, KMeansModel, ParamError
from tests.data import BASE, frame_of, labels_of, same_rows
from tests.processes import peak_worker_bytes

pytestmark = pytest.mark.portable
ON_EXECUTORS = {"localSearch": False}
both_paths = pytest.mark.parametrize("path", [{}, ON_EXECUTORS], ids=["driver", "executors"])
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def assert_base(model, offset=0):
    assert [center.tolist() for center in model.clusterCenters()] == [[offset + 1], [offset + 11]]
    assert (model.summary.clusterSizes, model.summary.trainingCost) == ([2, 2], 4)


@both_paths
def test_fewer_distinct_rows_than_k(spark, path):
    with pytest.warns(FewerClustersWarning):
        model = KMeans(k=4, **path).fit(frame_of(spark, [[3], [3], [3], [7], [7]]))
    same_rows(model.clusterCenters(), [[3], [7]])
    assert (model.summary.k, model.summary.trainingCost) == (2, 0)


@both_paths
def test_rare_rows_among_duplicates(spark, path):
    model = KMeans(k=4, **path).fit(frame_of(spark, [[0]] * 997 + [[1e3], [1e6], [1e9]]))
    same_rows(model.clusterCenters(), [[0], [1e3], [1e6], [1e9]])
    assert model.summary.trainingCost == 0


@both_paths
def test_an_empty_cluster(spark, path):
    frame = frame_of(spark, [[1], [20], [24]])
    model = KMeans(k=3, initialCenters=[[0], [21], [100]], **path).fit(frame)
    same_rows(model.clusterCenters(), [[1], [20], [24]])
    assert model.summary.trainingCost == 0
    assert model.summary.clusterSizes == np.bincount(labels_of(model, frame)).tolist()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([float("nan")], "missing value"),
        ([float("inf")], "infinite"),
        ([None], "missing value"),
        (None, "a null"),
        ([], "empty"),
        ([1.0, 2.0], "length of 2 where 1"),
    ],
)
def test_bad_rows(spark, bad, cause):
    frame = spark.createDataFrame([(row,) for row in [bad, *BASE.tolist()]], "x array<double>")
    with pytest.raises(DataError, match=f"'x' has .*{cause}") as caught:
        KMeans(featuresCol="x").fit(frame)
    assert "\n" not in str(caught.value)
    model = KMeans(featuresCol="x", handleInvalid="skip").fit(frame)
    assert_base(model)
    assert model.summary.numSkipped == 1
    assert labels_of(model, frame) == [None, 0, 0, 1, 1]


@pytest.mark.parametrize("kind", ["float", "double", "int"])
def test_array_types_from_parquet(spark, tmp_path, kind):
    typed = frame_of(spark, BASE).select(F.col("features").cast(f"array<{kind}>"))
    typed.write.parquet(str(tmp_path / "rows"))
    assert_base(KMeans().fit(spark.read.parquet(str(tmp_path / "rows"))))


def test_mixed_vectors_from_parquet(spark, tmp_path):
    rows = [Vectors.sparse(1, {}), Vectors.dense(2), Vectors.sparse(1, {0: 10}), Vectors.dense(12)]
    spark.createDataFrame([(row,) for row in rows], ["features"]).write.parquet(str(tmp_path / "v"))
    frame = spark.read.parquet(str(tmp_path / "v"))
    assert_base(model := KMeans().fit(frame))
    labelled = model.transform(frame).collect()
    assert sorted((row.features[0], row.prediction) for row in labelled) == [
        (0, 0),
        (2, 0),
        (10, 1),
        (12, 1),
    ]


@pytest.mark.parametrize(("kind", "convert"), [("decimal(9,2)", Decimal), ("int", int)])
def test_scalar_columns(spark, kind, convert):
    frame = spark.createDataFrame([(convert(int(x)),) for x in BASE[:, 0]], f"x {kind}")
    assert_base(model := KMeans(featuresCols=["x"]).fit(frame))
    assert labels_of(model, frame) == [0, 0, 1, 1]


@on_linux
@both_paths
def test_wide_sparse_rows(spark, path):
    pairs = [{0: 2}, {0: 4}, {999_999: 10}, {999_999: 12}]
    four = spark.createDataFrame([(Vectors.sparse(10**6, one),) for one in pairs], ["features"])
    model = KMeans(**path).fit(four.crossJoin(F.broadcast(spark.range(2500))))
    found = [{n: center[n] for n in np.flatnonzero(center)} for center in model.clusterCenters()]
    assert found == [{999_999: 11}, {0: 3}]
    assert model.summary.trainingCost == 10_000
    assert peak_worker_bytes() < 1 << 30


@both_paths
def test_empty_partitions(spark, path):
    frame = frame_of(spark, BASE, partitions=16)
    assert_base(KMeans(**path).fit(frame))
    for nothing in (frame.where("features[0] > 99"), frame.where(F.lit(False))):
        with pytest.raises(DataError, match="no rows"):
            KMeans(**path).fit(nothing)


@both_paths
@pytest.mark.parametrize(("kind", "offset"), [("double", 1e10), ("float", 1e5)])
def test_a_large_offset(spark, kind, offset, path):
    frame = frame_of(spark, BASE + offset, kind=kind)
    assert_base(model := KMeans(**path).fit(frame), offset)
    assert labels_of(model, frame) == [0, 0, 1, 1]


def test_tight_clusters_far_apart(spark):
    model = KMeans().fit(frame_of(spark, [[-4096.5], [-4095.5], [4095.5], [4096.5]], kind="float"))
    same_rows(model.clusterCenters(), [[-4096], [4096]])
    assert model.summary.trainingCost == 1


def test_small_units(spark):
    model = KMeans(initialCenters=[[0], [2e-6]]).fit(frame_of(spark, BASE * 1e-6))
    same_rows(model.clusterCenters(), [[1e-6], [1.1e-5]], atol=0)


@both_paths
def test_a_stale_cost(spark, path):
    model = KMeans(initialCenters=[[0], [2]], maxIter=1, **path).fit(frame_of(spark, BASE))
    same_rows(model.clusterCenters(), [[0], [8]])
    summary = model.summary
    assert (summary.trainingCost, summary.clusterSizes, summary.clusterCosts) == (
        24,
        [2, 2],
        [4, 20],
    )
    assert (summary.costHistory, summary.numIter, summary.converged) == ([164, 24], 1, False)


@both_paths
def test_weights_in_seeding(spark, path):
    model = KMeans(weightCol="w", **path).fit(frame_of(spark, [*BASE, [1e6]], [1, 1, 1, 1, 0]))
    assert [center.tolist() for center in model.clusterCenters()] == [[11], [1]]
    assert (model.summary.clusterSizes, model.summary.trainingCost) == ([3, 2], 4)


def test_weights_in_the_cost(spark):
    frame = frame_of(spark, BASE, [3, 1, 1, 3])
    model = KMeans(weightCol="w").fit(frame)
    same_rows(model.clusterCenters(), [[0.5], [11.5]])
    assert model.summary.trainingCost == model.computeCost(frame) == 6


@pytest.mark.slow
def test_long_sums(spark):
    value = F.expr("cast(id % 2 * 2 + (id & 2) * 5 AS float)").alias("x")
    model = KMeans(featuresCols=["x"]).fit(spark.range(0, 17_000_000, 1, 1).select(value))
    same_rows(model.clusterCenters(), [[1], [11]])
    assert model.summary.trainingCost == 17_000_000


@pytest.mark.parametrize("weights", [[1, 1, 1, -1], [1, 1, 1, np.nan], [1, 1, 1, None], [0] * 4])
def test_bad_weights(spark, weights):
    with pytest.raises(DataError, match="weight"):
        KMeans(weightCol="w").fit(frame_of(spark, BASE, weights))


def test_cosine(spark):
    frame = frame_of(spark, [[1, 0], [100, 0], [0, 1], [0, 5], [0, 0]])
    with pytest.raises(DataError, match="all zeros"):
        KMeans(distanceMeasure="cosine").fit(frame)
    model = KMeans(distanceMeasure="cosine", handleInvalid="skip").fit(frame)
    same_rows(model.clusterCenters(), [[1, 0], [0, 1]])
    assert model.summary.trainingCost == 0


def test_odd_column_names(spark):
    names = ["x.1", "w t", "back`tick", "c0", "position", "payload", "cluster", "distance"]
    frame = spark.createDataFrame(
        [(x, 1.0, 0.0, 1, 2, 3, 4, 5) for x in BASE[:, 0].tolist()], names
    )
    model = KMeans(featuresCols=["x.1", "back`tick"], weightCol="w t", distanceCol="d.`").fit(frame)
    same_rows(model.clusterCenters(), [[1, 0], [11, 0]])
    labelled = model.transform(frame)
    assert labelled.columns == [*names, "prediction", "d.`"]
    assert [row[-2:] for row in labelled.collect()] == [(0, 1), (0, 1), (1, 1), (1, 1)]
    plain = [f"n{number}" for number in range(10)]
    assert_df_equality(labelled.toDF(*plain).select(plain[:8]), frame.toDF(*plain[:8]))


def test_given_centers(spark):
    frame = frame_of(spark, BASE)
    model = KMeans(initialCenters=[[12], [0]]).fit(frame)
    assert [center.tolist() for center in model.clusterCenters()] == [[11], [1]]
    with pytest.raises(ParamError, match="3 rows, but `k` is 2"):
        KMeans(initialCenters=[[0], [1], [2]]).fit(frame)
    with pytest.raises(ParamError, match="width 2"):
        KMeans(initialCenters=[[0, 0], [1, 1]]).fit(frame)


def test_new_data(spark, tmp_path):
    KMeans(distanceCol="d").fit(frame_of(spark, BASE)).save(str(tmp_path / "model"))
    model, new = KMeansModel.load(str(tmp_path / "model")), frame_of(spark, [[4], [11]])
    assert [row.d for row in model.transform(new).collect()] == [3, 0]
    assert model.computeCost(new) == 9


@on_linux
def test_large_k_memory(spark):
    estimator = KMeans(
        k=50_000, initialCenters=np.arange(50_000)[:, None], maxIter=0, **ON_EXECUTORS
    )
    frame = spark.range(0, 10_000, 1, 2).select("id", F.array(F.col("id") + 0.25).alias("features"))
    with pytest.warns(FewerClustersWarning, match="Only 10000 of the 50000"):
        model = estimator.fit(frame)
    assert model.summary.trainingCost == 625
    assert model.transform(frame).where("prediction = id").count() == 10_000
    assert peak_worker_bytes() < 1 << 30


@pytest.mark.parametrize("path", [{}, {"sampleSize": 20}], ids=["driver", "executors"])
def test_layout(spark, path):
    rows = np.array([(i % 7, i * i % 11) for i in range(60)])
    frames = [frame_of(spark, rows, partitions=count) for count in (1, 3, 17)]
    frames.append(frame_of(spark, rows[::-1]))
    first, *others = (KMeans(k=5, layoutIndependent=True, **path).fit(frame) for frame in frames)
    for model in others:
        np.testing.assert_allclose(model.clusterCenters(), first.clusterCenters(), 0, 1e-12)
        assert list(map(model.predict, rows)) == list(map(first.predict, rows))
