import json
import shutil

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import KMeansModel
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.assignments import stage_assignments
from kmpp_spark.job.output.folder import OutputFolder
from kmpp_spark.tables.reading.table import Table
from tests.commands import assignments_of, centers_of, snapshot, summary_of
from tests.data import blobs, cost_of, public_file
from tests.processes import ROOT
from tests.tables.forms import TEXTS


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path):
    (tmp_path / "base.csv").write_text("x\n0\n2\n10\n12\n")


@pytest.mark.portable
def test_fit_then_predict(kmpp, tmp_path):
    rows, out, new = blobs(300, 3, 4)[0], tmp_path / "out", tmp_path / "new"
    table = pd.DataFrame(rows, columns=["a", "b", "=c"]).assign(id=range(300), note="n", label=1.5)
    table.to_parquet(tmp_path / "in.parquet")
    done = kmpp(
        "fit",
        tmp_path / "in.parquet",
        "--k",
        4,
        "--exclude",
        "LABEL",
        "--sample-size",
        99,
        "--output",
        out,
        "--json",
    ).succeeded()

    summary, centers, assigned = summary_of(out), centers_of(out), assignments_of(out)
    assert json.loads(done.out) == summary
    assert "Left out: id (an id); note (of type string); label (excluded)" in done.err
    assert {path.name for path in out.iterdir()} == {
        "model",
        "assignments",
        "centers.csv",
        "report.html",
        "summary.json",
        "_manifest.json",
    }
    assert list(centers) == ["cluster", "size", "a", "b", "'=c"]
    assert summary["cost"] == pytest.approx(cost_of(rows, centers.iloc[:, 2:]), rel=1e-12)
    assert summary["sizes"] == centers["size"].tolist() == np.bincount(assigned["cluster"]).tolist()
    assert (summary["rows"], summary["features"], summary["converged"]) == (
        300,
        ["a", "b", "=c"],
        True,
    )
    assert {"load", "seed", "search", "refine", "write"} <= set(summary["phase_seconds"])
    pd.testing.assert_frame_equal(assigned[list(table)], table)
    np.testing.assert_array_equal(
        KMeansModel.load(str(out / "model")).clusterCenters(), centers.iloc[:, 2:]
    )

    table[["=c", "id", "b", "a"]].rename(columns=str.upper).to_csv(
        tmp_path / "new.csv", index=False
    )
    kmpp("predict", tmp_path / "new.csv", "--model", out, "--output", new).succeeded()
    pd.testing.assert_frame_equal(
        *(one[["cluster", "distance"]] for one in (assignments_of(new), assigned))
    )
    assert summary_of(new)["cost"] == pytest.approx(summary["cost"])

    lacking = kmpp("predict", tmp_path / "base.csv", "--model", out, "--output", tmp_path / "none")
    assert lacking.code == 3
    assert "no column 'a', 'b', '=c'" in lacking.message
    inside = kmpp("predict", tmp_path / "new.csv", "--model", out, "--output", out, "--overwrite")
    assert (inside.code, summary_of(out)) == (2, summary)


def test_reruns_and_overwriting(fit, tmp_path):
    out = tmp_path / "out"
    first = fit("base.csv").succeeded()
    assert "4 rows in 2 clusters, at a cost of 4." in first.out
    (out / "assignments/_mine.txt").write_text("mine")
    before = snapshot(out)
    assert (
        fit("base.csv").succeeded().out
        == fit("base.csv", "--overwrite").succeeded().out
        == first.out
    )
    assert "--overwrite" in (refused := fit("base.csv", k=1)).message
    assert (refused.code, snapshot(out)) == (2, before)

    (tmp_path / "base.csv").write_text("x\n0\n2\n10\nNA\n")
    assert (fit("base.csv").code, fit("base.csv", "--overwrite").code) == (2, 3)
    assert summary_of(out)["cost"] == 4
    fit("base.csv", "--overwrite", "--on-invalid", "skip").succeeded()
    assert assignments_of(out)["cluster"].fillna(-1).tolist() == [0, 0, 1, -1]
    assert (summary_of(out)["rows_skipped"], (out / "assignments/_mine.txt").read_text()) == (
        1,
        "mine",
    )


