import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpp_spark import DataError, ParamError
from kmpp_spark.tables.files.samples import Sample
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.text_tables import detect_text_table, find_grid
from tests.tables.forms import NUMBERS, TEXTS


def read(content, **options):
    """The table, and its columns of numbers by name, as the plan says to read them."""
    content = content.encode() if isinstance(content, str) else content
    hints = Hints.parse(options, for_workbook=False)
    table = detect_text_table(lambda size: Sample(content[:size], len(content) <= size), "t", hints)
    rows = table.dialect.split(content.decode(table.encoding).lstrip("\ufeff"))
    body = find_grid(rows, hints, True, table.dialect.delimiter).outline.body(rows)
    numbers = {}
    for place, column in enumerate(table.columns):
        if column.left_out is None:
            column.check_unambiguous()
            numbers[column.name] = [value_of(row[place], column.style) for row in body]
    return table, numbers


def value_of(cell, style):
    return None if style.is_missing(cell) else style.value(cell) if style.is_number(cell) else cell


@pytest.mark.parametrize("form", TEXTS)
def test_every_form_gives_the_clean_numbers(form):
    _, numbers = read(TEXTS[form])
    assert [name.lower() for name in numbers] == ["width", "price"]
    assert list(map(list, zip(*numbers.values(), strict=True))) == NUMBERS


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2\n3 4\n", {"_c0": [1, 3], "_c1": [2, 4]}),
        ("0\n2\n10\n", {"_c0": [0, 2, 10]}),
        ("a,1.5\nb,2.5\n", {"_c1": [1.5, 2.5]}),
        ("x\n1,5\n2,5\n3\n", {"x": [1.5, 2.5, 3]}),
        ("1,5;2\n3,5;4\n", {"_c0": [1.5, 3.5], "_c1": [2, 4]}),
        ("Ann Lee;Rome;1,5\nBo Li;Bern;2,5\n", {"_c2": [1.5, 2.5]}),
        ("x,tags\n1,a|2\n2,b|3\n", {"x": [1, 2]}),
        ("0,1\n0.5,7\n1.5,8\n", {"0": [0.5, 1.5], "1": [7, 8]}),
        ("0,1\n5,3\n9,2\n", {"_c0": [0, 5, 9], "_c1": [1, 3, 2]}),
        ("land,2019,2020\nA,5,9\nB,7,3\n", {"2019": [5, 7], "2020": [9, 3]}),
        ("# x y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("#,x\n1,5\n2,7\n", {"x": [5, 7]}),
        ("#,name,x\n1,a,5\n2,b,7\n", {"x": [5, 7]}),
        ('name,x\n"55\\"",1\nb,2\n"65\\"",3\n', {"x": [1, 2, 3]}),
        ("x,X,x_2\n1,2,3\n", {"x": [1], "X_3": [2], "x_2": [3]}),
        ('"two\nlines",y\n1,2\n', {"two lines": [1], "y": [2]}),
        (
            "x,y\n#N/A,NA\n1,?\nnull,2\n,N/A\nNaN,3\n4,5\n",
            {"x": [None, 1, None, None, None, 4], "y": [None, None, 2, None, 3, 5]},
        ),
        ("x,y\noops,1\n2,3\n4,5\n", {"x": ["oops", 2, 4], "y": [1, 3, 5]}),
        ("x\noops\n2\n4\n6\n", {"x": ["oops", 2, 4, 6]}),
        ("x,y\n1,2\n3,4\n5,6\n7,5f\n", {"x": [1, 3, 5, 7], "y": [2, 4, 6, "5f"]}),
        ("CustomerID,acid,row\n1,1,5\n2,2,5\n", {"acid": [1, 2], "row": [5, 5]}),
    ],
)
def test_tables_that_are_easily_misread(content, expected):
    assert read(content)[1] == expected


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("x\ty\n1,234\t5\n2,500\t6\n", {"decimal": ","}, [1.234, 2.5]),
        ("x;y\n1.234;5\n2.500;6\n", {"decimal": ","}, [1234, 2500]),
        ("x;y\n1.234;5\n2.500;6\n", {"decimal": "."}, [1.234, 2.5]),
        ('n\tx\n"a\t1\nb\t2\nc"\t3\nd\t4\n', {"quote": ""}, [1, 2, 3, 4]),
        ("x;y\n5;5\n1.234;5\n" + "5;5\n" * 30_000, {"decimal": ","}, [5, 1234] + [5] * 30_000),
        ("x,7,3\n1,5,2\n4,6,9\n", {"header": "true"}, [1, 4]),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, expected):
    with pytest.raises(DataError, match=f"--read-option {next(iter(option))}="):
        read(content)
    assert read(content, **option)[1]["x"] == expected


