from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlglot
from sqlglot import exp

from kmpp_spark import KMeans, LocalKMeans, LocalModel, ParamError
from kmpp_spark.sql import DIALECTS
from tests.data import blobs, labels_of, public_file
from tests.processes import ROOT
from tests.sql import databases
from tests.sql.databases import table_of

pytestmark = pytest.mark.filterwarnings("ignore:Scored")
NAMES = ['a"; DROP TABLE x; --', "b`c.d\\", "${java.version} 'é' %s {0}", "select\n/*"]
LEVELS = [
    *("O'Brien", "\\", "\\'; DROP TABLE x; --", '"', "${java.version}", "$", "%", "{}", "a\r\nb"),
    *("", " padded ", "NULL", "日本 🙂", "a", "A", "07", "7", None),
]


@pytest.fixture(scope="module")
def postgres():
    with databases.postgres_server() as connection:
        yield connection


@pytest.fixture(
    params=[pytest.param("spark", marks=pytest.mark.portable), "duckdb", "sqlite", "postgres"]
)
def labels_in_sql(request):
    dialect = request.param
    run = getattr(databases, f"on_{dialect}")
    if dialect in ("spark", "postgres"):
        run = partial(run, request.getfixturevalue(dialect))

    def labels(model, table, name="customers", added="prediction"):
        columns, rows = run(name, table, model.toSQL(name, dialect))
        assert columns == [*table.column_names, added]
        assert {type(row[-1]) for row in rows} <= {int, type(None)}
        return [-1 if row[-1] is None else row[-1] for row in rows]

    labels.dialect = dialect
    return labels


def customers(count=300):
    random = np.random.default_rng(0)
    rows = np.exp(blobs(count, 3, 5, spread=1.5)[0]) * [1, -100, 0.01]
    # Far from 0, where a distance by dot products would be all rounding.
    frame = pd.DataFrame(rows, columns=["a", "b", "c"]).assign(time=1e12 + random.random(count))
    return frame.assign(plan=random.choice(np.array(["basic", "pro", None]), count))


PREPARED = {"standardize": True, "logCols": ["a", "b"], "featureWeights": {"b": 3}}
NUMBERS = {"featuresCols": ["a", "b", "c"]}


@pytest.mark.parametrize(
    "params",
    [
        PREPARED
        | {"categoricalCols": ["plan"], "featureWeights": {"b": 3, "plan": 5}, "maxImbalance": 1.1},
        PREPARED | NUMBERS | {"distanceMeasure": "cosine", "maxImbalance": 1.1},
        NUMBERS | {"objective": "k-center", "distanceMeasure": "manhattan", "standardize": True},
        NUMBERS | {"objective": "k-center", "distanceMeasure": "chebyshev", "logCols": ["b"]},
    ],
    ids=["prices", "cosine", "manhattan", "chebyshev"],
)
def test_it_gives_the_models_ids(labels_in_sql, params):
    frame = customers()
    frame.loc[::7, "b"] = np.nan
    model = LocalKMeans(k=5, handleInvalid="mean", **params).fit(frame)
    assert labels_in_sql(model, table_of(frame)) == model.predict(frame).tolist()


def test_names_and_levels_stay_text(labels_in_sql):
    levels = LEVELS + ([] if labels_in_sql.dialect == "postgres" else ["a\0b"])
    small = np.arange(len(levels)) / 1000
    table = pa.table([pa.array(levels), small, small, small], NAMES)
    added, name = 'it\'s "ours"`', 'my.table"; --`'
    params = {"categoricalCols": NAMES[:1], "predictionCol": added}
    model = LocalKMeans(k=len(levels), **params).fit(table)
    # The numbers now speak for other clusters, and the last level is new.
    table = pa.table([pa.array([*levels, "new"]), *3 * [np.append(small[::-1], 0)]], NAMES)
    expected = model.predict(table).tolist()
    assert len(set(expected)) == len(levels)
    assert labels_in_sql(model, table, name, added) == expected


def test_levels_of_other_types_are_found(labels_in_sql):
    day, noon = date(2024, 2, 29), datetime(2024, 2, 29, 12)
    columns = {
        "whole": pa.array([0, 10, -100, 2**53, 2**53 + 1, None]),
        "double": pa.array([0.0, 10.0, 1.5e-5, 2e10, 12345678.9, None]),
        "decimal": pa.array(
            [*map(Decimal, ["0", "10", "7.5", "-0.25", "100"]), None], pa.decimal128(10, 2)
        ),
        "truth": pa.array([True, False, None] * 2),
        "day": pa.array([day + timedelta(n) for n in range(5)] + [None]),
        "time": pa.array([noon + timedelta(seconds=n) for n in (0, 0.5, 10, 60, 43200)] + [None]),
    }
    for name, column in columns.items():
        table = pa.table({name: column})
        model = LocalKMeans(k=len(column.unique()), categoricalCols=[name]).fit(table)
        assert labels_in_sql(model, table) == model.predict(table).tolist(), name


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({}, [0, 1, -1, -1, -1, 0]),
        ({"handleInvalid": "mean"}, [0, 1, 1, 1, -1, 0]),
        ({"distanceMeasure": "cosine"}, [0, 1, -1, -1, -1, -1]),
    ],
)
def test_a_bad_row_gets_a_null(labels_in_sql, params, expected):
    fitted = pd.DataFrame({"x": [9.0, 9, 9, 1, 1], "y": [1.0, 1, 1, 19, 19]})
    model = LocalKMeans(**params).fit(fitted)
    table = pa.table({"x": [9, 1, None, np.nan, np.inf, 0.0], "y": [1.0, 19, 19, 19, 19, 0]})
    assert labels_in_sql(model, table) == expected


