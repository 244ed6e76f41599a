"""From a file of amounts to segments, and on to SQL."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import LocalModel
from tests.commands import assignments_of, centers_of, summary_of
from tests.data import public_file
from tests.processes import ROOT

SPECIMEN = ROOT / "tests/fixtures/format-4"
CUSTOMERS = pd.DataFrame(
    {"spend": [4, 19, 4999, 19_999] * 6 + [1e30], "a=b": [1, 3] * 12 + [2], "name": "x"}
)


@pytest.fixture
def source(tmp_path):
    CUSTOMERS.to_csv(path := tmp_path / "in.csv", index=False)
    return path


def test_from_amounts_to_segments_and_on_to_sql(kmpp, source, tmp_path):
    flags = ["--k", 2, "--log", "SPEND", "--feature-weight", "a=b=0.25", "--trim", 0.04]
    done = kmpp("fit", source, *flags, "--confidence", "--output", (out := tmp_path / "out"))
    assert "The farthest 4% had no say" in done.succeeded().out
    np.testing.assert_allclose(centers_of(out), [[0, 13, 9999, 2], [1, 12, 9, 2]])
    summary, scored = summary_of(out), assignments_of(out)
    assert (summary["logarithms"], summary["feature_weights"]) == (["spend"], {"a=b": 0.25})
    assert summary["trimmed_cost"] == pytest.approx(24 * (np.log(2) ** 2 + 0.25))
    assert summary["cost"] == pytest.approx((scored["distance"] ** 2).sum())
    np.testing.assert_allclose(scored["confidence"], LocalModel.load(out).confidence(scored))
    page = (out / "report.html").read_text("utf-8")
    assert "<b>spend</b> 1e+30" in page
    assert "explain 94% of the variance" in page

    query = kmpp("export", "--model", out, "--table", "my table", "--dialect", "sqlite")
    with closing(sqlite3.connect(":memory:")) as database:
        scored[list(CUSTOMERS)].to_sql("my table", database, index=False)
        found = pd.read_sql(query.succeeded().out, database)
    assert found["prediction"].tolist() == scored["cluster"].tolist()


def test_a_sweep_from_a_config(kmpp, source, tmp_path):
    (config := tmp_path / "c.toml").write_text(
        'k = "2..3"\nstability = 3\nlog = ["spend"]\ntrim = 0.04\ndialect = "duckdb"\n'
        '[feature-weight]\n"a=b" = 0.25\n'
    )
    done = kmpp("sweep", source, "--config", config, "--output", tmp_path / "out", "--no-report")
    summary = summary_of(tmp_path / "out")
    assert "stability" in done.succeeded().out
    assert (summary["logarithms"], summary["feature_weights"]) == (["spend"], {"a=b": 0.25})
    stable = [row["k"] for row in summary["sweep"] if row["stability"] >= 0.8]
    assert summary["stable_k"] == max(stable, default=None)
    query = kmpp("export", "--config", config, "--model", tmp_path / "out", "--table", "t")
    assert query.succeeded().out == LocalModel.load(tmp_path / "out").toSQL("t", "duckdb") + "\n"


def test_a_heavy_tail_is_named_with_its_remedies(fit, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"spend": random.lognormal(5, 2, 500), "age": random.uniform(18, 80, 500)})
    table.to_csv(tmp_path / "t.csv", index=False)
    fit("t.csv", "--standardize", k=4).succeeded()
    tiny, tail = sorted(summary_of(tmp_path / "out")["warnings"], reverse=True)
    assert tail.startswith("Column 'spend' has a heavy tail")
    assert tiny.startswith("Tiny clusters")
    assert all("--log" in words and "--trim" in words for words in (tail, tiny))
    fit("t.csv", "--standardize", "--log", "spend", "--overwrite", k=4).succeeded()
    assert summary_of(tmp_path / "out")["warnings"] == []
    fit("t.csv", "--standardize", "--trim", 0.02, "--overwrite").succeeded()
    (scales,) = summary_of(tmp_path / "out")["warnings"]
    assert "Trimmed rows still count in the scales of --standardize" in scales


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--log", "spent"], "spend"),
        (["--log", "name"], "--log names 'name', which is no feature"),
        (["--feature-weight", "spend"], "key=value"),
        (["--feature-weight", "spend=much"], "needs a number"),
        (["--feature-weight", "spend=2,age=3"], "Repeat it"),
        (["--trim", "2"], "--trim"),
    ],
)
def test_bad_flags(fit, source, flags, words):
    refused = fit(source, *flags)
    assert (refused.code, words in refused.message) == (2, True), refused.err


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--model", SPECIMEN / "model"], 2, "--table"),
        (["--model", SPECIMEN / "model", "--table", "t", "--dialect", "oracle"], 2, "duckdb"),
        (["--model", SPECIMEN / "none", "--table", "t"], 2, "--model"),
    ],
)
def test_a_bad_export_prints_no_query(kmpp, flags, code, words):
    refused = kmpp("export", *flags)
    assert (refused.code, refused.out, words in refused.message) == (code, "", True), refused.err


def test_card_holders_fall_into_six_large_segments(fit, tmp_path):
    amounts = (
        "BALANCE,PURCHASES,ONEOFF_PURCHASES,INSTALLMENTS_PURCHASES,CASH_ADVANCE,CASH_ADVANCE_TRX,"
        "PURCHASES_TRX,CREDIT_LIMIT,PAYMENTS,MINIMUM_PAYMENTS"
    )
    path = public_file("raw/CC GENERAL.csv").resolve()
    fit(path, "--standardize", "--on-invalid", "mean", "--log", amounts, k=6).succeeded()
    centers = centers_of(tmp_path / "out")
    assert centers["size"].min() >= 500
    assert centers["CREDIT_LIMIT"].between(1000, 10_000).all()


def test_trimming_is_reported_for_groups_and_is_not_dropped_in_silence(fit, source, tmp_path):
    flags = ["--group-by", "name", "--log", "spend"]
    done = fit(source, *flags, "--trim", 0.04).succeeded()
    assert "The farthest 4% of each group had no say" in done.out
    flags += ["--previous", tmp_path / "out"]
    assert "differently" not in fit(source, *flags, "--trim", 0.04, output="b").succeeded().err
    assert "--trim was 0.04 and is now off" in fit(source, *flags, output="c").succeeded().err
