"""Warnings that save a result, and messages that name every cause."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from markupsafe import escape

from kmpp_spark import AdviceWarning, FewerClustersWarning, KMeans, KmppWarning, UnusedParamWarning
from kmpp_spark.core.fitting.ranges import Code, Ranges
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.job.console import with_flags
from kmpp_spark.report.labelled import Totals
from kmpp_spark.report.suspect_features import (
    Remedies,
    about_codes,
    about_dates,
    about_identifiers,
    about_scales,
)
from tests.commands import summary_of
from tests.data import blobs, fit_rows, in_memory, public_rows

REMEDIES = Remedies(lambda column, value: "mend it", lambda columns: "leave it out", str)


def cautions(rows, k, **options):
    rows = np.asarray(rows, float)
    survey = in_memory(rows, cuts=[len(rows) // 2]).run(Surveying(True, True))
    result, names = fit_rows(rows, k=k, **options), [f"x{n}" for n in range(rows.shape[1])]
    totals = Totals(result.sizes, result.sizes, result.cluster_costs)
    return [
        *about_codes(names, survey, REMEDIES),
        *about_scales(names, survey, result.clustering, totals),
    ]


@pytest.mark.parametrize(
    ("scales", "words"),
    [
        ([1, 1, 900, 700], "Columns 'x2' and 'x3' decide alone"),
        ([1, 900, 700], "Columns 'x1' and 'x2' decide alone"),
        ([1, 1, 900], "Column 'x2' dominates"),
        ([1, 2, 3, 1], None),
        ([5, 0], None),
        (0.8 ** np.arange(30), None),
    ],
)
def test_columns_that_decide_alone(scales, words):
    rows = np.random.default_rng(0).standard_normal((300, len(scales))) * scales
    assert [words in one for one in cautions(rows, 3)] == [True] * bool(words)


def test_a_long_and_narrow_map_is_in_one_unit():
    centers = np.array([[40.0 * n, 12 * (n % 2)] for n in range(20)])
    assert cautions(np.tile(centers, (30, 1)) + blobs(600, 2, 1, spread=0)[0], 20) == []


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([2.1, -999, 8.4, -999], {-999: 2}),
        ([20_000, 90_000, -9999], {-9999: 1}),
        ([-5, 30, -99.9, -9999, np.nan], {-9999: 1, -99.9: 1}),
        ([1, 5, 99, 99], {99: 2}),
        ([0, 0, 0, 500, 510], {}),
        ([3, 60, 99, 99], {}),
        ([1, 5, 999], {}),
        ([4.99, 19.99, 99.99, 99.99], {}),
        ([4.2, 19.5, 99.99, 99.99], {99.99: 2}),
        ([-999, -900, 400], {}),
        ([1, 2, -5000, -5000], {}),
        ([-999, -999], {}),
        ([19, 19.1, 21, 22, -200, -200, -200], {-200: 3}),
        ([19, 19.1, 21, 22, -200, -200], {}),
        ([2, 3, 900, 1400, -200, -200, -200], {-200: 3}),
        ([*range(18, 90), -1, -1, -1], {-1: 3}),
        ([*range(-20, 45), -200, -200, -200], {-200: 3}),
        ([-4, 9, 29, 30, *[-200, 777] * 3], {-200: 3, 777: 3}),
        ([0, 1, *[255] * 5], {255: 5}),
        ([*range(90), -1, -1, -1], {}),
        ([1, 7, 14, 30, 365] * 5, {}),
        ([-2, 0, 1, 2, 3] * 5, {}),
        ([-1, 1] * 5, {}),
        ([1, 2, 500, 500, 500], {}),
    ],
)
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_codes_for_missing_however_the_rows_are_split(values, codes, kind):
    rows = np.array(values, kind)[:, None]
    for ranges in (Ranges.of(rows), Ranges.of(rows[:1]) + Ranges.of(rows[1:])):
        assert {code.value: code.count for code in ranges.codes} == codes


@pytest.mark.parametrize("code", [-200, 0, 8888, -9999])
@pytest.mark.parametrize("every", [2, 15, 3001])
def test_a_code_is_counted_among_many_rows(code, every):
    rows = np.random.default_rng(0).normal([20, 40, 0], 1, (10_000, 3))
    rows[1::every, 1] = code
    whole = Ranges.of(rows[:700]) + Ranges.of(rows[700:701]) + Ranges.of(rows[701:])
    assert whole.codes == [Code(1, code, len(rows[1::every]))]


def test_mostly_zeros_are_no_code():
    amounts = [0] * 20 + [500, 501, 502, 503, 504, 520]
    assert cautions(np.c_[amounts], 2) == []
    assert "0 looks like a code" in cautions(np.c_[amounts[17:]], 2)[0]


def test_identifiers_are_named_and_counts_are_not():
    ids = ["Sample Number", "InvoiceNo", "stock_code", "ZIPCODE", "Artikelnr", "Order #", "userid"]
    ids += ["No.", "CustomerID_1"]
    others = [
        "Quantity",
        "number of rooms",
        "num_items",
        "casino",
        "SNR",
        "lines of code",
        "wavenumber",
        "paid",
        "has_key",
        "mach number",
    ]
    rows = np.tile([[3.0], [8], [40]], len(ids + others))
    rows[:, -2:] = [[0, 0.5], [1, 2], [1, 3]]
    survey = in_memory(rows).run(Surveying(False, True))
    (warning,) = about_identifiers(ids + others, survey, REMEDIES)
    assert warning.split("'")[1::2] == ids


def test_the_advice_on_identifiers_can_be_typed(fit, tmp_path):
    (tmp_path / "t.csv").write_text("Lot Number,PartNo,kg\n1,5003,2\n2,7710,3\n3,5004,9\n")
    advised = re.search("give (--exclude .*)[.]", fit("t.csv").succeeded().err)[1]
    assert "Warning" not in fit("t.csv", "--overwrite", *shlex.split(advised)).succeeded().err
    assert summary_of(tmp_path / "out")["features"] == ["kg"]


def test_the_job_and_python_give_the_same_warnings(spark, fit, tmp_path):
    rows = pd.DataFrame({"x": [1.0, 1, 2, 2, 3, None], "y": [0.0, 0, 90, 90, 500, 7]})
    rows.to_parquet(path := tmp_path / "t.parquet")
    done = fit("t.parquet", "--on-invalid", "skip", "--init-steps", 5, "--report", k=4).succeeded()
    frame = spark.read.parquet(str(path))
    with pytest.warns(KmppWarning) as issued:
        model = KMeans(k=4, featuresCols=["x", "y"], handleInvalid="skip", initSteps=5).fit(frame)
    assert {one.filename for one in issued} == {__file__}
    report = model.report(frame)
    kinds = [UnusedParamWarning, FewerClustersWarning, AdviceWarning, AdviceWarning]
    assert list(map(type, report.warnings)) == kinds
    assert [one.message for one in issued] == model.summary.warnings == report.warnings[:2]
    of_job = summary_of(tmp_path / "out")["warnings"]
    for own, same in zip(report.warnings, of_job, strict=True):
        assert same.startswith(with_flags(str(own)))
        assert same in done.err
        assert escape(str(own)) in report.html
        assert escape(same) in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "k"),
    [("s1", 15), ("a3", 50), ("unbalance", 8), ("birch2", 100), ("letter", 26), ("norm25", 25)],
)
def test_public_sets_in_one_unit_get_no_warning(name, k):
    assert cautions(public_rows(name)[::5], k) == []


def test_dates_that_are_stored_as_numbers():
    names = ["order_date", "BirthDay", "day", "paid_today", "sales_per_day"]
    survey = in_memory([[45292.0, 19900131, 31, 45292, 21661.19]]).run(Surveying(False, True))
    assert [one.split("'")[1] for one in about_dates(names, survey, REMEDIES)] == names[:2]


def test_each_warning_reaches_the_console_the_summary_and_the_report(fit, tmp_path):
    rows = ["2,5;41000;9000", "-999;78000;47000", "3,5;;15000", ";;", "2;69000;38000"]
    (tmp_path / "t.csv").write_text("a;b;c;d\n" + "".join(f"{row};r\n" for row in rows))
    done = fit("t.csv", "--on-invalid", "mean", "--report").succeeded()
    summary, report = summary_of(tmp_path / "out"), (tmp_path / "out/report.html").read_text()
    assert summary["filled"] == {"values": 4, "rows": 2, "empty_rows": 1}
    for words in (
        "--read-option missing=-999",
        "decide alone",
        "Consider --standardize",
        "Filled 4 missing values in 2 rows with the mean. 1 row had no value at all",
    ):
        assert [words in one for one in (done.err, json.dumps(summary), report)] == [True] * 3
    mended = ("--standardize", "--read-option", "missing=-999", "--on-invalid", "skip")
    assert "looks like" not in fit("t.csv", *mended, "--overwrite").succeeded().err


def test_a_code_in_parquet_is_mended_by_a_condition(fit, tmp_path):
    pd.DataFrame({"a b": [1.0, 2, 3, -999]}).to_parquet(tmp_path / "t.parquet")
    assert """--where '`a b` != -999'""" in fit("t.parquet").succeeded().err
    pd.DataFrame({"x": np.float32([1, 2, 3, -99.9])}).to_parquet(tmp_path / "t.parquet")
    advised = fit("t.parquet", "--overwrite").succeeded().err.split("--where '")[1].split("'")[0]
    fit("t.parquet", "--overwrite", "--where", advised).succeeded()
    assert summary_of(tmp_path / "out")["rows"] == 3


@pytest.mark.portable
def test_one_message_has_every_cause_and_its_count(kmpp, fit, tmp_path):
    good = "infinite,b,w\n1,2,1\n3,4,1\n5,6,1\n7,8,1\n"
    (tmp_path / "t.csv").write_text(good + "1,,1\n2,,1\n3\noops,1,1\n1e200,1,1\n")
    (tmp_path / "good.csv").write_text(good)
    fit("good.csv", output="model").succeeded()
    flags = ("--model", tmp_path / "model", "--output", tmp_path / "out")
    for refused in (fit("t.csv"), kmpp("predict", tmp_path / "t.csv", *flags)):
        assert refused.code == 3
        assert refused.message.partition(". Use")[0].split("; ") == [
            "Error: Bad rows: 1 row with more or fewer cells than the 3 of the others, such as '3'",
            "column 'infinite' has 1 value that is not a number, such as 'oops'",
            "column 'infinite' has a value that is infinite or beyond ±1e+100 in 1 row",
            "column 'b' has a missing value (null or NaN) in 2 rows",
        ]
