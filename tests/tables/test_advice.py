"""An error about bad rows names the option that reads the file, and that option does."""

import pytest

from tests.commands import summary_of
from tests.tables.forms import workbook
from tests.tables.test_plans import write

TWO_HEADERS = [
    ["key", "V01", "V02"],
    ["Shop", "Staff", "Tills"],
    *(["a", 10, 2], ["b", 12, 2], ["c", 90, 8], ["d", 92, 8]),
]
FLAGGED = [
    ["unit,geo\\time", "2008 ", "2007 "],
    *(["NR,AA", "13 p", "1.5 "], ["NR,BB", "15 ", "1.5 be"], ["NR,CC", ": ", "2 "]),
    *(["NR,DD", "70 ", ": c"], ["NR,EE", "72 ", "9 "], ["NR,FF", "74 ", "9 "]),
]


def saved(folder, name, rows):
    if name.endswith(".xlsx"):
        return workbook(folder / name, data=rows)
    content = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    return write(folder, {name: content.encode()}) / name


@pytest.mark.parametrize(("name", "above"), [("t.tsv", []), ("t.xlsx", [["Shops"], []])])
def test_a_second_header_row(fit, tmp_path, name, above):
    saved(tmp_path, name, above + TWO_HEADERS)
    option = f"skip={len(above) + 1}"
    advice = f"If 'Shop Staff Tills' is a second header row, give --read-option {option}."
    assert advice in fit(name).message
    fit(name, "--read-option", option).succeeded()
    summary = summary_of(tmp_path / "out")
    assert (summary["sizes"], summary["cost"]) == ([2, 2], 4)


def test_status_letters_are_named(fit, tmp_path):
    message = fit(saved(tmp_path, "t.tsv", FLAGGED)).message
    assert "'13 p'" in message
    assert "--read-option flags=true" in message
    assert "second header" not in message


@pytest.mark.parametrize(("name", "times"), [("t.tsv", 1), ("t.xlsx", 1), ("t.tsv", 9)])
def test_status_letters_are_dropped_on_request(read, tmp_path, short_samples, name, times):
    short_samples()
    names, rows = read(saved(tmp_path, name, FLAGGED[:1] + FLAGGED[1:] * times), flags="true")
    assert [[row[name] for row in rows] for name in names] == [
        [13, 15, None, 70, 72, 74] * times,
        [1.5, 1.5, 2, None, 9, 9] * times,
    ]
