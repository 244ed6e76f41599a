"""Programs that work with MLlib, and the limits of Spark Connect."""

import copy
import gzip
import pickle

import numpy as np
import pytest
from pyspark.sql import functions as F

from kmpp_spark import DataError, KMeans, KMeansModel, LocalModel, ParamError
from kmpp_spark.spark import platform
from tests.data import BASE, frame_of

pytestmark = pytest.mark.portable


@pytest.fixture(scope="module")
def model(spark):
    return KMeans(k=2).fit(frame_of(spark, BASE))


def plan_of(frame, capsys):
    frame.explain()
    return capsys.readouterr().out


def test_a_filter_on_the_prediction_stays_above_a_join(spark, model, tmp_path, capsys):
    rows = [(n, [x]) for n, x in enumerate([*BASE[:, 0].tolist(), float("nan")])]
    spark.createDataFrame(rows, "id long, features array<double>").write.parquet(f"{tmp_path}/t")
    joined = spark.read.parquet(f"{tmp_path}/t").join(
        spark.createDataFrame([(n,) for n in range(4)], "id long"), "id"
    )
    chosen = model.transform(joined).where("prediction = 1 AND id != 77")
    assert sorted(row.id for row in chosen.collect()) == [2, 3]
    plan = plan_of(chosen.select("*"), capsys)
    assert plan.count("ArrowEvalPython") == 1
    assert "Not(EqualTo(id,77))" in plan
    assert "EvalPython" not in plan_of(model.transform(joined).select("id"), capsys)


def test_columns_of_one_name_keep_their_tables(spark, model):
    left, right = frame_of(spark, BASE).withColumn("n", F.lit(1)), spark.range(1).toDF("n")
    scored = model.transform(left.alias("a").crossJoin(right.alias("b")))
    assert scored.columns == ["features", "n", "n", "prediction"]
    assert tuple(scored.select("a.n", "b.n").first()) == (1, 0)


def test_names_that_differ_in_case_where_spark_tells_them_apart(spark, setting):
    setting("spark.sql.caseSensitive", "true")
    frame = frame_of(spark, BASE).withColumn("Prediction", F.lit(7))
    scored = KMeans(k=2).fit(frame).transform(frame)
    assert [row[1:] for row in scored.collect()] == [(7, 0), (7, 0), (7, 1), (7, 1)]


def test_a_fitted_model_is_copied_and_travels(spark, model):
    assert model.summary.predictions.count() == 4
    assert copy.deepcopy(model).summary.predictions.count() == 4
    thawed = pickle.loads(pickle.dumps(model))
    assert (thawed.predict([9.0]), thawed.summary.trainingCost) == (1, 4)
    with pytest.raises(RuntimeError, match="no training data"):
        thawed.summary.predictions.count()
    label = F.udf(lambda row: model.predict(row), "int")
    assert [row[0] for row in frame_of(spark, BASE).select(label("features")).collect()] == [
        0,
        0,
        1,
        1,
    ]


def test_numpys_scalars_do_as_params():
    estimator = KMeans(k=np.int32(3), tol=np.float32(0.5), standardize=np.True_)
    values = [estimator.getK(), estimator.getTol(), estimator.getStandardize()]
    assert [(value, type(value)) for value in values] == [(3, int), (0.5, float), (True, bool)]


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (BASE * 1e-200, {}),
        (np.hstack([BASE * 1e-200, np.ones((4, 1))]), {}),
        (np.hstack([(BASE - 6) * 1e-200, BASE]), {"standardize": True}),
    ],
)
def test_rows_whose_squares_underflow_are_refused(spark, rows, params):
    with pytest.raises(DataError, match="less than 1e-150, which is the limit"):
        KMeans(k=2, **params).fit(frame_of(spark, rows, partitions=4))


def test_rows_just_within_that_limit(spark):
    centers = KMeans(k=2).fit(frame_of(spark, BASE * 1e-150)).clusterCenters()
    np.testing.assert_allclose(centers, [[1e-150], [1.1e-149]])


def test_centers_that_no_message_holds_are_refused_at_once(spark, model, monkeypatch):
    assert platform.message_limit(spark) == (None if platform.has_jvm(spark) else 120 << 20)
    monkeypatch.setattr(platform, "message_limit", lambda spark: 8)
    for use in (KMeans(k=2).fit, model.transform, model.computeCost):
        with pytest.raises(ParamError, match="over Spark Connect the limit is"):
            use(frame_of(spark, BASE))


def test_a_save_with_output_compression_on(model, setting, tmp_path):
    setting("mapreduce.output.fileoutputformat.compress", "true")
    model.save(str(tmp_path / "m"))
    (metadata,) = (tmp_path / "m/metadata").glob("part-*")
    assert metadata.read_bytes().startswith(b"{")
    # As the first release left it.
    metadata.with_name("part-0.txt.gz").write_bytes(gzip.compress(metadata.read_bytes()))
    metadata.unlink()
    assert KMeansModel.load(str(tmp_path / "m")).predict([9.0]) == 1
    assert LocalModel.load(tmp_path / "m").predict([9.0]) == 1