@pytest.mark.parametrize(
    ("source", "output", "flags", "code", "words"),
    [
        ("base.csv", ".", (), 2, "overlaps the input"),
        (".", "out", (), 2, "overlaps the input"),
        ("bsae.csv", "out", (), 2, "Did you mean 'base.csv'"),
        ("base.csv", "cut.parquet", (), 2, "is a file"),
        ("base.csv", "cut.parquet/out", (), 2, "cannot be written"),
        ("base.csv", "out", ("--features", "y"), 2, "no column 'y'"),
        ("base.csv", "out", ("--where", "y >"), 2, "--where is not a valid"),
        ("base.csv", "out", ("--where", "x > 99"), 3, "no rows"),
        ("base.csv", "out", ("--exclude", "x"), 3, "no column of numbers"),
        ("cut.parquet", "out", (), 3, "cut.parquet is cut short"),
    ],
)
def test_refusals_leave_nothing(fit, tmp_path, source, output, flags, code, words):
    (tmp_path / "cut.parquet").write_bytes(pd.DataFrame({"x": [1.0]}).to_parquet()[:-9])
    outcome = fit(source, "--overwrite", *flags, output=output)
    assert words in outcome.message
    assert outcome.code == code
    assert {path.name for path in tmp_path.iterdir()} == {"base.csv", "cut.parquet"}


def test_a_stray_cell_after_the_sample(fit, tmp_path, short_samples):
    short_samples()
    lines = "code,x,y\n" + "007,0,1\n007,10,1\n" * 50
    (tmp_path / "t.csv").write_text(lines + "008,oops,1\n009,oops,1\n010,1,2,3\n")
    for flags in ((), ("--on-invalid", "mean")):
        refused = fit("t.csv", *flags)
        assert refused.code == 3
        assert "column 'x' has 2 values that are not a number, such as 'oops'" in refused.message
        assert "1 row with more or fewer cells" in refused.message
    assert "Skipped 3 bad rows" in fit("t.csv", "--on-invalid", "skip").succeeded().err
    assigned = assignments_of(tmp_path / "out")
    assert assigned["code"].tolist()[99:] == ["007", "008", "009", "010"]
    assert assigned[["x", "cluster"]].isna().sum().tolist() == [3, 3]

    (tmp_path / "t.csv").write_text(lines * 10 + '"two\nlines",1,1\n')
    fit("t.csv", "--overwrite", "--on-invalid", "skip").succeeded()
    assert assignments_of(tmp_path / "out")["code"].tolist()[999:] == ["007", "two\nlines"]


@pytest.mark.portable
def test_a_large_table_is_read_quickly_and_then_if_need_be_cell_by_cell(
    kmpp, fit, tmp_path, monkeypatch, short_samples
):
    short_samples()
    readings, original = [], Table.number_sql
    monkeypatch.setattr(
        Table,
        "number_sql",
        lambda table, names: readings.append(table.kinds["y"].typeName()) or original(table, names),
    )
    clean = "code,x,y\n" + "007,0,1\n007,10,1\n" * 400 + ",,\n30d,-5,1\n"
    (tmp_path / "t.csv").write_text(clean)
    fit("t.csv", "--where", "x >= 0").succeeded()
    assert (summary_of(tmp_path / "out")["sizes"], readings) == ([400, 400], ["double"])
    assert set(assignments_of(tmp_path / "out")["code"]) == {"007"}

    for cell in ("oops", "30d"):
        (tmp_path / "t.csv").write_text(clean + f"009,{cell},1\n")
        assert f"such as {cell!r}" in fit("t.csv", "--overwrite").message
    (tmp_path / "t.csv").write_text(clean + "009,1,2,3\n")
    flags = ("--model", tmp_path / "out", "--on-invalid", "skip", "--output", tmp_path / "new")
    readings.clear()
    assert "Skipped 1 bad row" in kmpp("predict", tmp_path / "t.csv", *flags).succeeded().err
    assert (summary_of(tmp_path / "new")["sizes"], readings[:2]) == (
        [401, 400],
        ["double", "string"],
    )


