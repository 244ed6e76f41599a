import gzip
import io

import numpy as np
import pytest

from kmpp_spark import DataError, ParamError
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.tables.files.listing import list_input
from kmpp_spark.tables.formats.json_files import is_one_utf8_array
from kmpp_spark.tables.plans import make_plan
from tests.tables.forms import NAMES, NUMBERS, ROWS, TEXTS, workbook


def plan_for(path, format=None, **options):
    return make_plan(ArrowFiles(), list_input(ArrowFiles(), str(path)), format, options)


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "format"),
    [
        ("T.CSV", b"1,2\n", "csv"),
        ("t.txt", b"0 1:0.5 3:2\n1 2:1\n", "libsvm"),
        ("t.txt", b"12:30 5\n13:30 6\n", "text"),
        ("t.txt", b'{"x": 1}\n{"x": 2}\n', "json"),
        ("t", b"PAR1\0\0", "parquet"),
        ("t.csv", b"PAR1,PAR2\n1,2\n", "csv"),
        ("t.tsv.gz", gzip.compress(b"1\t2\n", mtime=0), "tsv"),
    ],
)
def test_formats_are_detected(tmp_path, name, content, format):
    assert plan_for(write(tmp_path, {name: content}) / name).format == format


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("t.csv", b"", "is empty"),
        ("t.xlsx", b"\xd0\xcf\x11\xe0" * 9, "Save it as .xlsx"),
        ("t.xlsx", b"PK\x03\x04 cut", "damaged"),
        ("t.csv", gzip.compress(b"1,2\n", mtime=0), "end in .gz"),
        ("t.csv.gz", gzip.compress(TEXTS["clean"], mtime=0)[:-20], "cut short"),
        ("t.npy", npy(np.zeros((9, 2)))[:-8], "cut short"),
        ("t.npy", npy(np.array([{}])), "not a readable"),
        ("t.npy", npy(np.zeros((2, 2, 2))), "not rows"),
        ("t.json", b'{"x": [1, ', "not valid JSON"),
        ("t.json", b'{"x": {"a": 1}, "y": {"a": 2}}', "either level could be the rows"),
        ("t.svm", b"1 0:1 2:3\n", "counts from 1"),
    ],
)
def test_what_cannot_be_read_gets_one_message(tmp_path, name, content, words):
    with pytest.raises(DataError, match=words):
        plan_for(write(tmp_path, {name: content}) / name)


def test_a_folder_is_read_without_its_other_files(tmp_path):
    files = {
        "a.csv": b"x\n1\n",
        "deep/b.csv": b"x\n2\n",
        "c.csv": b"",
        "README.txt": b"words " * 99,
    }
    plan = plan_for(
        write(tmp_path, files | {"_SUCCESS": b"?", ".a.csv.crc": b"?", "_tmp/d.csv": b"?"})
    )
    assert [file.name for file in plan.listing.files] == ["a.csv", "b.csv"]
    assert plan.notes == ["Left out 1 file of another kind: README.txt."]


def test_files_read_on_the_driver_keep_their_folders_columns(tmp_path):
    plan = plan_for(write(tmp_path, {f"day={n}/t.npy": npy(np.full(1, n)) for n in (1, 2)}))
    assert plan.rows.to_pydict() == {"features": [[1], [2]], "day": ["1", "2"]}


def test_files_must_have_the_same_columns(tmp_path):
    with pytest.raises(DataError, match="only one of them has 'y', 'z'"):
        plan_for(write(tmp_path, {"a.csv": b"x,y\n1,2\n", "b.csv": b"x,z\n1,2\n"}))


def test_files_must_have_the_same_decimal_sign(tmp_path):
    with pytest.raises(DataError, match="different decimal signs"):
        plan_for(write(tmp_path, {"a.csv": b"x,y\n1.5,2\n", "b.csv": b"x;y\n1,250;2\n"}))


def test_a_doubtful_sheet_is_not_passed_over(tmp_path):
    data = [["id", 400, 410], [1, 5, 6], [2, 7, 9]]
    with pytest.raises(DataError, match="On sheet 'data'"):
        plan_for(workbook(tmp_path / "t.xlsx", data=data, other=[NAMES, *ROWS]))


