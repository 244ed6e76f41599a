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
RELEASED = sorted((ROOT / "tests/fixtures").glob("format-*"))


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(RELEASED[-1] / "model", tmp_path / "model [1]")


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
        (lambda path: edit_metadata(path, formatVersion=2), "newer than this release"),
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


@pytest.mark.parametrize("release", RELEASED, ids=lambda path: path.name)
def test_every_released_format_opens(spark, release):
    frame = spark.createDataFrame([(1.0, None), (11.0, 100.0)], "x double, y double")
    for name in ("model", "output"):
        model = KMeansModel.load(str(release / name))
        np.testing.assert_allclose(model.clusterCenters(), [[1, 10], [11, 90]])
        assert (model.getStandardize(), model.getHandleInvalid()) == (True, "mean")
        assert labels_of(model, frame) == [0, 1]
        assert LocalModel.load(release / name).predict([[1, np.nan]]).tolist() == [0]
    assert KMeans.load(str(release / "estimator")).getFeaturesCols() == ["x", "y"]
    thin = LocalModel.load(release / "sparse-cosine-model")
    assert thin.predict(sparse.csr_array(([5, 1], ([0, 1], [3, 99])), (2, 100))).tolist() == [1, 0]