@pytest.mark.parametrize("content", ["\n\n", "x,y\n", "\ufeff", b"\0\1\2" * 50])
def test_a_file_with_no_rows_is_refused(content):
    with pytest.raises(DataError, match=r"no rows|not text"):
        read(content)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"header": "1"}, "true or false"),
        ({"encoding": "hex"}, "an encoding"),
    ],
)
def test_a_bad_option_is_refused(option, words):
    with pytest.raises(ParamError, match=words):
        read("x\n1\n", **option)


WORDS = st.text("abcé ,;|\t\"'\n", max_size=8).map(lambda rest: "w" + rest + "z")


@given(
    values=st.lists(
        st.lists(st.integers(-(10**8), 10**8), min_size=3, max_size=3), min_size=3, max_size=12
    ),
    words=st.lists(WORDS, min_size=12, max_size=12),
    delimiter=st.sampled_from(",;\t|"),
    signs=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["A title"], []]]),
)
def test_random_tables_in_random_dialects(
    values, words, delimiter, signs, encoding, end, quoting, title
):
    def spelled(cents):
        return f"{cents / 100:,.2f}".translate({ord(","): signs[0], ord("."): signs[1]})

    rows = [[word, *map(spelled, row)] for word, row in zip(words, values, strict=False)]
    lines = []
    for row in [*title, ["name", "a", "b", "c"], *rows]:
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + end)
    table, numbers = read("".join(lines).encode(encoding))
    assert numbers == {name: [row[n] / 100 for row in values] for n, name in enumerate("abc")}
    assert table.multiline == any("\n" in row[0] for row in rows)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("day,x,y\n,mg/L,°C\na,1,2\nb,3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x\n[kg]\n1\n3\n5\n", {"x": [1, 3, 5]}),
        ("x;y\nyears;-\n1;2\n3;4\n", {"x": [1, 3], "y": [2, 4]}),
        ("n,x,y\n,-,-\na,1,2\nb,3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x,y\n-,-\n1,2\n-,4\n5,6\n", {"x": [None, 1, None, 5], "y": [None, 2, 4, 6]}),
        ("x,y\nerror,error\n1,2\n3,4\n", {"x": ["error", 1, 3], "y": ["error", 2, 4]}),
        (
            "Sales,,Costs,\na,b,c,d\n1,2,3,4\n5,7,6,8\n",
            {"a": [1, 5], "b": [2, 7], "c": [3, 6], "d": [4, 8]},
        ),
        ("a,b,NA,NA\nc,d,1.5,2\ne,f,3.5,4\n", {"_c2": [None, 1.5, 3.5], "_c3": [None, 2, 4]}),
        (
            "% a note\n% See A, B, C\n1.5,2,3,x\n4.5,6,5,y\n",
            {"_c0": [1.5, 4.5], "_c1": [2, 6], "_c2": [3, 5]},
        ),
        (
            "Sizes by day, in cm\n1.5,2,3\n4.5,6,5\n",
            {"_c0": [1.5, 4.5], "_c1": [2, 6], "_c2": [3, 5]},
        ),
        ("x,y\n１２．５,－３\n٤٢,４\n", {"x": [12.5, 42], "y": [-3, 4]}),
        (
            "1.5\t2\t3\n4\t\t5\t6\n7\t\t9\n1\t2\t\t3\t\n5\t6\t7\n",
            {"_c0": [1.5, 4, 7, 1, 5], "_c1": [2, 5, None, 2, 6], "_c2": [3, 6, 9, 3, 7]},
        ),
        ('"(0, 9]","(9, 20]"\n1,2\n3,5\n', {"(0, 9]": [1, 3], "(9, 20]": [2, 5]}),
        ("n,[0],[1]\na,1,2\nb,3,5\n\n[1],a note\n", {"[0]": [1, 3], "[1]": [2, 5]}),
        ("n,x,y\nAl,n/d,n/d\nb,1,2\nc,3,5\n", {"x": ["n/d", 1, 3], "y": ["n/d", 2, 5]}),
        ("n\t2019\t2020\na\t1\t2\t\nb\t3\t5\t\n", {"_c1": [1, 3], "_c2": [2, 5]}),
    ],
    ids=[
        "units",
        "a unit in brackets",
        "a unit in words",
        "dashes for units",
        "dashes for missing",
        "no units",
        "two headers",
        "a row with no values",
        "remarks",
        "a title with a comma",
        "other digits",
        "doubled tabs",
        "intervals as names",
        "brackets in names and a footnote",
        "no data is no unit",
        "years above rows that end in a tab",
    ],
)
def test_what_lies_between_the_top_and_the_numbers(content, expected):
    assert read(content)[1] == expected


