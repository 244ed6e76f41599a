"""The assignments as one CSV, and as a folder for each cluster."""

import csv
import datetime as dt

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyspark.ml.linalg import Vectors

from tests.commands import snapshot, summary_of

CSV = ("--assignments-format", "csv")


def cells_of(folder):
    with (folder / "assignments.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.portable
def test_a_spreadsheet_gets_text_whole_and_no_formula(kmpp, tmp_path):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " \u3000=1", "＝1", "-1\n=2"]
    harmless = ["Zoë, Łódź", 'a "b"\nc', "-5", "+1,5e3", "a=1", ""]
    table = pd.DataFrame({"=name": risky + harmless, "x": np.arange(14.0) - 1})
    table = table.assign(y=-np.inf, day=dt.date(2024, 1, 31), tags=[["=a"]] * 14, none=None)
    table.to_parquet(source := tmp_path / "in.parquet")
    flags = ["--k", 1, "--features", "x", "--nearest", 2, "--output", (out := tmp_path / "out")]
    kmpp("fit", source, *CSV, *flags).succeeded()
    header, *rows = cells_of(out)
    assert header[:6] == ["'=name", "x", "y", "day", "tags", "none"]
    assert header[6:] == ["cluster", "distance", "nearest_1_cluster", "nearest_1_distance"]
    assert [row[0] for row in rows] == [f"'{text}" for text in risky] + harmless
    assert rows[0][1:] == ["-1", "'-Infinity", "2024-01-31", '["=a"]', "", "0", "6.5", "0", "6.5"]
    assert (out / "assignments.csv").read_bytes().startswith(b"\xef\xbb\xbf'=name,x,")
    assert "assignments" not in names_in(out)


def test_vectors_and_bytes_are_text_in_the_csv(kmpp, spark, tmp_path):
    rows = [(Vectors.dense(1, 2), b"\xff"), (Vectors.sparse(2, {1: 3}), None)]
    spark.createDataFrame(rows, ["v", "b"]).coalesce(1).write.parquet(str(tmp_path / "in"))
    flags = ["--k", 1, "--no-report", "--output", tmp_path / "out"]
    kmpp("fit", tmp_path / "in", *CSV, *flags).succeeded()
    assert [row[:2] for row in cells_of(tmp_path / "out")[1:]] == [
        ["[1.0,2.0]", "FF"],
        ['{"size":2,"indices":[1],"values":[3.0]}', ""],
    ]


def test_the_csv_keeps_the_order_of_a_file_that_is_read_in_pieces(
    kmpp, setting, tmp_path, monkeypatch
):
    setting("spark.sql.files.maxPartitionBytes", "20000")
    setting("spark.sql.files.maxRecordsPerFile", "1500")
    monkeypatch.setattr("kmpp_spark.job.commands.steps.SPREADSHEET_ROWS", 9000)
    values = np.random.default_rng(0).permutation(9000)
    lines = [f"{value},{'n' * (place // 700)}" for place, value in enumerate(values)]
    (source := tmp_path / "in.csv").write_text("\n".join(["x,note", "bad,", *lines[1:]]))
    flags = ["--k", 2, "--on-invalid", "skip", "--no-report", "--output", (out := tmp_path / "out")]
    kmpp("fit", source, *CSV, *flags).succeeded()
    _, skipped, *rows = cells_of(out)
    assert (skipped, [int(row[0]) for row in rows]) == ([""] * 4, values[1:].tolist())
    assert "has 9,000 rows and a header" in summary_of(out)["warnings"][0]


@pytest.mark.portable
@pytest.mark.parametrize("adapts", ["true", "false"])
def test_each_cluster_has_a_folder_of_one_file(kmpp, spark, setting, tmp_path, adapts):
    setting("spark.sql.adaptive.enabled", adapts)
    rows = spark.range(0, 90, 1, 6).selectExpr("id", "if(id = 0, NULL, id % 3 * 10) AS x")
    rows.write.parquet(str(source := tmp_path / "in"))
    flags = ["--k", 3, "--on-invalid", "skip", "--partition-by-cluster", "--nearest", 2]
    flags += ["--assignments-table", f"by_cluster_{adapts}", "--output", (out := tmp_path / "out")]
    kmpp("fit", source, *flags).succeeded()
    parts = sorted((out / "assignments").glob("*/part-*"))
    folders = [part.parent.name.removeprefix("cluster=") for part in parts]
    assert folders == ["0", "1", "2", "__HIVE_DEFAULT_PARTITION__"]
    for cluster, part in enumerate(parts[:3]):
        nearest = pq.ParquetFile(part).read()["nearest"].to_pylist()
        assert [own[0]["cluster"] for own in nearest] == [cluster] * summary_of(out)["sizes"][
            cluster
        ]
    counts = dict(spark.table(f"by_cluster_{adapts}").groupBy("cluster").count().collect())
    assert counts == {0: 30, 1: 30, 2: 29, None: 1}


def test_one_form_replaces_another_and_spares_a_file_of_the_user(kmpp, tmp_path):
    (source := tmp_path / "in.csv").write_text("x\n0\n2\n10\n12\n")
    fit = ["fit", source, "--k", 2, "--no-report", "--output", (out := tmp_path / "out")]
    kmpp(*fit, "--partition-by-cluster").succeeded()
    assert kmpp(*fit, *CSV).code == 2
    kmpp(*fit, *CSV, "--overwrite").succeeded()
    assert [name for name in names_in(out) if "assignments" in name] == ["assignments.csv"]
    before = snapshot(out)
    assert "nothing to do" in kmpp(*fit, *CSV).succeeded().err
    assert snapshot(out) == before
    kmpp(*fit, "--overwrite").succeeded()
    assert [name for name in names_in(out) if "assignments" in name] == ["assignments"]

    (out / "assignments.csv").write_text("mine")
    kmpp(*fit).succeeded()
    assert "did not write" in kmpp(*fit, *CSV, "--overwrite").message
    assert (out / "assignments.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([*CSV, "--partition-by-cluster"], "the CSV is one file"),
        ([*CSV, "--assignments-table", "t"], "made from Parquet"),
        (["--assignments-format", "xlsx"], "must be one of parquet, csv"),
        (["--nearest", 0], "at least 1"),
        (["--category-weight", 2], "--category-weight is only for --categorical"),
    ],
)
def test_what_is_refused(kmpp, flags, words):
    refused = kmpp("fit", "in.csv", "--k", 2, "--output", "out", *flags)
    assert (refused.code, words in refused.message) == (2, True)