def test_globs_and_names_that_look_like_them(tmp_path):
    write(tmp_path, dict.fromkeys(["d1/a.csv", "d2/a.csv", "d3/a.csv", "[d1].csv"], b"1\n"))

    def listed(pattern):
        return list_input(ArrowFiles(), f"{tmp_path}/{pattern}")

    assert [len(listed(one).files) for one in ("d{1,3}/*.csv", "d?", "[d1].csv")] == [2, 3, 1]
    assert listed("d*").covers(f"file:{tmp_path}/d9/out")
    assert not listed("d*/*.csv").covers(f"file:{tmp_path}/d1/out")
    with pytest.raises(ParamError, match=r"does not exist\. Did you mean 'a\.csv'"):
        listed("d1/b.csv")


def test_a_table_formats_folder_is_not_read_as_plain_files(tmp_path):
    with pytest.raises(ParamError, match="table:NAME"):
        plan_for(write(tmp_path, {"_delta_log/0.json": b"{}", "a.parquet": b"PAR1\0"}))


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": [NAMES, *ROWS]},
        {"data": [[], [None, "Prices"], [], *([None, *row] for row in [NAMES, *ROWS])]},
        {"notes": [["Read this first"], ["Prices in euros"]], "data": [NAMES, *ROWS], "empty": []},
        {
            "data": [
                NAMES,
                *([*row[:2], *map(str, row[2:])] for row in ROWS),
                [],
                ["Total", None, 1, 2],
            ]
        },
    ],
    ids=["clean", "title and margin", "other sheets", "numbers as text, and a total"],
)
def test_workbooks(tmp_path, sheets):
    plan = plan_for(workbook(tmp_path / "T.XLSX", **sheets))
    assert [column.name for column in plan.columns if not column.left_out] == ["width", "price"]
    assert [[float(row[n]) for n in NAMES[2:]] for row in plan.rows.to_pylist()] == NUMBERS
    assert plan.rows["code"][0].as_py() == "007"


def test_two_tables_in_a_workbook_need_a_choice(tmp_path):
    path = workbook(tmp_path / "t.xlsx", one=[NAMES, *ROWS], two=[["x"], [1], [2]])
    with pytest.raises(DataError, match="--read-option sheet="):
        plan_for(path)
    assert plan_for(path, sheet="TWO").rows.column_names == ["x"]


def test_a_data_dictionary_is_not_the_table(tmp_path):
    about = [["field", "length"], *([name, 8] for name in NAMES)]
    plan = plan_for(workbook(tmp_path / "t.xlsx", about=about, data=[NAMES, *ROWS]))
    assert (plan.rows.column_names, plan.notes) == (
        NAMES,
        ["The table is on sheet 'data' of t.xlsx."],
    )


ARFF = """% Stones, after Alpha, B., and Gamma, D.
@RELATION stones
@attribute 'long side' real
@attribute depth NUMERIC % in cm
@attribute kind {1, 2}
@attribute note string
@data
1.5, 2, 2, 'é, it\\'s' % checked
% a remark

?,3,1,b
{1 4, 3 c}
"""


def test_arff(tmp_path):
    plan = plan_for(write(tmp_path, {"t.arff": ARFF.encode()}))
    assert [column.name for column in plan.columns if not column.left_out] == ["long side", "depth"]
    assert [list(row.values()) for row in plan.rows.to_pylist()] == [
        ["1.5", "2", "2", "é, it's"],
        [None, "3", "1", "b"],
        ["0", "4", "1", "c"],
    ]
    with pytest.raises(DataError, match=r"Line 13 of t\.arff"):
        plan_for(write(tmp_path, {"t.arff": f"{ARFF}1,2,1,a,5\n".encode()}))


@pytest.mark.parametrize("step", [1, 2, 3, 99])
@pytest.mark.parametrize(
    ("content", "is_one"),
    [(rb'[{"a": "\\", "b": ["\"]["]}, {}] ', True), (rb'[{"a": "\\"}], [{}]', False)],
)
def test_one_json_array_is_told_from_several_however_it_is_cut(content, is_one, step):
    chunks = (content[start : start + step] for start in range(0, len(content), step))
    assert is_one_utf8_array(chunks) == is_one
