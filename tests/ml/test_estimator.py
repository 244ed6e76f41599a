import doctest

import numpy as np
import pytest
from pyspark.ml import clustering as mllib
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from sklearn import cluster

from kmpp_spark import DataError, KMeans, KMeansModel, ParamError
from kmpp_spark.core.seeding import SEEDINGS
from tests.data import BASE, blobs, cost_of, fit_rows, frame_of, labels_of, same_rows, squared

pytestmark = pytest.mark.portable


def vector_frame(spark, rows):
    return spark.createDataFrame([(Vectors.dense(row),) for row in rows], ["features"])


def test_pysparks_own_doctest_passes_with_our_classes(spark, tmp_path):
    names = {**vars(mllib), "KMeans": KMeans, "KMeansModel": KMeansModel}
    names |= {"spark": spark, "temp_path": str(tmp_path)}
    test = doctest.DocTestParser().get_doctest(mllib.KMeans.__doc__, names, "KMeans", None, 0)
    # PySpark runs it with these print options too.
    with np.printoptions(legacy="1.13"):
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert (failed, attempted > 25) == (0, True)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(KMeans, mllib.KMeans), (KMeansModel, mllib.KMeansModel)]
)
def test_every_public_name_of_mllib_is_here(ours, theirs):
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(ours))


def test_lloyd_on_spark_equals_scikit_learn(spark):
    rows, _ = blobs(600, 4, 5, spread=1.5)
    weights = np.random.default_rng(0).integers(1, 4, 600)
    peer = cluster.KMeans(5, init=rows[:5], n_init=1, max_iter=4, tol=0).fit(
        rows.repeat(weights, 0)
    )
    estimator = KMeans(
        k=5, initialCenters=rows[:5], maxIter=4, tol=0, weightCol="w", localSearch=False
    )
    model = estimator.fit(frame_of(spark, rows, weights, partitions=3))
    assert model.summary.trainingCost == pytest.approx(peer.inertia_, rel=1e-12)
    assert model.summary.numPasses == 6
    labels = labels_of(model, frame_of(spark, rows))
    assert labels == peer.predict(rows).tolist()
    assert labels == squared(rows, model.clusterCenters()).argmin(axis=1).tolist()


def test_small_data_is_read_by_one_pass(spark):
    rows, _ = blobs(600, 4, 5, spread=1.5)
    model = KMeans(k=5, seed=1).fit(frame_of(spark, rows))
    assert model.summary.numPasses == 1
    assert model.summary.trainingCost == pytest.approx(fit_rows(rows, k=5, seed=1).cost)


def test_blocks_and_results_of_many_chunks_arrive_whole(spark):
    count = 400_000
    frame = spark.range(count, numPartitions=2).selectExpr(
        "array_repeat(double(id), 8) AS features"
    )
    model = KMeans(k=4, sampleSize=60_000).fit(frame)
    rows = np.arange(float(count))[:, None].repeat(8, axis=1)
    assert sum(model.summary.clusterSizes) == count
    assert model.summary.trainingCost == pytest.approx(cost_of(rows, model.clusterCenters()))
    assert model.summary.clusterSizes == pytest.approx([count / 4] * 4, rel=0.02)


@pytest.mark.parametrize("method", SEEDINGS)
def test_each_seeding_runs_over_several_partitions(spark, method):
    rows, planted = blobs(300, 3, 3, spread=30)
    model = KMeans(k=3, initMode=method, sampleSize=60).fit(frame_of(spark, rows, partitions=3))
    assert model.summary.numPasses > 3
    assert model.summary.trainingCost < cost_of(rows, planted)


@pytest.mark.parametrize(
    "params",
    [
        {"refinement": "ball"},
        {"refinement": "centroid-estimation"},
        {"objective": "k-median"},
        {"objective": "k-center", "distanceMeasure": "manhattan"},
    ],
    ids=str,
)
def test_each_refinement_and_objective_runs_over_several_partitions(spark, tmp_path, params):
    rows, planted = blobs(90, 3, 3, spread=30)
    frame = frame_of(spark, rows, np.full(90, 2), partitions=3)
    options = {"localSearch": False, "weightCol": "w", "distanceCol": "d", "maxIter": 3}
    fitted = KMeans(k=3, **options, **params).fit(frame)
    assert fitted.summary.clusterSizes == [30, 30, 30]
    fitted.save(str(tmp_path / "model"))
    model = KMeansModel.load(str(tmp_path / "model"))
    gaps = rows[:, None] - np.array(model.clusterCenters())
    nearest = np.linalg.norm(gaps, 1 if "distanceMeasure" in params else 2, axis=2).min(axis=1)
    costs = {
        "k-means": 2 * nearest @ nearest,
        "k-median": 2 * nearest.sum(),
        "k-center": nearest.max(),
    }
    assert model.computeCost(frame) == pytest.approx(costs[model.getObjective()])
    assert fitted.summary.trainingCost == pytest.approx(costs[model.getObjective()])
    assert sorted(row.d for row in model.transform(frame).collect()) == pytest.approx(
        sorted(nearest)
    )
    assert nearest.max() < 4 * np.sqrt(squared(rows, planted).min(axis=1).max())


