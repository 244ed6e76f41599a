"""One listing decides which files are read, and what their folders' names mean."""

import datetime
import json

import pandas as pd
import pytest

from kmpp_spark import DataError
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.tables.files.listing import list_input
from tests.tables.test_plans import write

WRITERS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "parquet": lambda frame: frame.to_parquet(),
    "json": lambda frame: frame.to_json(orient="records").encode(),
    "jsonl": lambda frame: frame.to_json(orient="records", lines=True).encode(),
}


def laid_out(folder, format, *names):
    """The nth file has the one row x = n."""
    contents = (WRITERS[format](pd.DataFrame({"x": [n + 0.5]})) for n in range(len(names)))
    return write(
        folder, {f"{name}.{format}": one for name, one in zip(names, contents, strict=True)}
    )


def cells(result, *names):
    return [[row[name] for name in names] for row in sorted(result[1], key=lambda row: row["x"])]


@pytest.mark.portable
@pytest.mark.parametrize("format", ["csv", "parquet", "json"])
def test_files_at_any_depth_beside_partition_folders(read, tmp_path, format):
    names = ("old", "day=1/new", "eu/day=2/p", "us/Day=2/more/hour=7/day=9", "hour=8/p")
    found = read(laid_out(tmp_path / "day=5/a", format, *names))
    assert found[0] == ["x"]
    assert cells(found, "day", "hour") == [[None, None], [1, None], [2, None], [2, 7], [None, 8]]


def test_a_glob_over_folders_and_a_condition_on_them(read, tmp_path):
    laid_out(tmp_path, "csv", "eu/day=1/p", "us/day=1/p", "us/day=2/p")
    assert cells(read(tmp_path / "*/day=1/*.csv"), "day") == [[1], [1]]
    assert cells(read(tmp_path, where="day = 2"), "x") == [[2.5]]


@pytest.mark.portable
def test_a_condition_on_a_folder_spares_the_other_files(read, tmp_path):
    laid_out(tmp_path, "parquet", "t/a b=1/p", "t/a b=2/p")
    # Its footer is whole, so only reading its rows would fail.
    damaged = tmp_path / "t/a b=2/p.parquet"
    damaged.write_bytes(b"PAR1" + b"\xff" * 30 + damaged.read_bytes()[34:])
    assert cells(read(tmp_path / "t", where="`a b` = 1"), "x") == [[0.5]]
    with pytest.raises(DataError, match="damaged"):
        read(tmp_path / "t")


@pytest.mark.portable
def test_a_folders_value_comes_out_as_it_went_in(read, tmp_path):
    columns = {
        "window": (["7d", "30d"], None),
        "code": (["007", "12"], None),
        "rate": (["1.10", "1e3"], None),
        "share": (["0.5", "2.25"], [0.5, 2.25]),
        "day": (["2024-01-31", "__HIVE_DEFAULT_PARTITION__"], [datetime.date(2024, 1, 31), None]),
        "month": (["2024-1-5", "2024-02-30"], None),
        "my city": (["S%C3%A3o%2FP+1", "é 100%"], ["São/P+1", "é 100%"]),
    }
    names = [
        "/".join(f"{name}={one[0][n]}" for name, one in columns.items()) + "/p" for n in (0, 1)
    ]
    found = cells(read(laid_out(tmp_path, "parquet", *names)), *columns)
    assert list(map(list, zip(*found, strict=True))) == [b or a for a, b in columns.values()]


def test_a_column_of_the_files_keeps_its_values_and_a_folder_fills_its_gaps(read, tmp_path):
    write(tmp_path, {"old.parquet": pd.DataFrame({"x": [-1.0], "day": [7]}).to_parquet()})
    found = read(laid_out(tmp_path, "parquet", "day=8/new"))
    assert (found[0], cells(found, "day")) == (["x"], [[7], [8]])


def test_a_base_path_makes_columns_of_the_folders_above(read, tmp_path):
    laid_out(tmp_path, "parquet", "day=8/p")
    assert cells(read(tmp_path / "day=8", basePath=str(tmp_path)), "day") == [[8]]


def test_a_file_that_spark_would_pass_over_is_an_error(read, tmp_path):
    write(tmp_path, {"part-1": b"x\n1\n", "part-2._COPYING_": b"x\n2\n"})
    with pytest.raises(DataError, match=r"passes over 1 file .* part-2\._COPYING_"):
        read(tmp_path)


@pytest.mark.portable
@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("name", ["data[1], {a}", "export 2024-01-31T12:00:00"])
def test_names_that_hadoop_takes_for_something_else(read, tmp_path, name, format):
    assert cells(read(laid_out(tmp_path, format, name) / f"{name}.{format}"), "x") == [[0.5]]


@pytest.mark.parametrize("pattern", ["/rows.csv", "/*.csv", "/"])
def test_a_file_at_the_root_of_its_file_system(tmp_path, pattern):
    class Rooted(ArrowFiles):
        def stat(self, path):
            return super().stat(f"{tmp_path}{path}")

        def entries(self, folder, recursive=False):
            return super().entries(folder.replace("file:", str(tmp_path)), recursive)

    laid_out(tmp_path, "csv", "rows")
    listing = list_input(Rooted(), pattern)
    assert [file.path for file in listing.files] == ["file:/rows.csv"]
    assert listing.covers("file:/out") == (pattern == "/")


def batch(*values):
    return json.dumps([{"x": x, "note": '}] [{"\\'} for x in values])


@pytest.mark.portable
@pytest.mark.parametrize(
    "second",
    [f"{batch(2, 3)}\n{batch(4)}", f"[]{batch(2, 3, 4)}", f'{batch(2, 3)} {{"x": 4}}'],
    ids=["arrays", "an empty array first", "an object last"],
)
def test_several_json_values_in_a_later_file(read, tmp_path, second):
    write(tmp_path, {"a.json": batch(0, 1).encode(), "b.json": second.encode()})
    assert cells(read(tmp_path), "x") == [[n] for n in range(5)]


@pytest.mark.portable
def test_several_json_values_on_a_later_line(read, tmp_path):
    lines = '{"x": 0, "y": [{"a": 1}, {"a": NaN}]}\n{"x": 1}\n{"x": 2, "z": NaN}%s\n'
    write(tmp_path, {"a.jsonl": (lines % '{"x": 3}').encode()})
    assert cells(read(tmp_path), "x") == [[0], [1], [2], [3]]
    write(tmp_path, {"a.jsonl": (lines % ",").encode()})
    assert cells(read(tmp_path), "x") == [[0], [1], [2]]
    write(tmp_path, {"a.jsonl": (lines % '{"x": ').encode()})
    with pytest.raises(DataError, match=r"a\.jsonl is not valid JSON"):
        read(tmp_path)