def test_a_code_for_missing_in_any_spelling():
    content = "x;y\n-99,9;1\n-99,90;2\n-99;3\n"
    assert read(content, missing="-99.9")[1]["x"] == [None, None, -99]


@pytest.mark.parametrize("above", ["", "sep=,\n", "Survey,,\n,,\n", "Answers\n"])
@pytest.mark.parametrize("age", ["young", "18 to 24"])
def test_a_table_of_text_alone_has_its_header(above, age):
    table, numbers = read(f"{above}age,plan,q3\n" + f"{age},Basic,yes\n{age},,no\n" * 4)
    assert ([column.name for column in table.columns], numbers) == (["age", "plan", "q3"], {})


@pytest.mark.parametrize(
    "years", ["2007,2008", "2008,2007", "1990,2000", "2001,2004,2012", "2012,2004,2001"]
)
def test_years_are_names_also_above_rows_that_step_alike(years):
    names = years.split(",")
    rows = [[int(year) - 1980 for year in names], [7] * len(names)]
    content = f"land,{years}\n" + "".join(f"A,{','.join(map(str, row))}\n" for row in rows)
    assert read(content)[1] == {name: [row[n] for row in rows] for n, name in enumerate(names)}


@pytest.mark.parametrize(
    "content",
    ["a,2007,2008\nb,1999,2000\n", "a,1931,1958,2004\nb,1940,1971,2019\n", "a,1950,2031\nb,7,9\n"],
)
def test_years_that_are_data(content):
    assert len(read(content)[1]["_c1"]) == 2


def test_years_below_a_header_get_a_warning():
    content = "land,sales,sales\nland,2007,2008\nA,5,9\nB,7,3\n"
    assert "second header row, give --read-option skip=1" in read(content)[0].notes[0]
    assert read(content, skip="1")[1] == {"2007": [5, 7], "2008": [9, 3]}
    assert not read("land,x,y\nC,2007,2008\nA,1995,1996\nB,7,3\n")[0].notes


def test_a_column_that_status_letters_make_text_names_the_option():
    table, _ = read("geo\tx\ty\nA\t1\t2 p\nB\t3\t:\nC\t5\t6 p\n")
    assert "'2 p'" in table.columns[2].left_out
    assert "flags=true" in table.columns[2].left_out


def test_status_letters_in_every_cell_do_not_make_spaces_the_delimiter():
    table, numbers = read("geo\t2007\t2008\nA\t13 p\t:\nB\t14 p\t3 p\nC\t50 p\t8 b\n")
    assert (table.dialect.delimiter, numbers) == ("\t", {})
    assert "flags=true" in table.columns[1].left_out
