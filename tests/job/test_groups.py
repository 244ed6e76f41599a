import csv

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import LocalModel
from tests.commands import assignments_of, summary_of
from tests.data import blobs

KEYS = ["north", "=1+1", "<b>x</b>", "-5", None]


@pytest.fixture
def table(tmp_path):
    sizes = [60, 40, 20, 10, 1]
    rows = np.vstack([blobs(size, 2, 2, seed=size)[0] * size for size in sizes])
    found = pd.DataFrame(rows, columns=["x", "y"]).assign(
        store=np.repeat(np.array(KEYS), sizes), year=2026
    )
    found.to_csv(tmp_path / "in.csv", index=False)
    return found


@pytest.mark.portable
def test_a_fit_writes_each_groups_centers_and_a_report(kmpp, table, tmp_path):
    flags = (
        "--k",
        2,
        "--group-by",
        "Store,year",
        "--standardize",
        "--output",
        (out := tmp_path / "out"),
    )
    outcome = kmpp("fit", tmp_path / "in.csv", *flags).succeeded()
    summary, written = summary_of(out), assignments_of(out)
    assert summary["features"] == ["x", "y"]
    assert summary["warnings"] == [
        "Fewer than 2 clusters have rows in 1 of 5 groups, such as store = null, year = '2026'. "
        "A group gets no more clusters than it has distinct rows."
    ]
    assert "131 rows in 9 clusters of 5 groups" in outcome.out
    assert summary["cost"] == pytest.approx((written.distance**2).sum())
    assert [(one["key"][0], one["rows"]) for one in summary["groups"]["largest"]] == list(
        zip(KEYS, [60, 40, 20, 10, 1], strict=True)
    )
    assert LocalModel.load(out).predict(written).tolist() == written.cluster.tolist()

    header, *lines = csv.reader((out / "centers.csv").read_text().splitlines())
    assert header == ["store", "year", "cluster", "size", "x", "y"]
    assert [line[0] for line in lines[::2]] == ["-5", "<b>x</b>", "'=1+1", "north", ""]
    north = written[written.store == "north"].groupby("cluster")
    expected = np.column_stack([[0, 1], north.size(), north[["x", "y"]].mean()])
    assert np.array([line[2:] for line in lines[6:8]], float) == pytest.approx(expected)

    page = (out / "report.html").read_text()
    assert "<b>x</b></td>" not in page
    assert "<h2>store = &lt;b&gt;x&lt;/b&gt;, year = 2026</h2>" in page
    assert page.count("<h3>The centers</h3>") == 5
    assert "nothing to do" in kmpp("fit", tmp_path / "in.csv", *flags).succeeded().err


def test_predict_counts_unseen_groups_apart_from_bad_rows_and_previous_keeps_ids(
    kmpp, fit, table, tmp_path
):
    fit("in.csv", "--group-by", "store", "--exclude", "year").succeeded()
    first, model = assignments_of(tmp_path / "out"), ("--model", tmp_path / "out")
    odd = pd.DataFrame({"store": ["west", "west", "north"], "x": [0, 0, np.nan], "y": 0})
    pd.concat([table, odd]).to_parquet(new := tmp_path / "new.parquet", index=False)
    kmpp(
        "predict",
        new,
        *model,
        "--on-invalid",
        "skip",
        "--nearest",
        2,
        "--output",
        tmp_path / "labels",
    ).succeeded()
    summary, labels = summary_of(tmp_path / "labels"), assignments_of(tmp_path / "labels").cluster
    assert (summary["rows"], summary["rows_skipped"], summary["groups"]["unseen_rows"]) == (
        131,
        1,
        2,
    )
    assert summary["warnings"][0] == "Gave no cluster to 2 rows whose group is not in the model."
    assert labels.fillna(-1).tolist() == [*first.cluster, -1, -1, -1]

    more = pd.concat([first, first[first.cluster == 1]]).rename(columns={"cluster": "was"})
    more.drop(columns="distance").to_csv(tmp_path / "more.csv", index=False)
    flags = "--previous", tmp_path / "out", "--assignments-format", "csv"
    fit("more.csv", *flags, output="later").succeeded()
    assert pd.read_csv(tmp_path / "later/assignments.csv").cluster.tolist() == more.was.tolist()

    for command, *flags in (["update"], ["predict", "--anomaly"], ["predict", "--fail-on-drift"]):
        outcome = kmpp(command, new, *model, *flags, "--output", tmp_path / "no")
        assert (outcome.code, "model with groups" in outcome.message) == (2, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--group-by", "stor"], "which --group-by names. Did you mean 'store'"),
        (["--group-by", "x", "--features", "x,y"], "both a feature and a group column"),
        (["--group-by", "store", "--anomaly"], "--anomaly is not for a model with groups"),
    ],
)
def test_what_is_refused(fit, table, flags, words):
    outcome = fit("in.csv", *flags)
    assert (outcome.code, words in outcome.message) == (2, True)
