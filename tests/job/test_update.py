"""`kmpp update`, and the check for drift."""

import shutil

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import KMeansModel
from tests.commands import assignments_of, snapshot, summary_of
from tests.processes import ROOT

OLD = ROOT / "tests/fixtures/format-1/model"


@pytest.fixture
def days(tmp_path, fit):
    """Three days' files, of which the last is in other units, and a fit of the first in `out`."""
    for number, (name, unit) in enumerate({"mon": 1, "tue": 1, "wed": 60}.items()):
        rows = np.random.default_rng(number).normal([[10, 0], [10, 50]] * 200)
        pd.DataFrame(rows * [unit, 1], columns=["delay", "km"]).to_parquet(tmp_path / name)
    fit("mon", "--search-effort", 0.1).succeeded()
    return tmp_path


def weight_in(folder):
    return sum(KMeansModel.load(str(folder)).clusterWeights)


def test_in_place_no_batch_counts_twice(kmpp, days, spark):
    def update(source, *flags):
        return kmpp("update", source, "--model", out, "--output", out, *flags)

    out = days / "out"
    assert "weight so far" in update(days / "tue", "--anomaly").succeeded().out
    summary, before = summary_of(out), snapshot(out)
    assert [one["weight"] for one in summary["update"]["clusters"]] == pytest.approx([400, 400])
    assert (summary["rows"], summary["drift"]["drifted"], summary["warnings"]) == (400, False, [])
    assert assignments_of(out)["anomaly"].median() == pytest.approx(0.5, abs=0.1)
    assert "<h2>The update" in (out / "report.html").read_text("utf-8")
    assert "nothing to do" in update(days / "tue", "--anomaly").succeeded().err

    spark.read.parquet(str(days / "wed")).createOrReplaceTempView("tonight")
    refused = update("table:tonight")
    assert (refused.code, "--batch-id" in refused.message, snapshot(out)) == (2, True, before)
    flags = ("--batch-id", "wed", "--decay", 0.5, "--fail-on-drift", "--no-report")
    for _ in range(2):
        outcome = update("table:tonight", *flags)
        assert (outcome.code, "'delay' has changed" in outcome.message) == (4, True)
        assert weight_in(out) == pytest.approx(800)

    # An earlier night's step is run again.
    assert "already learned" in update(days / "tue", "--no-report").succeeded().err
    assert (weight_in(out), summary_of(out)["update"]["learned"]) == (pytest.approx(800), False)
    assert KMeansModel.load(str(out)).getSearchEffort() == 0.1


def test_predict_always_checks_and_fails_again_on_request(kmpp, days):
    def predict(day, *flags):
        return kmpp(
            "predict", days / day, "--model", days / "out", "--output", days / f"{day}-out", *flags
        )

    assert "Warning" not in predict("tue", "--fail-on-drift").succeeded().err
    assert (
        "Warning: These rows have drifted from the model's. 'delay'"
        in predict("wed").succeeded().err
    )
    drift, before = summary_of(days / "wed-out")["drift"], snapshot(days / "wed-out")
    assert drift["cost_ratio"] == pytest.approx(590**2 / 2, rel=0.2)
    assert (predict("wed", "--fail-on-drift").code, snapshot(days / "wed-out")) == (4, before)


def test_an_older_model_scores_and_can_be_given_a_history(kmpp, tmp_path):
    model = shutil.copytree(OLD, tmp_path / "model")
    names = KMeansModel.load(str(model)).getFeaturesCols()
    pd.DataFrame([[0.0, 0], [2, 0], [12, 100]], columns=names).to_parquet(rows := tmp_path / "rows")

    def run(command, output, *flags):
        return kmpp(command, rows, "--model", model, "--output", tmp_path / output, *flags)

    assert "The rows are not checked" in run("predict", "scored").succeeded().err
    for refused in (
        run("predict", "scored", "--fail-on-drift"),
        run("predict", "other", "--anomaly"),
        run("update", "other"),
    ):
        assert (refused.code, "--decay 0" in refused.message) == (3, True)
    assert "saved on its own" in run("update", "model", "--decay", 0).message
    assert run("update", "other", "--decay", 2).code == 2
    run("update", "other", "--decay", 0, "--no-report").succeeded()
    assert KMeansModel.load(str(tmp_path / "other")).clusterWeights == [2, 1]


def test_a_folder_that_has_grown_is_not_learned_again(kmpp, days):
    def update(*flags):
        out = days / "out"
        return kmpp("update", days / "all", "--model", out, "--output", out, "--no-report", *flags)

    (days / "all").mkdir()
    (days / "tue").rename(days / "all/tue.parquet")
    update().succeeded()
    (days / "mon").rename(days / "all/mon.parquet")
    refused = update()
    assert (refused.code, "tue.parquet, in another batch" in refused.message) == (2, True)
    update("--batch-id", "both").succeeded()
    assert weight_in(days / "out") == pytest.approx(1600)


def test_predict_checks_the_few_rows_that_have_weight(kmpp, days):
    rows = pd.read_parquet(days / "wed").sample(100_000, replace=True, random_state=0)
    rows.assign(w=(np.arange(len(rows)) < 6) * 1.0).to_parquet(days / "weighted", index=False)
    flags = ("--model", days / "out", "--output", days / "scored", "--weight", "w")
    assert kmpp("predict", days / "weighted", *flags, "--fail-on-drift").code == 4
