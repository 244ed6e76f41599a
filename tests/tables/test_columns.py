"""Columns of awkward types are read, and those that pass through come out as they went in."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml.linalg import Vectors

from kmpp_spark import DataError
from kmpp_spark.spark import jobs
from tests.commands import assignments_of, centers_of, summary_of
from tests.data import BASE
from tests.tables.forms import workbook
from tests.tables.test_plans import npy, write

ROWS = BASE * np.ones(3)
needs_float16 = pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 16, reason="an old PyArrow")


def parquet_files(folder, **tables):
    for name, columns in tables.items():
        pq.write_table(pa.table(columns), folder / f"{name}.parquet", version="2.6")
    return folder


def by_x(rows, name):
    return [row[name] for row in sorted(rows, key=lambda row: row["x"])]


@pytest.mark.portable
def test_files_that_differ_in_a_columns_type(read, tmp_path):
    single = pa.list_(pa.float32())
    first = {
        "x": [1],
        "n": pa.array([1], pa.int32()),
        "s": [{"v": pa.scalar([0.5], single).as_py()}],
    }
    first |= {"s": pa.array([{"v": [0.5]}], pa.struct([("v", single)])), "note": [None]}
    second = {"note": ["a"], "x": [2.5], "n": [2**40], "s": [{"v": [0.1], "w": 1}], "new": [True]}
    _, rows = read(parquet_files(tmp_path, a=first, b=second))
    assert [by_x(rows, name) for name in ("x", "n", "note", "new")] == [
        [1, 2.5],
        [1, 2**40],
        [None, "a"],
        [None, True],
    ]
    assert [one.asDict() for one in by_x(rows, "s")] == [
        {"v": [0.5], "w": None},
        {"v": [0.1], "w": 1},
    ]


@pytest.mark.portable
def test_widening_keeps_names_apart_and_empty_lists_empty(read, tmp_path):
    first = {"x": [1], "Maße": ["a"], "note": ["b"], "tags": [[]]}
    second = {"x": [2.5], "Masse": ["c"], "note ": ["d"], "tags": [["e"]]}
    _, rows = read(parquet_files(tmp_path, a=first, b=second))
    assert [by_x(rows, name) for name in ("maße", "masse", "note", "note ", "tags")] == [
        ["a", None],
        [None, "c"],
        ["b", None],
        [None, "d"],
        [[], ["e"]],
    ]


def test_whole_numbers_that_widening_rounds_are_named(fit, tmp_path):
    (folder := tmp_path / "in").mkdir()
    parquet_files(folder, a={"x": [1], "id": [2**53 + 1]}, b={"x": [2.5], "id": [7.0]})
    warnings = fit("in").succeeded().err
    assert [f"Column {name!r} holds doubles" in warnings for name in ("id", "x")] == [True, False]


def test_other_columns_of_a_file_that_pyarrow_reads(read, tmp_path):
    columns = {
        "x": [1],
        "at": [datetime.time(9)],
        "zoned": pa.array([86_400 * 10**9], pa.timestamp("ns", "Europe/Berlin")),
        "took": pa.array([1500], pa.duration("ns")),
        "key": pa.array([b"ab"], pa.binary(2)),
    }
    _, (row,) = read(parquet_files(tmp_path, keep=columns, drop=columns), pathGlobFilter="keep*")
    assert (row["zoned"].timestamp(), row["took"], row["key"]) == (86_400, 1500, b"ab")


def test_a_workbooks_column_that_its_folder_repeats_is_no_feature(read, tmp_path):
    (tmp_path / "day=1").mkdir()
    workbook(tmp_path / "day=1/t.xlsx", data=[["day", "x"], [1, 2.5], [1, 4]])
    assert read(tmp_path)[0] == ["x"]


def test_types_with_nothing_wider_are_named_with_their_files(read, tmp_path):
    with pytest.raises(DataError, match=r"'c' is bigint in a\.parquet but string in b\.parquet"):
        read(parquet_files(tmp_path, a={"x": [1], "c": [1]}, b={"x": [1], "c": ["1"]}))


@needs_float16
def test_float16_is_read_as_float32(fit, tmp_path):
    halves = pa.FixedSizeListArray.from_arrays(pa.array(ROWS.astype(np.float16).ravel()), 3)
    (folder := tmp_path / "in/day=1").mkdir(parents=True)
    parquet_files(
        folder, a={"v": halves, "id": pa.array(range(4), pa.uint8()), "at": [datetime.time(9)] * 4}
    )
    fit("in").succeeded()
    written = pq.read_table(tmp_path / "out/assignments")
    assert (summary_of(tmp_path / "out")["cost"], written["v"].type.value_type) == (
        12,
        pa.float32(),
    )
    assert (written["id"].to_pylist(), written["day"].to_pylist()) == ([0, 1, 2, 3], [1] * 4)


@pytest.mark.portable
def test_nanoseconds_in_a_later_file(setting, read, tmp_path):
    moments = [datetime.datetime(2024, 3, 31, 2, 30), datetime.datetime(1969, 1, 1, 0, 0, 0, 7)]
    tables = {
        unit: {"x": [n], "at": pa.array([moments[n]], pa.timestamp(unit))}
        for n, unit in enumerate(["ms", "ns"])
    }
    setting("spark.sql.session.timeZone", "Europe/Paris")
    assert by_x(read(parquet_files(tmp_path, **tables))[1], "at") == moments


def test_nanoseconds_inside_a_list(read, tmp_path):
    moment = datetime.datetime(2024, 1, 31, 12)
    nested = pa.array([[moment]], pa.list_(pa.timestamp("ns")))
    assert by_x(read(parquet_files(tmp_path, a={"x": [1], "at": nested}))[1], "at") == [[moment]]


@pytest.mark.portable
def test_the_first_and_last_dates_pass_through(fit, tmp_path):
    ends = [datetime.datetime(1, 1, 1), datetime.datetime(9999, 12, 31)] * 2
    given = {
        "x": BASE[:, 0],
        "day": [one.date() for one in ends],
        "utc": pa.array(ends, pa.timestamp("us", "UTC")),
        "local": pa.array(ends, pa.timestamp("us")),
    }
    fit(parquet_files(tmp_path, a=given) / "a.parquet").succeeded()
    assert pq.read_table(tmp_path / "out/assignments").select(list(given)).equals(pa.table(given))


@pytest.mark.portable
def test_crlf_after_a_header_that_spans_lines(read, tmp_path):
    content = b'x,"long\nname"\r\n1,a\r\n\r\n2,"b\r\nc"\r\n3,\r\n'
    assert by_x(read(write(tmp_path, {"t.csv": content}))[1], "long name") == ["a", "b\r\nc", None]


def test_a_workbooks_other_columns_keep_their_spelling(read, tmp_path):
    rows = [["x", "note"], [1.234, 1.234], [2, "a"], [3, "b"], [4, "c"]]
    _, found = read(workbook(tmp_path / "t.xlsx", data=rows))
    assert found[0] == {"x": 1.234, "note": "1.234"}


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda row: str(row.tolist()),
        lambda row: "{" + ",".join(map(str, row)) + "}",
        lambda row: "[" + ", ".join(f"np.float64({v})" for v in row) + "]",
    ],
    ids=["numpy", "list", "postgres", "list of numpy's floats"],
)
def test_vectors_in_text(read, tmp_path, spell):
    pd.DataFrame({"name": list("abcd"), "v": map(spell, ROWS)}).to_csv(
        tmp_path / "t.csv", index=False
    )
    names, rows = read(tmp_path / "t.csv")
    assert (names, [row["v"] for row in rows]) == (["v"], ROWS.tolist())


def test_long_arrays_that_numpy_wraps_or_cuts_short(read, tmp_path):
    pd.DataFrame({"v": list(BASE * np.ones(90))}).to_csv(tmp_path / "t.csv")
    assert [row["v"] for row in read(tmp_path / "t.csv")[1]] == (BASE * np.ones(90)).tolist()
    pd.DataFrame({"v": list(BASE * np.ones(1001))}).to_csv(tmp_path / "t.csv")
    with pytest.raises(DataError, match=r"'v' has an array that was cut short with \.\.\."):
        read(tmp_path / "t.csv")


def test_vectors_in_text_beside_numbers_wait_to_be_named(fit, tmp_path):
    rows = [[n + 0.5, str(row)] for n, row in enumerate(ROWS.tolist())] + [[9, "[1, oops, 3]"]]
    workbook(tmp_path / "t.xlsx", data=[["x", "v"], *rows])
    assert "v (vectors, which --features can name)" in fit("t.xlsx").succeeded().err
    done = fit("t.xlsx", "--features", "v", "--on-invalid", "skip", "--overwrite").succeeded()
    assert "such as '[1, oops, 3]'" in done.err
    assert summary_of(tmp_path / "out")["cost"] == 12
    assert assignments_of(tmp_path / "out")["v"].isna().tolist() == [False] * 4 + [True]


@pytest.mark.portable
def test_vectors_that_another_program_has_rewritten(spark, fit, tmp_path):
    vectors = [Vectors.sparse(3, {}), *map(Vectors.dense, ROWS[1:])]
    spark.createDataFrame([(one,) for one in vectors], ["v"]).write.parquet(str(tmp_path / "own"))
    rewritten = pq.read_table(tmp_path / "own").replace_schema_metadata()
    pq.write_table(rewritten, tmp_path / "own/z.parquet")
    fit("own/z.parquet", output="alone").succeeded()
    assert centers_of(tmp_path / "alone")["v_2"].tolist() == [1, 11]
    fit("own").succeeded()
    assert summary_of(tmp_path / "out")["cost"] == 24


@pytest.mark.jvm
@pytest.mark.portable
def test_rows_from_the_driver_go_in_several_tasks(spark, setting, monkeypatch):
    monkeypatch.setattr(jobs, "_DRIVER_BATCH_BYTES", 8000)
    # A table that is not small enough to ride in the plan.
    setting("spark.sql.execution.arrow.localRelationThreshold", "0")
    setting("spark.sql.execution.arrow.pyspark.enabled", "true")
    frame = jobs.from_driver(spark, pa.table({"x": np.arange(5000.0)}))
    assert frame.rdd.getNumPartitions() >= 5
    assert spark.conf.get(jobs._BATCH_ROWS) == "10000"


def test_arrays_of_different_types_are_stacked(read, tmp_path):
    write(tmp_path, {"a.npy": npy(np.array([[1, 2]])), "b.npy": npy(np.array([[0.5, 3]], "f4"))})
    assert [row["features"] for row in read(tmp_path)[1]] == [[1, 2], [0.5, 3]]