def test_a_wide_table(fit, tmp_path):
    rows = blobs(30, 300, 2)[0].round(3)
    table = pd.DataFrame(rows).add_prefix("f").astype(object)
    table.loc[30] = [*rows[0, 1:], "oops"]
    table.to_csv(tmp_path / "t.csv", index=False)
    done = fit("t.csv", "--on-invalid", "skip", "--where", "f1 < 999").succeeded()
    assert "column 'f299' has 1 value that is not a number" in done.err
    centers = centers_of(tmp_path / "out").iloc[:, 2:]
    assert summary_of(tmp_path / "out")["cost"] == pytest.approx(cost_of(rows, centers))


def test_warnings_and_columns_that_have_our_names(fit, tmp_path):
    (tmp_path / "t.csv").write_bytes(TEXTS["clean"].replace(b"width", b"Distance"))
    done = fit("t.csv", "--init-steps", 5, k=5).succeeded()
    assert "--init-steps has no effect" in done.err
    for words in ("'price' dominates", "Consider --standardize", "k=4", "'kmpp_distance'"):
        assert words in done.err
    assert assignments_of(tmp_path / "out")["Distance"].tolist() == [1.5, 2.25, -10.5, -12]


def test_an_input_that_changes_between_reads_gives_a_consistent_run(fit, tmp_path):
    pd.DataFrame({"x": np.arange(2000.0)}).to_parquet(tmp_path / "t.parquet")
    unstable = "double(reflect('java.lang.Math', 'random')) < 0.5"
    assert "read again" in fit("t.parquet", "--where", unstable, k=3).succeeded().err
    summary, assigned = summary_of(tmp_path / "out"), assignments_of(tmp_path / "out")
    assert summary["sizes"] == np.bincount(assigned["cluster"]).tolist()
    assert summary["cost"] == pytest.approx((assigned["distance"] ** 2).sum())


@pytest.mark.parametrize(("limit", "jobs"), [(1 << 20, 2), (0, 3)])
def test_small_assignments_are_counted_in_one_job(spark, fit, tmp_path, monkeypatch, limit, jobs):
    fit("base.csv").succeeded()
    monkeypatch.setattr("kmpp_spark.job.output.assignments._ONE_TASK_BYTES", limit)
    model, group = KMeansModel.load(str(tmp_path / "out/model")), str(tmp_path)
    rows = spark.range(0, 4, 1, 2).selectExpr("id * 4D AS x")
    spark.sparkContext.setLocalProperty("spark.jobGroup.id", group)
    try:
        output = OutputFolder(ArrowFiles(), f"{group}/new")
        _, written = stage_assignments(output, Job("fit"), model, rows, ["x"])
    finally:
        spark.sparkContext.setLocalProperty("spark.jobGroup.id", None)
    assert (written.sizes, written.costs) == ([2, 2], [10, 10])
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    assert len(spark.sparkContext.statusTracker().getJobIdsForGroup(group)) == jobs


def test_ids_across_runs(fit, tmp_path):
    out = tmp_path / "out"
    (tmp_path / "1.csv").write_text("x,y\n0,0\n0.1,10\n")
    (tmp_path / "2.csv").write_text("y,x\n0,0.1\n10,0\n10,0\n")
    fit("1.csv").succeeded()
    assert centers_of(out)["y"].tolist() == [0, 10]
    in_place = ("2.csv", "--previous", out, "--overwrite")
    fit(*in_place).succeeded()
    assert centers_of(out)["y"].tolist() == [0, 10]
    changes = summary_of(out)["previous"]["clusters"]
    assert [(one["moved"], one["size_change"]) for one in changes] == [(0.1, 0), (0.1, 1)]
    assert "nothing to do" in fit(*in_place).succeeded().err
    refused = fit("base.csv", "--previous", out, output="other")
    assert refused.code == 3
    assert "lacks 'y'" in refused.message


def test_a_previous_run_supplies_k_and_the_features(kmpp, fit, tmp_path):
    (source := tmp_path / "t.csv").write_text("x,y,plan\n0,5,a\n1,0,a\n8,9,b\n20,1,b\n")
    fit("t.csv", "--features", "x", "--categorical", "plan", "--standardize", k=3).succeeded()
    again = ("fit", source, "--previous", tmp_path / "out", "--output", tmp_path / "again")
    said = kmpp(*again, "--no-report", "--category-weight", 2).succeeded().err
    assert "--standardize was on and is now off; --category-weight was 1.0 and is now 2.0" in said
    summary = summary_of(tmp_path / "again")
    assert (summary["k"], summary["options"]["k"], summary["features"]) == (3, 3, ["x", "plan"])
    for name in ("x", "plan"):
        assert f"lacks '{name}'" in kmpp(*again, "--exclude", name, "--overwrite").message


