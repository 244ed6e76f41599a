import html
import re

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from kmpp_spark import DataError, KMeans, KMeansModel, ParamError
from kmpp_spark.spark import platform
from tests.data import BASE, blobs, frame_of

pytestmark = pytest.mark.portable
NAMES = ["a", "b.c", "flat"]


@pytest.fixture(scope="module")
def table():
    rows = blobs(90, 2, 3)[0] * [1, 100]
    weights = np.arange(90) % 4 * 1.0
    return pd.DataFrame(rows, columns=NAMES[:2]).assign(flat=0.1, w=weights, name=range(90))


@pytest.fixture(scope="module")
def model(spark, table):
    estimator = KMeans(k=3, featuresCols=NAMES, weightCol="w", standardize=True)
    return estimator.setHandleInvalid("skip").fit(spark.createDataFrame(table))


@pytest.mark.parametrize("merges_on_executors", [False, True])
def test_a_description_is_of_the_rows_that_it_is_given(
    spark, table, model, monkeypatch, merges_on_executors
):
    if merges_on_executors:
        monkeypatch.setattr(platform, "result_limit", lambda spark: 1)
    later = table.assign(a=table["a"] + 0.5)
    later["label"] = [model.predict(row) for row in later[NAMES].to_numpy()]
    later = later[later["label"] < 2]
    frame = spark.createDataFrame(pd.concat([later, later[:1].assign(a=np.nan)]))
    found = model.describe(frame).toPandas()
    assert found[["cluster", "column"]].values.tolist() == [[n, c] for n in range(3) for c in NAMES]

    def mean(rows):
        return np.average(rows[NAMES], 0, rows["w"])

    centers, overall = np.array(model.clusterCenters()), mean(later)
    spread = np.sqrt(np.average((later[NAMES] - overall) ** 2, 0, later["w"]))
    expected = {
        "size": np.repeat(np.bincount(later["label"], minlength=3), 3),
        "center": centers,
        "mean": [*(mean(own) for _, own in later.groupby("label")), [np.nan] * 3],
        "overall_mean": [overall] * 3,
        "overall_std": [spread] * 3,
        "deviations": (centers - overall) / [*spread[:2], np.inf],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], np.ravel(values), atol=1e-12, err_msg=name)
    assert found["trait"].isna().tolist() == (found["deviations"].abs() < 0.4).tolist()


def test_sparse_rows_by_cosine_are_described_at_unit_length(spark):
    rows = [
        Vectors.sparse(20, {3: 2.0}),
        Vectors.sparse(20, {3: 9.0}),
        Vectors.sparse(20, {7: 5.0}),
    ]
    frame = spark.createDataFrame([(row,) for row in rows], ["features"])
    model = KMeans(distanceMeasure="cosine").fit(frame)
    high = model.describe(frame).where("trait = 'high'").collect()
    assert [(one.cluster, one.column, one.mean) for one in high] == [
        (0, "features_3", 1),
        (1, "features_7", 1),
    ]
    assert "high <b>features_<wbr>7</b>" in model.report(frame).html


def test_by_cosine_the_only_cluster_stands_out_in_nothing(spark):
    frame = frame_of(spark, np.random.default_rng(0).normal(0.6, 1, (100, 30)))
    model = KMeans(k=1, distanceMeasure="cosine").fit(frame)
    np.testing.assert_allclose(model.describe(frame).toPandas()["deviations"], 0, atol=1e-9)


def test_a_report_on_one_row_with_bytes_that_are_no_text(spark):
    model = KMeans(initialCenters=[[0], [9]]).fit(frame_of(spark, BASE))
    frame = frame_of(spark, [[1]]).selectExpr("*", "X'FF01' AS key", "string(X'61FF') AS note")
    page = model.report(frame).html
    assert "<td>FF01</td><td>a\ufffd</td>" in page
    assert ("Empty clusters: 1 of 2" in page, "seeded by" in page) == (True, False)


