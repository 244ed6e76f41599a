import inspect
import shutil
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

import kmpp_spark
from kmpp_spark import (
    DataError,
    GroupedKMeans,
    HierarchicalKMeans,
    KMeans,
    KMeansModel,
    LocalKMeans,
    LocalModel,
    ModelError,
    ParamError,
    ProductQuantizer,
    ResidualKMeans,
)
from tests.data import blobs, frame_of
from tests.ml.test_persistence import edit_metadata
from tests.processes import ROOT, run

pytestmark = pytest.mark.portable
SPECIMENS = ROOT / "tests/fixtures/format-5"
ROWS = blobs(300, 4, 3)[0] * [1, 10, 1, 0.1]
QUICK = {"searchEffort": 0.1, "distanceCol": "d"}


@pytest.mark.parametrize(
    "make",
    [
        lambda: ProductQuantizer(2, k=5, standardize=True, sampleSize=100, maxIter=2, **QUICK),
        lambda: ResidualKMeans([4, 3], maxImbalance=1.1, **QUICK),
        lambda: HierarchicalKMeans(k=[3, 2], distanceMeasure="cosine", **QUICK),
    ],
    ids=["product", "residual", "tree"],
)
def test_a_model_fits_a_pipeline_comes_back_whole_and_scores_alike_with_no_spark(
    spark, tmp_path, make
):
    rows, path = ROWS.copy(), str(tmp_path / "pipeline")
    rows[7, 1] = np.nan
    frame, estimator = frame_of(spark, rows), make().setHandleInvalid("skip")
    estimator.save(path)
    pipeline = Pipeline(stages=[type(estimator).load(path)]).fit(frame)
    pipeline.write().overwrite().save(path)
    (model,), (loaded,) = pipeline.stages, PipelineModel.load(path).stages
    assert (type(loaded), loaded.uid) == (type(model), estimator.uid)
    assert loaded.extractParamMap() == model.extractParamMap()
    found = loaded.decode(loaded.transform(frame)).toPandas()
    assert found.columns.tolist() == ["features", "codes", "d", "decoded"]
    assert found.iloc[7, 1:].isna().all()

    model.toLocal().save(tmp_path / "local")
    local, good = LocalModel.load(tmp_path / "local"), found.drop(index=7)
    codes = local.predict(rows)
    assert (codes[7].tolist(), np.isnan(local.decode(codes)[7]).all()) == ([-1, -1], True)
    np.testing.assert_array_equal(np.delete(codes, 7, 0), np.stack(good["codes"]))
    np.testing.assert_array_equal(local.decode(good["codes"]), np.stack(good["decoded"]))
    np.testing.assert_allclose(local.distances(rows), found["d"])
    for ours, theirs in zip(local.codebooks, model.codebooks, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    if isinstance(estimator, ProductQuantizer):
        slices = [book[own] for book, own in zip(model.codebooks, codes[:7].T, strict=True)]
        np.testing.assert_allclose(np.hstack(slices), np.stack(good["decoded"][:7]))
    if isinstance(estimator, ResidualKMeans):
        assert [np.bincount(own).max() for own in np.delete(codes, 7, 0).T] == [83, 110]
    if isinstance(estimator, HierarchicalKMeans):
        paths = [tuple(own[:level]) for own in good["codes"] for level in (1, 2)]
        tree = loaded.centers().collect()
        assert {tuple(row.codes): row.size for row in tree} == Counter(paths)
        assert [row.level for row in tree] == [1] * 3 + [2] * 6
        np.testing.assert_array_equal([row.center for row in tree], np.vstack(model.codebooks))
        assert sum(row.cost for row in tree[3:]) == pytest.approx(good["d"].sum())


@pytest.mark.jvm
@pytest.mark.parametrize(
    "make",
    [
        lambda **more: ResidualKMeans([2, 2], **more),
        lambda **more: HierarchicalKMeans([2, 2], **more),
    ],
)
def test_the_input_is_read_once_and_nothing_stays_cached(spark, make):
    seen = spark.sparkContext.accumulator(0)

    def counted(batches):
        for batch in batches:
            seen.add(len(batch))
            yield batch

    frame, cached = frame_of(spark, ROWS), spark.sparkContext._jsc.getPersistentRDDs().size()
    make(sampleSize=100, maxIter=1).fit(frame.mapInArrow(counted, frame.schema))
    assert (seen.value, spark.sparkContext._jsc.getPersistentRDDs().size()) == (300, cached)


def test_unique_codes_tell_all_rows_apart_however_they_are_laid_out(spark):
    rows = [(n, Vectors.sparse(3, {n % 3: 10.0 + n % 6 // 3 + n // 12 / 4})) for n in range(24)]
    frame = spark.createDataFrame([*rows, (24, None)], ["id", "features"])
    frame = frame.select(F.struct(F.col("id").alias("n")).alias("key"), "features")
    model = ResidualKMeans([3, 2], True, handleInvalid="skip", searchEffort=0.1).fit(frame)
    one, other = (
        {
            row.key.n: (row.codes, row.decoded)
            for row in model.decode(model.transform(own)).collect()
        }
        for own in (frame, frame.orderBy(F.desc("key")).repartition(3))
    )
    assert one == other
    assert one.pop(24) == (None, None)
    local = model.toLocal()
    plain = local.predict(np.array([vector.toArray() for _, vector in rows]))
    assert [one[n][0][:2] for n in range(24)] == plain.tolist()
    np.testing.assert_array_equal([one[n][1] for n in range(24)], local.decode(plain))
    counts = Counter(map(tuple, plain.tolist()))
    expected = [[*codes, n] for codes in sorted(counts) for n in range(counts[codes])]
    assert sorted(codes for codes, _ in one.values()) == expected
    with pytest.raises(ParamError, match="stream has no end"):
        model.transform(spark.readStream.format("rate").load())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ProductQuantizer(), "`numSubspaces` must be a whole number"),
        (lambda: ProductQuantizer(3), "width 4 cannot be cut into 3 .* could be 2 or 4"),
        (lambda: ProductQuantizer(2, k=[2]), "`k` has an invalid value"),
        (lambda: ProductQuantizer(2, 2, 2), "Only numSubspaces and k"),
        (lambda: ProductQuantizer(2, trim=0.1), "no param 'trim'"),
        (lambda: ResidualKMeans(k=4), "a number for each level"),
        (lambda: ResidualKMeans(k=[]), "a number for each level"),
        (lambda: HierarchicalKMeans(k=[2, 0]), "`k` must be at least 1"),
        (lambda: HierarchicalKMeans(distanceMeasure="manhattan"), "euclidean or cosine"),
        (lambda: HierarchicalKMeans(codesCol="features"), "Choose another `codesCol`"),
    ],
)
def test_a_wrong_param_gets_a_clear_message(spark, make, words):
    with pytest.raises(ParamError, match=words):
        make().fit(frame_of(spark, ROWS))


def test_every_param_has_its_keyword_and_the_defaults_are_as_documented():
    for estimator in (ProductQuantizer, ResidualKMeans, HierarchicalKMeans):
        assert set(inspect.signature(estimator).parameters) == {
            one.name for one in estimator().params
        }
    ks = [one().getK() for one in (ProductQuantizer, ResidualKMeans, HierarchicalKMeans)]
    assert ks == [256, [256, 256, 256], [20, 20]]


@pytest.mark.parametrize(
    ("name", "codes", "points"),
    [
        ("ProductQuantizer", [[0, 1], [1, 0]], [[1, 100], [11, 0]]),
        ("ResidualKMeans", [[0, 1], [1, 0]], [[2, 100], [10, 0]]),
        ("HierarchicalKMeans", [[0, 1], [1, 0]], [[2, 100], [10, 0]]),
    ],
)
def test_format_5_opens(spark, tmp_path, name, codes, points):
    rows, path = [[2.0, 100.0], [10.0, 0.0]], SPECIMENS / name / "model"
    assert getattr(kmpp_spark, name).load(SPECIMENS / name / "estimator").getFeaturesCols() == [
        "x",
        "y",
    ]
    model = getattr(kmpp_spark, f"{name}Model").load(path)
    found = (
        model.decode(model.transform(spark.createDataFrame(rows, ["x", "y"])))
        .orderBy("x")
        .collect()
    )
    assert [row.codes[:2] for row in found] == codes == LocalModel.load(path).predict(rows).tolist()
    np.testing.assert_allclose([row.decoded for row in found], points, atol=1e-12)
    with pytest.raises(ModelError, match=f"holds a kmpp_spark.{name}Model"):
        KMeansModel.load(path)
    for change in ({"levelCodebooks": [1, 1, 1]}, {"numSubspaces": 0}, {"measure": "cosine"}):
        shutil.copytree(path, tmp_path, dirs_exist_ok=True)
        edit_metadata(tmp_path, **change)
        with pytest.raises(ModelError, match="damaged"):
            LocalModel.load(tmp_path)


def test_a_local_model_needs_no_pyspark_and_says_what_it_lacks(spark):
    path = SPECIMENS / "ResidualKMeans/model"
    script = (
        "import sys; sys.modules['pyspark'] = None\n"
        "from kmpp_spark import LocalModel\n"
        "print(LocalModel.load(sys.argv[1]).predict([2, 100]))"
    )
    assert run(sys.executable, "-c", script, path).stdout == "[[0 1]]\n"
    local, rows = LocalModel.load(path), [[0, 0]]
    for call in (
        *(lambda: local.centers, lambda: local.nearest(rows), lambda: local.anomaly(rows)),
        *(
            lambda: local.toSQL("t"),
            local.toFaiss,
            lambda: LocalKMeans(previousModel=local).fit(rows),
        ),
    ):
        with pytest.raises(ParamError, match="The model of a ResidualKMeans has no"):
            call()
    with pytest.raises(DataError, match="whole numbers"):
        local.decode([[0.5, 1]])
    with pytest.raises(DataError, match="whole numbers"):
        kmpp_spark.ResidualKMeansModel.load(path).decode(
            spark.createDataFrame([([0.5],)], ["codes"])
        )


@pytest.mark.parametrize(
    ("kind", "params"),
    [("float", {}), ("double", {"standardize": True}), ("double", {"distanceMeasure": "cosine"})],
)
def test_a_residual_is_the_row_less_its_center(spark, kind, params):
    rows = np.vstack([ROWS[:30].astype(np.float32), [[np.nan] * 4]])
    frame = frame_of(spark, rows, kind=kind)
    model = KMeans(k=3, residualCol="r", handleInvalid="skip", searchEffort=0.1, **params).fit(
        frame
    )
    *found, skipped = (labelled := model.transform(frame)).collect()
    if "distanceMeasure" in params:
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    expected = rows[:30] - np.array(model.clusterCenters())[[row.prediction for row in found]]
    np.testing.assert_allclose([row.r for row in found], expected, rtol=1e-6, atol=1e-12)
    assert (dict(labelled.dtypes)["r"], skipped.r) == (f"array<{kind}>", None)


def test_residuals_are_refused_where_they_would_not_do(spark):
    frame = spark.createDataFrame(pd.DataFrame({"g": [1], "x": [1.0]}))
    with pytest.raises(ParamError, match="groups has no `residualCol`"):
        GroupedKMeans(groupCols=["g"], featuresCols=["x"], residualCol="r").fit(frame)
    wide = spark.createDataFrame([(Vectors.sparse(5000, {n: 1.0}),) for n in (1, 2)], ["features"])
    with pytest.raises(DataError, match="works on dense rows"):
        KMeans(residualCol="r").fit(wide).transform(wide)
