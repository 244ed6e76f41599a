import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml import clustering as mllib
from pyspark.ml.feature import VectorAssembler
from scipy import sparse

from kmpp_spark import DataError, KMeans, KMeansModel, LocalModel, ModelError
from tests.data import BASE, blobs, frame_of, labels_of
from tests.processes import ROOT, run

pytestmark = pytest.mark.portable
FIRST, PRICED = (ROOT / f"tests/fixtures/format-{version}" for version in (1, 2))


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(FIRST / "model", tmp_path / "model [1]")


def test_a_model_comes_back_whole_and_scores_alike_with_no_spark(spark, tmp_path):
    rows = blobs(100, 3, 4)[0] * [1, 100, 0.01]
    rows[3, 1] = np.nan
    table = pd.DataFrame(rows, columns=["a", "b", "c"])
    frame, path = spark.createDataFrame(table), str(tmp_path / "model")
    params = {"standardize": True, "handleInvalid": "mean", "distanceCol": "d"}
    model = KMeans(k=4, featuresCols=["a", "b", "c"], **params).fit(frame)
    model.save(path)
    loaded, local = KMeansModel.load(path), LocalModel.load(path)
    assert (loaded.uid, loaded.hasSummary) == (model.uid, False)
    assert loaded.extractParamMap() == model.extractParamMap()
    expected = model.transform(frame).toPandas()
    pd.testing.assert_frame_equal(loaded.transform(frame).toPandas(), expected)
    np.testing.assert_array_equal(local.centers, model.clusterCenters())
    for given in (rows, table[["c", "a", "b"]], sparse.csr_array(rows)):
        assert local.predict(given).tolist() == expected["prediction"].tolist()
        np.testing.assert_allclose(local.distances(given), expected["d"])
    with pytest.raises(DataError, match="lack the features 'b'"):
        local.predict(table[["a", "c"]])


def test_local_scoring_imports_no_pyspark(saved):
    script = (
        "import sys; sys.modules['pyspark'] = None\n"
        "from kmpp_spark import LocalModel\n"
        "print(LocalModel.load(sys.argv[1]).predict([[0, 0], [12, 100]]))"
    )
    assert run(sys.executable, "-c", script, saved).stdout == "[0 1]\n"


def test_saving_never_replaces_unless_told_to(spark, saved):
    model = KMeans(k=1).fit(frame_of(spark, BASE))
    with pytest.raises(OSError, match="already exists"):
        model.save(str(saved))
    assert KMeansModel.load(str(saved)).numFeatures == 2
    model.write().overwrite().save(str(saved))
    assert KMeansModel.load(str(saved)).clusterCenters() == [6]
    assert [path.name for path in saved.parent.iterdir()] == [saved.name]


def test_a_pipeline_saves_twice_and_loads(spark, tmp_path):
    frame, path = spark.createDataFrame(BASE.tolist(), ["x"]), str(tmp_path / "pipeline")
    pipeline = Pipeline(
        stages=[VectorAssembler(inputCols=["x"], outputCol="features"), KMeans(seed=7)]
    )
    pipeline.write().overwrite().save(path)
    fitted = Pipeline.load(path).fit(frame)
    for _ in range(2):
        fitted.write().overwrite().save(path)
    loaded = PipelineModel.load(path)
    assert loaded.stages[1].getSeed() == 7
    assert labels_of(loaded, frame) == [0, 0, 1, 1]


@pytest.mark.jvm
def test_what_mllib_saved_opens(spark, tmp_path):
    KMeans().fit(frame_of(spark, BASE)).toMLlib().save(str(tmp_path / "model"))
    mllib.KMeans(k=9).save(str(tmp_path / "estimator"))
    assert KMeansModel.load(str(tmp_path / "model")).predict([9]) == 1
    assert KMeans.load(str(tmp_path / "estimator")).getK() == 9


def test_a_later_param_is_saved_where_the_first_release_passes_over_it(spark, tmp_path):
    KMeans(searchEffort=3, seed=7).fit(frame_of(spark, BASE)).save(str(tmp_path / "model"))
    metadata = json.loads(next((tmp_path / "model/metadata").glob("part-*")).read_text())
    assert metadata["paramMap"] == {"seed": 7}
    assert KMeansModel.load(str(tmp_path / "model")).getSearchEffort() == 3


def edit_metadata(path, **changes):
    file = path / "metadata/part-00000"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def truncate(file):
    file.write_bytes(file.read_bytes()[:60])


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (shutil.rmtree, "no saved model"),
        (lambda path: edit_metadata(path, formatVersion=6), "newer than this release"),
        (lambda path: edit_metadata(path, measure="cosine"), "damaged"),
        (lambda path: edit_metadata(path, numFeatures=10**12), "damaged"),
        (lambda path: truncate(path / "metadata/part-00000"), "damaged"),
        (lambda path: truncate(path / "data/part-00000.parquet"), "damaged"),
        (lambda path: shutil.rmtree(path / "features"), "damaged"),
    ],
)
def test_a_harmed_model_gets_one_clear_message(spark, saved, harm, words):
    harm(saved)
    for loader in (KMeansModel, LocalModel):
        with pytest.raises(ModelError, match=words):
            loader.load(str(saved))


def test_format_2_opens_with_its_prices(spark, tmp_path):
    frame = spark.createDataFrame([(0.0,), (1.0,), (2.0,), (12.0,)], "x double")
    estimator = KMeans.load(str(PRICED / "estimator"))
    for model in (
        *map(KMeansModel.load, (PRICED / "model", PRICED / "output")),
        estimator.getPreviousModel(),
    ):
        assert np.ravel(model.clusterCenters()).tolist() == [0.5, 7]
        assert (labels_of(model, frame), model.getMaxClusterSize()) == ([0, 0, 1, 1], 2)
    assert LocalModel.load(PRICED / "output").predict([[1], [2]]).tolist() == [0, 1]
    harmed = shutil.copytree(PRICED / "model", tmp_path / "model") / "data/part-00000.parquet"
    pd.read_parquet(harmed).drop(columns="price").to_parquet(harmed)
    with pytest.raises(ModelError, match="damaged"):
        LocalModel.load(tmp_path / "model")


def test_format_1_opens(spark):
    frame = spark.createDataFrame([(1.0, None), (11.0, 100.0)], "x double, y double")
    for name in ("model", "output"):
        model = KMeansModel.load(str(FIRST / name))
        np.testing.assert_allclose(model.clusterCenters(), [[1, 10], [11, 90]])
        assert (model.getStandardize(), model.getHandleInvalid()) == (True, "mean")
        assert labels_of(model, frame) == [0, 1]
        assert LocalModel.load(FIRST / name).predict([[1, np.nan]]).tolist() == [0]
    assert KMeans.load(str(FIRST / "estimator")).getFeaturesCols() == ["x", "y"]
    thin = LocalModel.load(FIRST / "sparse-cosine-model")
    assert thin.predict(sparse.csr_array(([5, 1], ([0, 1], [3, 99])), (2, 100))).tolist() == [1, 0]


@pytest.mark.jvm
def test_mllibs_model_of_scalar_columns_follows_the_assembler_that_the_docs_name(spark):
    frame = spark.createDataFrame([(0.0, 9.0), (1.0, 9.0), (9.0, 0.0)], ["x", "y"])
    model = KMeans(featuresCols=["y", "x"]).fit(frame)
    assembler = VectorAssembler(inputCols=model.getFeaturesCols(), outputCol="features")
    assert labels_of(model.toMLlib(), assembler.transform(frame)) == [0, 0, 1]
    assert "VectorAssembler" in model.toMLlib.__doc__