def test_representatives_are_the_nearest_rows_as_transform_gives_them(spark, table, model):
    frame = spark.createDataFrame(pd.concat([table, table[:1].assign(a=np.nan)])).repartition(3)
    scored = model.copy().setDistanceCol("cluster").setPredictionCol("distance")
    expected = scored.transform(frame).toPandas().dropna().sort_values(["distance", "cluster"])
    nearest = scored.representatives(frame, 2)
    assert (
        nearest.toPandas().values.tolist() == expected.groupby("distance").head(2).values.tolist()
    )
    assert nearest.schema["distance"].metadata["ml_attr"]["num_vals"] == 3
    plain = model.representatives(frame)
    assert (plain.columns, plain.count()) == ([*frame.columns, "prediction"], 15)
    assert plain.select(frame["name"]).columns == ["name"]
    with pytest.raises(ParamError, match="at least 1"):
        model.representatives(frame, 0)


def test_the_report_is_the_jobs(spark, kmpp, table, tmp_path):
    table.drop(columns=["w", "name"]).assign(note="<b>").to_parquet(path := tmp_path / "t.parquet")
    kmpp("sweep", path, "--k", "2..4", "--output", tmp_path / "out").succeeded()
    frame = spark.read.parquet(str(path))
    report = KMeans(featuresCols=NAMES).sweep(frame, [2, 3, 4]).report(frame)
    report.save(tmp_path / "new/report.html")

    def body(file):
        page = re.sub(r'src="data:image/svg[^"]*"', "", file.read_text("utf-8"))
        return page.partition("</h1>")[2].partition("<dl>")[0]

    own = body(tmp_path / "new/report.html")
    jobs = body(tmp_path / "out/report.html").replace("--standardize", "`standardize`")
    assert own == jobs.replace("--stability 5", "`stability=5`")
    assert [words in own for words in ("Which k?", "dominates", "&lt;b&gt;")] == [True] * 3
    inline = re.fullmatch(
        r'<iframe [^<>]*sandbox="" srcdoc="([^"<]*)"[^<]*</iframe>', report._repr_html_()
    )
    assert html.unescape(inline[1]) == report.html


def test_a_loaded_model_reports_on_rows_that_have_its_columns_already(
    spark, table, model, tmp_path
):
    model.save(str(tmp_path / "model"))
    frame = model.transform(
        spark.createDataFrame(table.assign(cluster="mine", a=table["a"].shift()))
    )
    page = KMeansModel.load(str(tmp_path / "model")).report(frame.drop("w")).html
    assert "89 rows, 1 skipped in 3 clusters" in page
    assert ("<td>mine</td>" in page, "<dt>steps" in page) == (True, False)


def test_rows_that_cannot_be_described_get_a_clear_error(spark):
    model = KMeans(weightCol="w").fit(frame_of(spark, BASE, [1] * 4))
    faults = {
        "missing value": frame_of(spark, [[np.nan]]),
        "a weight that is negative": frame_of(spark, BASE, [1, 1, -1, 1]),
        "weight above 0": frame_of(spark, BASE, [0] * 4),
        "no row": frame_of(spark, BASE).limit(0),
        "A stream": spark.readStream.format("rate").load(),
    }
    for words, frame in faults.items():
        for method in (model.describe, model.report):
            with pytest.raises(DataError, match=words):
                method(frame)
    with pytest.raises(ParamError, match="not a numpy ndarray"):
        model.report(BASE)


def test_a_pandas_frame_is_named_with_what_to_do(model):
    frame = pd.DataFrame({"sparkSession": [1.0]})
    for call in (KMeans().fit, model.transform, model.computeCost, model.report):
        with pytest.raises(ParamError, match=r"not a pandas DataFrame.*spark\.createDataFrame"):
            call(frame)


def test_a_report_on_many_clusters_says_where_the_others_are(spark, fit, tmp_path):
    pd.DataFrame({"x": np.arange(60.0)}).to_parquet(path := tmp_path / "t.parquet")
    fit("t.parquet", "--report", k=30).succeeded()
    assert "centers.csv has all 30" in (tmp_path / "out/report.html").read_text()
    page = KMeansModel.load(str(tmp_path / "out")).report(spark.read.parquet(str(path))).html
    assert ("model.describe(df) has all 30" in page, "centers.csv" in page) == (True, False)