def test_an_array_is_read_by_its_elements_and_a_tie_goes_as_in_the_model(labels_in_sql):
    model = LocalKMeans(k=2).fit([[2.0, 0], [2, 0], [0, 0]])
    table = pa.table({"features": [[1.5, 0.0], [0.5, 0], [1, 0], [1], [1, 2, 3], None]})
    assert model.predict([1, 0]) == 1
    assert labels_in_sql(model, table) == [0, 1, 1, -1, -1, -1]


@pytest.mark.parametrize("k", [1, 201])
def test_one_center_and_more_than_a_function_takes(labels_in_sql, k):
    frame = pd.DataFrame({"x": np.arange(k) ** 2.0})
    model = LocalKMeans(k=k).fit(frame)
    assert labels_in_sql(model, table_of(frame)) == model.predict(frame).tolist()


def test_it_gives_transforms_ids_on_real_customers(spark, labels_in_sql):
    frame = pd.read_csv(public_file("raw/CC GENERAL.csv"))
    names = list(frame.columns[1:])
    params = {"logCols": names[2:6], "categoricalCols": ["TENURE"], "handleInvalid": "mean"}
    rows = databases.frame_of(spark, table := table_of(frame))
    model = KMeans(k=6, featuresCols=names, standardize=True, searchEffort=0.1, **params).fit(rows)
    assert labels_in_sql(model, table) == labels_of(model, rows)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_parser_reads_back_the_very_names_and_levels(dialect):
    names, levels = [NAMES[0], NAMES[3].replace("\n", " ")], LEVELS[:4]
    table = pa.table([pa.array(levels), np.arange(4.0)], names)
    model = LocalKMeans(k=4, categoricalCols=names[:1]).fit(table)
    (parsed,) = sqlglot.parse(model.toSQL('Shop."My Table"', dialect), dialect)
    assert {one.name for one in parsed.find_all(exp.Column)} == {"*", *names}
    assert {one.name for one in parsed.find_all(exp.Literal) if one.is_string} == set(levels)
    schema = {"postgres": "shop", "snowflake": "SHOP"}.get(dialect, "Shop")
    assert [part.name for part in parsed.find(exp.Table).parts] == [schema, "My Table"]


@pytest.mark.parametrize(
    ("rows", "params", "arguments", "words"),
    [
        (np.eye(80), {"k": 80}, ["t"], "6,400 terms, and the limit is 5,000"),
        (pd.DataFrame({"x" * 600_000: [0, 1]}), {}, ["t"], "bytes, and the limit is 1,000,000"),
        (np.eye(2), {}, ["t", "postgresql"], "Did you mean 'postgres'"),
        (np.eye(2), {}, [" "], "name of a table"),
        (np.eye(2), {}, ["${x}"], "cannot hold the name"),
        (np.eye(2), {}, ["a\\", "bigquery"], "cannot hold the name"),
        (np.eye(2), {}, ["\udcff"], "not valid Unicode"),
    ],
)
def test_what_it_cannot_write_is_refused(rows, params, arguments, words):
    with pytest.raises(ParamError, match=words):
        LocalKMeans(searchEffort=0.1, **params).fit(rows).toSQL(*arguments)


def test_a_model_with_groups_is_refused():
    with pytest.raises(ParamError, match="one group's"):
        LocalModel.load(ROOT / "tests/fixtures/format-3/model").toSQL("t")


def test_sqlite_takes_no_text_for_a_zero():
    model = LocalKMeans().fit(pa.table({"x": [0.0, 0.0, 9.0]}))
    cells = pa.table({"x": ["", "n/a", "9.0", " 1", "1e2"]})
    _, rows = databases.on_sqlite("t", cells, model.toSQL("t", "sqlite"))
    assert [row[-1] for row in rows] == [None, None, 1, 0, 1]


def test_a_level_that_sqlite_would_spell_otherwise_is_refused():
    model = LocalKMeans(categoricalCols=["c"]).fit(pa.table({"c": [1 / 3, 2.0]}))
    with pytest.raises(ParamError, match="over 15 digits"):
        model.toSQL("t", "sqlite")
