import json

import pandas as pd
import pytest

from kmpp_spark import LocalModel
from tests.commands import assignments_of, centers_of, summary_of

CUSTOMERS = "id,spend,plan,zip\n" + "".join(
    f"{n},{row}\n"
    for n, row in enumerate(
        ["1,Basic,007"] * 7 + ["1, Basic ,007", "1,,007", "1,,007"] + ["9,NA,010"] * 6
    )
)


@pytest.fixture
def source(tmp_path):
    (path := tmp_path / "in.csv").write_text(CUSTOMERS)
    return path


def test_from_a_file_to_shares_and_on_to_new_rows(kmpp, source, tmp_path):
    flags = ["--k", 2, "--categorical", "PLAN,zip", "--standardize"]
    done = kmpp("fit", source, *flags, "--output", (out := tmp_path / "out")).succeeded()
    assert "Categories (2): plan, zip" in done.err
    assert centers_of(out).to_numpy().tolist() == [
        [0, 10, pytest.approx(1), "80% Basic, 20% (missing)", "100% 007"],
        [1, 6, pytest.approx(9), "100% NA", "100% 010"],
    ]
    summary = summary_of(out)
    assert (summary["categories"], len(summary["scales"])) == ({"plan": 3, "zip": 2}, 1)
    assert (summary["features"], summary["warnings"]) == (["spend", "plan", "zip"], [])
    assert "80% Basic, against 50% overall" in (out / "report.html").read_text("utf-8")
    table = pd.read_csv(source, keep_default_na=False, na_values="")[:8]
    assert LocalModel.load(out).distances(table) == pytest.approx([0.2] * 8)

    (later := tmp_path / "later.csv").write_text(
        "zip,tier,spend\n010,Gold,9\n5,Gold,1\n007,Basic,1\n"
    )
    scoring = ["predict", later, "--model", out, "--output", (new := tmp_path / "new")]
    assert "no column 'plan'" in kmpp(*scoring).message
    kmpp(*scoring, "--categorical", "tier,zip").succeeded()
    assert assignments_of(new)["cluster"].tolist() == [1, 0, 0]
    assert summary_of(new)["warnings"][0].startswith(
        "Scored 2 rows with a level that the fit never saw, such as 'Gold' in 'tier', '5' in 'zip'."
    )
    again = ["fit", source, "--k", 2, "--previous", out, "--output", tmp_path / "again"]
    assert "with --categorical" in kmpp(*again, "--categorical", "plan").message
    kmpp(*again, *flags[2:], "--where", "plan IS NOT NULL", "--no-report").succeeded()
    assert summary_of(tmp_path / "again")["sizes"] == [8, 6]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_nothing_is_a_category_unasked_but_the_flag_is_named(kmpp, source, tmp_path, format):
    if format == "parquet":
        table = pd.read_csv(source, dtype={"zip": str}).assign(name=list("abcdefghijklmnop"))
        table.to_parquet(source := tmp_path / "in.parquet")
    flags = ["fit", source, "--k", 2, "--no-report", "--output", tmp_path / "out"]
    assert "--categorical" in kmpp(*flags, "--features", "spend,plan").message
    assert "few levels: --categorical plan,zip\n" in kmpp(*flags).succeeded().err
    assert summary_of(tmp_path / "out")["features"] == ["spend"]
    named = kmpp(*flags, "--features", "spend", "--exclude", "zip", "--overwrite").succeeded()
    assert "few levels: --categorical plan\n" in named.err


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_a_malformed_row_is_bad_among_categories_alone(kmpp, tmp_path, format):
    lines = {
        "csv": ["a,b,n", "x,y,1", "x,y,2", "u,v,3", "u,v,w,4,5", "u,v,6"],
        "jsonl": [*(json.dumps({"a": n, "b": n}) for n in (1, 1, 2)), '{"a": ', '{"a": 2, "b": 2}'],
    }
    (source := tmp_path / f"in.{format}").write_text("\n".join(lines[format]))
    flags = ["fit", source, "--k", 2, "--features", "a,b", "--categorical", "a,b"]
    flags += ["--output", (out := tmp_path / "out")]
    assert "Bad rows: 1 row" in kmpp(*flags).message
    kmpp(*flags, "--on-invalid", "skip").succeeded()
    summary = summary_of(out)
    assert (summary["categories"], summary["rows_skipped"]) == ({"a": 2, "b": 2}, 1)
    assert assignments_of(out)["a"].isna().tolist() == [False] * 3 + [True, False]


def test_many_files_of_categories_alone_are_each_checked(kmpp, tmp_path):
    (source := tmp_path / "in").mkdir()
    for number in range(40):
        lines = "b,a,n\ny,x,1\n" if number == 37 else "a,b,n\nx,y,1\nu,v,2\n"
        (source / f"{number:02}.csv").write_text(lines)
    flags = ["--k", 2, "--features", "a,b", "--categorical", "a,b", "--no-report"]
    kmpp("fit", source, *flags, "--output", tmp_path / "out").succeeded()
    assert summary_of(tmp_path / "out")["sizes"] == [40, 39]
    assert summary_of(tmp_path / "out")["cost"] == pytest.approx(0)


def test_cautions_about_categories(kmpp, tmp_path):
    rows = "".join(f"{-999 if n == 0 else 50 * n},name {n}\n" for n in range(30))
    (source := tmp_path / "in.csv").write_text(f"spend,name\n{rows}")
    kmpp("fit", source, "--k", 2, "--categorical", "name", "--output", tmp_path / "out").succeeded()
    code, names, scale = summary_of(tmp_path / "out")["warnings"]
    assert code.startswith("-999 looks like a code")
    assert names.startswith("Column 'name' has 30 levels for 30 rows")
    assert scale.startswith("The categories have <1% of the variance")
