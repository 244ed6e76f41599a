"""Spark reads what detection planned."""

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import DataError
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER
from tests.tables.forms import JSONS, NAMES, NUMBERS, PACKED, RECORDS, ROWS, TEXTS, workbook
from tests.tables.test_plans import npy, write


def assert_clean(names, rows):
    assert names == ["width", "price"]
    assert sorted([row[name] for name in NAMES] for row in rows) == ROWS


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(read, tmp_path, form):
    assert_clean(*read(write(tmp_path, {"t.csv": TEXTS[form]}) / "t.csv"))


@pytest.mark.parametrize("form", JSONS)
def test_json_forms(read, tmp_path, form):
    assert_clean(*read(write(tmp_path, {"t.json": JSONS[form]}) / "t.json"))


@pytest.mark.parametrize("name", PACKED)
def test_compressed_files(read, tmp_path, name):
    assert_clean(*read(write(tmp_path, PACKED) / name))


@pytest.mark.portable
@pytest.mark.parametrize("format", ["parquet", "orc", "csv", "json"])
def test_partitioned_folders_that_spark_wrote(spark, read, tmp_path, format):
    path = tmp_path / "my données [1] 100%"
    frame = spark.createDataFrame(ROWS, NAMES)
    frame.write.partitionBy("code").format(format).option("header", True).save(str(path))
    assert_clean(*read(path))


@pytest.mark.portable
def test_files_that_go_through_the_driver(read, tmp_path):
    assert_clean(*read(workbook(tmp_path / "t.xlsx", data=[NAMES, *ROWS])))
    _, rows = read(write(tmp_path, {"t.npy": npy(np.asfortranarray(NUMBERS, ">f4"))}) / "t.npy")
    assert [row["features"] for row in rows] == NUMBERS


def test_libsvm(read, tmp_path):
    _, rows = read(write(tmp_path, {"t.txt": b"7 1:0.5 3:2\n8 2:1\n"}) / "t.txt")
    assert [(row["label"], list(row["features"])) for row in rows] == [
        (7, [0.5, 0, 2]),
        (8, [0, 1, 0]),
    ]


def test_a_catalog_table(spark, read):
    spark.createDataFrame(ROWS, NAMES).write.saveAsTable("prices")
    assert_clean(*read("table:prices"))


def test_parquet_from_pandas_with_its_index_and_timestamps(read, tmp_path):
    table = pd.DataFrame(RECORDS, index=[5, 3, 9, 1])
    table["seen"] = np.datetime64("2024-01-31T12:00", "ns")
    table.to_parquet(tmp_path / "t.parquet")
    names, rows = read(tmp_path / "t.parquet")
    assert_clean(names, rows)
    assert rows[0]["seen"] == pd.Timestamp("2024-01-31T12:00")


def test_files_with_their_columns_in_another_order(read, tmp_path):
    files = {
        "a.csv": b"x,y\n1,2\n",
        "b.csv": b"Y;x\n4;3\n",
        "c.csv": b"x,y\n5,6\n",
        "d.csv": b"x,y\n",
    }
    _, rows = read(write(tmp_path, files))
    assert sorted((row["x"], row["y"]) for row in rows) == [(1, 2), (3, 4), (5, 6)]


def test_each_files_total_is_left_out(read, tmp_path):
    files = {f"{n}.csv": f"shop,x\na,{n}\nb,2\nTotal,{n + 2}\n".encode() for n in (1, 5)}
    assert sorted(row["x"] for row in read(write(tmp_path, files))[1]) == [1, 2, 2, 5]


def test_json_files_of_different_layouts(read, tmp_path):
    _, rows = read(write(tmp_path, {"a.json": JSONS["array"], "b.jsonl": JSONS["lines"]}))
    assert rows == RECORDS * 2


def test_cells_that_span_lines_or_hold_quotes(read, tmp_path):
    _, rows = read(write(tmp_path, {"t.csv": b'note,x\n"a\nb, ""c""",1\nC:\\,2\n5" disk,3\n'}))
    assert [row["note"] for row in rows] == ['a\nb, "c"', "C:\\", '5" disk']


def test_no_cell_is_taken_for_a_number_that_it_is_not(read, tmp_path):
    cells = ["5f", "3d", "1.2.3", "1 2", "-999.0", " NA ", "1,2"]
    content = "x;y\n" + "1.5;1\n" * 9 + "".join(f"{cell};1\n" for cell in cells) + "1;2;3\n7\n"
    for options, at_999 in (({}, -999), ({"missing": "-999"}, None)):
        _, rows = read(write(tmp_path, {"t.csv": content.encode()}), **options)
        assert [row["x"] for row in rows[9:]] == [
            *[NOT_A_NUMBER] * 4,
            at_999,
            None,
            *[NOT_A_NUMBER] * 3,
        ]


def test_where_sees_numbers_and_leaves_text_as_it_was(read, tmp_path):
    path = write(tmp_path, {"t.csv": TEXTS["thousands by points"]})
    _, rows = read(path, where="price < 1300.3 AND code = '007'")
    assert rows == RECORDS[:1]


def test_names_and_options_never_become_sql(read, tmp_path):
    name = "x`, raise_error('ran') --'"
    path = write(tmp_path, {"t.csv": f"A title '); DROP\n\ny;{name}\n1;2\n3;') --\n5;6\n".encode()})
    _, rows = read(path, missing="') --", where="y > 0")
    assert [row[name] for row in rows] == [2, None, 6]


def test_a_code_page_that_shows_only_after_the_sample(read, tmp_path, short_samples):
    short_samples()
    path = write(
        tmp_path, {"t.csv": ("city,x\n" + "Oslo,1\n" * 99 + "Zürich,2\n").encode("cp1252")}
    )
    with pytest.raises(DataError, match="encoding=NAME"):
        read(path, encoding="utf-8")
    assert read(path)[1][-1]["city"] == "Zürich"
    assert read(path, encoding="windows-1252")[1][-1]["city"] == "Zürich"


@pytest.mark.parametrize(("rows", "is_shared"), [(3, True), (300, False)])
def test_the_columns_of_a_tiny_file_share_one_parser(
    spark, tmp_path, short_samples, rows, is_shared
):
    short_samples()
    (tmp_path / "t.csv").write_text("x,y\n" + "1.5,2\n" * rows)
    job = Job("fit", str(tmp_path / "t.csv"))
    with Engine(job) as engine:
        frame = Input(job, engine).feed(
            Console(quiet=True), lambda one: one.number_sql(["x", "y"])[0]
        )
    assert ("transform(" in frame._jdf.queryExecution().analyzed().toString()) == is_shared


@pytest.mark.parametrize(("width", "mode"), [(3, "FALLBACK"), (500, "NO_CODEGEN")])
def test_no_code_is_compiled_for_a_small_file_of_many_columns(spark, tmp_path, width, mode):
    key = "spark.sql.codegen.factoryMode"
    (tmp_path / "t.csv").write_text(("1.5," * width + "\n") * 2)
    job = Job("fit", str(tmp_path / "t.csv"))
    with Engine(job) as engine:
        assert Input(job, engine).feed(Console(quiet=True), lambda _: spark.conf.get(key)) == mode
    assert spark.conf.get(key) == "FALLBACK"
