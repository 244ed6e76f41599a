"""The same bytes give the same rows, or the same error, wherever in a file they lie."""

import csv
import gzip
import io
import random

import pandas as pd
import pytest

from kmpp_spark import DataError
from kmpp_spark.spark import jobs
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.reading import table
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER as BAD
from tests.tables.forms import workbook
from tests.tables.test_plans import write

# The end of a file whose other rows are plain, and what its last row is read as.
ENDINGS = {
    "a letter after a number": ("b,30d,1,\n", ["b", BAD, 1]),
    "a capital and a space": ("b,5F ,1,\n", ["b", BAD, 1]),
    "infinity": ("b,Infinity,1,\n", ["b", BAD, 1]),
    "nan": ("30d,NaN,1,\n", ["30d", None, 1]),
    "a total": ("b,2.5,1,\nTotal,9.5,41,\n", ["b", 2.5, 1]),
    "a footnote": ("b,2.5,1,\n\nSource: a survey\n", ["b", 2.5, 1]),
    "a cell that spans lines": ('"b\r\nc",2.5,1,\n', ["b\r\nc", 2.5, 1]),
    "a stray quote": ('"b,2.5,1,\nc,2.5,1,\nd",2.5,1,\n', "spans what look like rows"),
    "a code page": ("Zürich,2.5,1,\n", ["Zürich", 2.5, 1]),
    "a backslashed quote": ('"b \\"c\\" d",2.5,1,\n', ['b "c" d', 2.5, 1]),
    "a comment": ("# checked\nb,2.5,1,\n", ["b", 2.5, 1]),
    "a thousands sign": ('b,2.5,"1,234",\n', ["b", 2.5, 1234]),
    "a value in an empty column": ("b,2.5,1,7\n", ["b", 2.5, 1, 7]),
    "the header again": ("name,x,y,z\nb,2.5,1,\n", ["b", 2.5, 1]),
}


def outcome(read, path):
    try:
        return read(path)
    except DataError as error:
        return str(error)


@pytest.mark.parametrize("case", ENDINGS)
def test_what_only_the_end_of_a_file_shows(read, tmp_path, short_samples, case):
    ending, expected = ENDINGS[case]
    content = "name,x,y,z\n" + "a,1.5,2,\n" * 40 + ending
    path = write(tmp_path, {"t.csv": content.encode("cp1252")})
    small = outcome(read, path)
    short_samples()
    assert outcome(read, path) == small
    if isinstance(expected, str):
        assert expected in small
    else:
        names, rows = small
        assert (len(rows), [rows[-1][name] for name in ("name", *names)]) == (41, expected)


@pytest.mark.parametrize(
    ("name", "content", "last"),
    [
        ("t.csv", "x;y\n" + "1.234;2\n" * 40 + "1.234,5;2\n", [1234.5, 2]),
        ("t.tsv", "x\ty\n" + "1.5\t2\n" * 40 + "3.5\t\t4\n", [3.5, 4]),
        ("t.csv", "x,y,\n" + "1.5,2,\n" * 40 + "3.5,4,5\n", [3.5, 4, 5]),
        ("t.csv.gz", "n,x\n" + "a,1.5\n" * 40 + "b,2\nTotal,62\n", [2]),
    ],
    ids=["the decimal sign", "doubled tabs", "an unnamed column", "a packed total"],
)
def test_what_the_end_settles(read, tmp_path, short_samples, name, content, last):
    short_samples()
    pack = gzip.compress if name.endswith(".gz") else bytes
    names, rows = read(write(tmp_path, {name: pack(content.encode())}))
    assert (len(rows), [rows[-1][name] for name in names]) == (41, last)


def test_a_row_of_nothing_but_nan_is_a_row(read, tmp_path, short_samples):
    short_samples()
    _, rows = read(write(tmp_path, {"t.csv": b"x,y\n" + b"1.5,2\n" * 50 + b"NaN,NaN\n3,4\n"}))
    assert rows[50:] == [{"x": None, "y": None}, {"x": 3, "y": 4}]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_late_row_that_begins_as_the_comments_do(read, tmp_path, short_samples, encoding):
    content = "# an export\nname,x\n" + "a,1.5\n" * 50 + "#1 seller,7\nb,2\n"
    path = write(tmp_path, {"t.csv": content.encode(encoding)})
    small = read(path)
    short_samples()
    assert read(path) == small
    assert small[1][50] == {"name": "#1 seller", "x": 7}


