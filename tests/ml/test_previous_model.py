import json
import shutil

import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel

from kmpp_spark import (
    DataError,
    FewerClustersWarning,
    KMeans,
    KMeansModel,
    ModelError,
    ParamError,
    PreviousModelWarning,
)
from tests.data import frame_of, labels_of
from tests.processes import ROOT

pytestmark = pytest.mark.portable
PLACES = np.array([[0.0, 50], [100, 0], [200, 90]])


def day(spark, sizes, shift=0):
    return spark.createDataFrame((np.repeat(PLACES, sizes, axis=0) + shift).tolist(), ["x", "y"])


@pytest.fixture(scope="module")
def monday(spark):
    return KMeans(k=3, featuresCols=["x", "y"]).fit(day(spark, [3, 2, 1]))


def test_ids_stay_though_sizes_and_columns_change_places(spark, monday, tmp_path):
    tuesday = day(spark, [1, 2, 3], shift=1).toDF("X", "Y")
    estimator = KMeans(featuresCols=["Y", "X"])
    assert labels_of(estimator.copy().setK(3).fit(tuesday), tuesday) == [2, 1, 1, 0, 0, 0]
    monday.save(str(tmp_path / "monday"))
    for previous in (monday, tmp_path / "monday"):
        model = estimator.setPreviousModel(previous).fit(tuesday)
        np.testing.assert_array_equal(model.clusterCenters(), PLACES[:, ::-1] + 1)
        assert (model.getK(), model.hasParam("previousModel")) == (3, False)


def test_new_clusters_get_new_ids_and_the_report_says_so(spark, monday):
    frame = frame_of(spark, [*PLACES, *[[500, 500]] * 4])
    model = KMeans(k=4, previousModel=monday).fit(frame)
    assert labels_of(model, frame) == [0, 1, 2, 3, 3, 3, 3]
    changes = model.report(frame).html.partition("Since the previous run")[2]
    assert "<th>3</th><td>new</td>" in changes
    assert "<th>0</th><td>0</td><td>0</td><td>3</td><td>1</td><td>−2</td>" in changes


def test_a_day_with_few_rows_keeps_all_ids(spark, monday):
    estimator = KMeans(featuresCols=["x", "y"], previousModel=monday)
    with pytest.warns(FewerClustersWarning, match="forgets the earlier rows"):
        thin = estimator.fit(day(spark, [0, 1, 0], shift=1))
    np.testing.assert_array_equal(thin.clusterCenters(), PLACES + np.array([[0], [1], [0]]))
    assert thin.summary.clusterSizes == [0, 1, 0]


def test_far_fewer_rows_than_before_get_advice(spark):
    before = KMeans(k=3, featuresCols=["x", "y"]).fit(day(spark, [20, 10, 10]))
    (advice,) = KMeans(previousModel=before).fit(day(spark, [1, 1, 1])).summary.warnings
    assert "fit 3 rows alone. The 40 earlier rows" in str(advice)


def test_what_is_missing_is_taken_from_the_previous_model(spark):
    rows = spark.createDataFrame([([0.0], 1, "a"), ([9.0], 8, "b")], ["v", "x", "plan"])
    for params in ({"featuresCol": "v"}, {"featuresCols": ["x"], "categoricalCols": ["plan"]}):
        before = KMeans(**params).fit(rows)
        after = KMeans(previousModel=before).fit(rows)
        assert {name: after.getOrDefault(name) for name in params} == params
        assert (labels_of(after, rows), after.summary.warnings) == (labels_of(before, rows), [])


def test_a_fit_that_measures_in_another_way_says_how(spark, monday):
    estimator = KMeans(previousModel=monday, standardize=True, objective="k-median", weightCol="x")
    words = "`standardize` was off and is now on; `objective` was k-means and is now k-median"
    with pytest.warns(PreviousModelWarning, match=f"{words}; `weightCol` was off and is now x"):
        estimator.fit(day(spark, [3, 2, 1], shift=1))


@pytest.mark.parametrize("by_path", [False, True])
def test_a_pipeline_keeps_a_copy_and_its_model_keeps_none(spark, monday, tmp_path, by_path):
    monday.save(old := str(tmp_path / "monday"))
    estimator = KMeans(featuresCols=["x", "y"], previousModel=old if by_path else monday)
    Pipeline(stages=[estimator]).save(str(tmp_path / "pipeline"))
    shutil.rmtree(old)
    pipeline, tuesday = Pipeline.load(str(tmp_path / "pipeline")), day(spark, [1, 2, 3])
    assert pipeline.getStages()[0].getPreviousModel().uid == monday.uid
    pipeline.fit(tuesday).save(str(tmp_path / "fitted"))
    assert labels_of(PipelineModel.load(str(tmp_path / "fitted")), tuesday) == [0, 1, 1, 2, 2, 2]
    (fitted,) = tmp_path.glob("fitted/stages/*/metadata/part-*")
    assert "previousModel" not in fitted.read_text()


def test_the_first_release_knows_every_name_in_the_param_map(spark, monday, tmp_path):
    estimator = KMeans(previousModel=monday)
    defaults = {param.name: value for param, value in estimator.extractParamMap().items()}
    estimator.setParams(**defaults).setSampleSize(9).save(str(tmp_path / "e"))
    own, first = (
        json.loads(next(folder.glob("metadata/part-*")).read_text())
        for folder in (tmp_path / "e", ROOT / "tests/fixtures/format-1/estimator")
    )
    assert "sampleSize" in own["paramMap"].keys() <= first["defaultParamMap"].keys()
    assert own["formatVersion"] == 1


def test_an_output_folder_of_the_first_release_serves(spark):
    frame = spark.createDataFrame([(12.0, 80.0), (13.0, 80.0), (0.0, 10.0)], ["x", "y"])
    previous = ROOT / "tests/fixtures/format-1/output"
    model = KMeans(standardize=True, previousModel=previous).fit(frame)
    assert labels_of(model, frame) == [1, 1, 0]


def test_what_cannot_be_continued_is_refused(spark, monday, tmp_path):
    frame = day(spark, [1, 1, 1]).withColumnRenamed("y", "z")
    with pytest.raises(DataError, match="lacks 'y' and adds 'z'"):
        KMeans(featuresCols=["x", "z"], previousModel=monday).fit(frame)
    with pytest.raises(ParamError, match="`previousModel` has centers of width 2"):
        KMeans(previousModel=monday).fit(frame_of(spark, [[1], [2], [3]]))
    with pytest.raises(ParamError, match="not both"):
        KMeans(previousModel=monday, initialCenters=PLACES).fit(frame)
    with pytest.raises(ParamError, match="cannot be swept"):
        KMeans(previousModel=monday).sweep(frame, [2, 3])
    with pytest.raises(ParamError, match="or the path of one"):
        KMeans(previousModel=PLACES)
    with pytest.raises(ModelError, match="no saved model"):
        KMeans(previousModel=tmp_path / "missing").fit(frame)
    KMeans(previousModel=monday).save(str(tmp_path / "e"))
    with pytest.raises(ModelError, match=r"holds a kmpp_spark\.KMeans,"):
        KMeansModel.load(str(tmp_path / "e"))
    shutil.rmtree(tmp_path / "e/data")
    with pytest.raises(ModelError, match="damaged"):
        KMeans.load(str(tmp_path / "e"))