@pytest.mark.parametrize("path", [{}, {"sampleSize": 50}], ids=["driver", "executors"])
def test_standardize_equals_scaling_by_hand(spark, path):
    rows, _ = blobs(200, 2, 4, spread=20)
    stretched = np.column_stack([rows * [1e-3, 1e4], np.full(200, 0.1)])
    model = KMeans(k=4, standardize=True, **path).fit(frame_of(spark, stretched))
    by_hand = fit_rows(rows / rows.std(axis=0), k=4)
    assert model.summary.trainingCost == pytest.approx(by_hand.cost)
    expected = by_hand.clustering.centers * stretched.std(axis=0)[:2]
    same_rows(model.clusterCenters(), np.column_stack([expected, [0.1] * 4]), rtol=1e-9)


def test_mean_fills_missing_values_in_fit_and_transform(spark):
    rows = [(0.0, 1.0), (2.0, None), (10.0, 5.0), (12.0, float("nan"))]
    frame = spark.createDataFrame(rows, "x double, y double")
    model = KMeans(featuresCols=["x", "y"], handleInvalid="mean").fit(frame)
    same_rows(model.clusterCenters(), [[1, 2], [11, 4]])
    assert labels_of(model, frame) == [0, 0, 1, 1]


def test_a_sweep_gives_a_model_for_each_k(spark):
    rows, planted = blobs(400, 2, 4, spread=30)
    result = KMeans(sampleSize=100).sweep(frame_of(spark, rows), range(2, 7))
    assert (result.recommendedK, result.natural) == (4, True)
    assert [len(model.clusterCenters()) for model in result.models.values()] == [2, 3, 4, 5, 6]
    assert result.model.getK() == 4
    assert result.scores[2]["cost"] == result.model.summary.trainingCost < cost_of(rows, planted)


def test_cross_validation_picks_the_natural_k(spark, tmp_path):
    frame, estimator = vector_frame(spark, blobs(120, 2, 3, spread=30)[0]), KMeans()
    grid = ParamGridBuilder().addGrid(estimator.k, [3, 6]).build()
    validator = CrossValidator(
        estimator=estimator,
        estimatorParamMaps=grid,
        evaluator=ClusteringEvaluator(),
        numFolds=2,
        parallelism=2,
        seed=1,
    )
    assert validator.fit(frame).bestModel.summary.clusterSizes == [40, 40, 40]


@pytest.mark.jvm
@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_models_convert_to_and_from_mllib(spark, measure):
    frame = vector_frame(spark, blobs(60, 3, 3)[0])
    ours = KMeans(k=3, distanceMeasure=measure).fit(frame)
    theirs = ours.toMLlib()
    assert isinstance(theirs, mllib.KMeansModel)
    back = KMeansModel.fromMLlib(theirs)
    assert labels_of(ours, frame) == labels_of(theirs, frame) == labels_of(back, frame)


def test_a_notebook_shows_a_summary_in_which_names_stay_text(spark):
    frame = spark.createDataFrame(BASE.tolist(), ["<b>x"])
    html = KMeans(featuresCols=["<b>x"]).fit(frame)._repr_html_()
    assert "2 clusters in 1 feature" in html
    assert "Cost 4 on 4 rows" in html
    assert "&lt;b&gt;x" in html


@pytest.mark.parametrize(
    ("params", "error", "words"),
    [
        ({"k": "many"}, TypeError, "`k` has an invalid value"),
        ({"maxiter": 3}, ParamError, "Did you mean 'maxIter'"),
        ({"featuresCol": "feature"}, ParamError, "Did you mean 'features'"),
        ({"featuresCol": "w"}, DataError, "use `featuresCols`"),
        ({"featuresCols": ["features"]}, DataError, "needs numbers"),
        ({"featuresCols": ["w"], "initMode": "pca"}, ParamError, "an axis for each"),
        ({"predictionCol": "W"}, ParamError, "already exists"),
        ({"solver": "fast"}, ParamError, "`solver`"),
        ({"initialCenters": [[0], [np.nan]]}, ParamError, "missing value"),
    ],
)
def test_bad_params_are_refused_before_any_job(spark, params, error, words):
    # Any job over this frame would fail with another error.
    frame = spark.range(2).selectExpr(
        "array(double(raise_error('ran'))) AS features", "double(raise_error('ran')) AS w"
    )
    with pytest.raises(error, match=words):
        KMeans(**params).fit(frame)


def test_transform_refuses_a_bad_row_and_compute_cost_names_it(spark):
    model, bad = KMeans().fit(frame_of(spark, BASE)), frame_of(spark, [[1], [np.nan]])
    with pytest.raises(Exception, match="Bad rows: column 'features' has a missing value"):
        model.transform(bad).collect()
    with pytest.raises(DataError, match="in 1 row"):
        model.computeCost(bad)
    with pytest.raises(DataError, match="width 1"):
        model.predict([1, 2])