def test_one_late_cell_decides_the_sign_among_many_that_do_not(read, tmp_path, short_samples):
    doubtful = "".join(f"{10 + n // 9},{100 + n};2\n" for n in range(400))
    short_samples()
    _, rows = read(write(tmp_path, {"t.csv": f"x;y\n{doubtful}92,345,678;2\n".encode()}))
    assert (rows[0]["x"], rows[-1]["x"]) == (10_100, 92_345_678)


def test_later_files_have_their_own_totals_and_code_pages(read, tmp_path, short_samples):
    short_samples()
    body = "n,x\n" + "a,1.5\n" * 40
    files = {"a.csv": f"{body}é,2\n".encode(), "b.csv": f"{body}é,3\nSum,63\n".encode("cp1252")}
    _, rows = read(write(tmp_path, files))
    assert sorted((row["n"], row["x"]) for row in rows)[80:] == [("é", 2), ("é", 3)]


def test_a_skipped_line_does_not_take_its_twins_along(read, tmp_path):
    path = write(tmp_path, {"t.csv": b"1,2\n1,2\n3,4\n1,2\n"})
    assert len(read(path, skip="1")[1]) == 3
    with pytest.raises(DataError, match="both above the table and in it"):
        read(path, skip="2")


def random_table(draw):
    words = ["Oslo", "a, b", 'say "hi"', "two\nlines", "cr\r\nlf", "30d", "é;ü", "x\ty", " pad "]
    count = draw.randint(30, 50)
    # The first rows are plain, so that a short sample foresees nothing.
    return pd.DataFrame(
        {
            "name": [
                f"r{n}" + draw.choice(words) * (n > 20 and draw.random() < 0.2)
                for n in range(count)
            ],
            "x": [draw.randint(-(10**6), 10**6) / 16 for _ in range(count)],
            "y": [draw.randint(1, 999) + 0.25 * (n > 25) for n in range(count)],
            "part": [["7d", "a b", "08"][n % 3] for n in range(count)],
        }
    )


def saver(draw, format):
    """A function that saves a table in one random form of a format."""
    delimiter, end = draw.choice(",;\t|"), draw.choice(["\n", "\r\n"])
    encoding = draw.choice(["utf-8", "utf-8", "utf-8-sig", "cp1252", "utf-16"])
    decimal, title = draw.choice(".,"), draw.choice(["", f"A title{end}{end}"])
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def as_text(frame, path):
        lines = []
        for row in [frame.columns, *frame.values]:
            cells = [
                f"{c:.4f}".removesuffix(".0000").replace(".", decimal)
                if isinstance(c, float)
                else c
                for c in row
            ]
            csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(cells)
            lines.append(line.getvalue().removesuffix("\r\n") + end)
        content = (title + "".join(lines)).encode(encoding)
        path.write_bytes(gzip.compress(content) if format == "csv.gz" else content)

    def as_workbook(frame, path):
        workbook(path, data=[list(frame), *frame.values.tolist()])

    return {
        "parquet": lambda frame, path: frame.convert_dtypes().to_parquet(path, index=False),
        "orc": lambda frame, path: frame.reset_index(drop=True).to_orc(path),
        "json": lambda frame, path: frame.to_json(path, orient="records"),
        "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
        "xlsx": as_workbook,
    }.get(format, as_text)


FORMATS = ["csv", "parquet", "csv", "json", "csv.gz", "xlsx", "csv", "jsonl", "csv", "orc"]


@pytest.mark.parametrize("seed", range(20))
def test_one_table_in_many_forms(read, tmp_path, monkeypatch, short_samples, seed):
    draw, format = random.Random(seed), FORMATS[seed % len(FORMATS)]
    frame, save = random_table(draw), saver(draw, format)
    if format == "xlsx":
        # XML has no way to keep this in a cell.
        frame["name"] = frame["name"].str.replace("\r", "")
    parts = {
        "one file": {"t": frame},
        "many files": {"a": frame[:15], "b": frame[15:][["x", "part", "name", "y"]]},
        "folders": {
            f"part={key}/t": own.drop(columns="part") for key, own in frame.groupby("part")
        },
    }[draw.choice(["one file", "many files", "folders"])]
    for name, own in parts.items():
        (path := tmp_path / f"{name}.{format}").parent.mkdir(exist_ok=True)
        save(own, path)
    for is_large in (False, True):
        if is_large:
            short_samples(256)
            monkeypatch.setattr(jobs, "_DRIVER_BATCH_BYTES", 256)
            monkeypatch.setattr(limits, "MOST_LINE_BYTES", 300)
            monkeypatch.setattr(table, "_MOST_INLINED", draw.choice([1, 40]))
        names, rows = read(tmp_path)
        assert names == ["x", "y"]
        assert sorted([row[name] for name in frame] for row in rows) == sorted(
            frame.values.tolist()
        )