def test_a_retry_resumes_from_the_checkpoint(fit, tmp_path, monkeypatch):
    pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["x", "y"]).to_csv(
        tmp_path / "t.csv"
    )
    flags = ("t.csv", "--no-local-search", "--max-iter", 3, "--tol", 0)
    fit(*flags, k=6, output="whole").succeeded()
    with monkeypatch.context() as patch:
        patch.setattr(
            "kmpp_spark.job.console.Console.detail", lambda _, text: 1 / ("step 2" not in text)
        )
        failed = fit(*flags, k=6)
    assert (failed.code, "--verbose" in failed.message) == (1, True)
    assert "Resuming" in fit(*flags, k=6).succeeded().err
    assert centers_of(tmp_path / "out").equals(centers_of(tmp_path / "whole"))
    assert summary_of(tmp_path / "out")["passes"] < summary_of(tmp_path / "whole")["passes"]


def test_an_output_with_prices_serves_as_model_and_previous(kmpp, tmp_path):
    old, source = ROOT / "tests/fixtures/format-2/output", tmp_path / "t.csv"
    source.write_text("x\n0\n1\n2\n12\n")
    kmpp("predict", source, "--model", old, "--output", tmp_path / "a").succeeded()
    flags = ["--k", 2, "--max-size", 2, "--previous", old, "--no-report"]
    kmpp("fit", source, *flags, "--output", tmp_path / "b").succeeded()
    for name in "ab":
        assert assignments_of(tmp_path / name)["cluster"].tolist() == [0, 0, 1, 1]


def test_an_output_with_categories_serves_as_model_and_previous(kmpp, tmp_path):
    old, source = ROOT / "tests/fixtures/format-2/categories", tmp_path / "t.csv"
    source.write_text("x,plan\n0,Basic\n3,Pro\n0,\n")
    kmpp("predict", source, "--model", old, "--output", tmp_path / "a").succeeded()
    flags = ["--k", 2, "--categorical", "plan", "--category-weight", 8, "--previous", old]
    kmpp("fit", source, *flags, "--no-report", "--output", tmp_path / "b").succeeded()
    assert assignments_of(tmp_path / "a")["cluster"].tolist() == [0, 1, 0]
    assert assignments_of(tmp_path / "b")["cluster"].tolist() == [0, 1, 0]


def test_the_first_output_serves_as_model_and_previous(kmpp, fit, tmp_path):
    release = ROOT / "tests/fixtures/format-1"
    out = shutil.copytree(release / "output", tmp_path / "out")
    (tmp_path / "t.csv").write_text("x,y\n12,80\n13,80\n0,10\n")
    kmpp("predict", tmp_path / "t.csv", "--model", out, "--output", tmp_path / "new").succeeded()
    assert assignments_of(tmp_path / "new")["cluster"].tolist() == [1, 1, 0]
    assert assignments_of(out)["cluster"].tolist() == [0, 0, 1, 1]
    fit("t.csv", "--previous", out, "--overwrite").succeeded()
    assert [one["size_change"] for one in summary_of(out)["previous"]["clusters"]] == [-1, 0]
    assert len(assignments_of(out)) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "width", "skipped"),
    [
        ("Mall_Customers.csv", (), 3, 0),
        ("winequality-red.csv", (), 12, 0),
        ("kmeans_data.txt", (), 3, 0),
        ("sample_kmeans_data.txt", (), 3, 0),
        ("CC GENERAL.csv", ("--on-invalid", "skip"), 17, 314),
        ("CC GENERAL.csv", ("--on-invalid", "mean"), 17, 0),
    ],
)
def test_published_files_need_no_reading_options(fit, tmp_path, name, flags, width, skipped):
    path = public_file(f"raw/{name}").resolve()
    if skipped:
        refused = fit(path)
        assert refused.code == 3
        assert "'MINIMUM_PAYMENTS'" in refused.message
        assert "'CREDIT_LIMIT'" in refused.message
    fit(path, *flags).succeeded()
    summary = summary_of(tmp_path / "out")
    assert (summary["width"], summary["rows_skipped"]) == (width, skipped)
