import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from kmpp_spark import DataError
from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.arrow.levels import Coder, LevelSurvey, from_python, in_order
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.rows import densify, is_sparse
from kmpp_spark.core.validation import Faults, Rules

NOON = dt.datetime(2024, 1, 31, 12, 30)


def levels_of(*batches):
    found = LevelSurvey([()]).scan([pa.record_batch([one], ["c"]) for one in batches], 0)
    return in_order("c", found.levels[0])


@pytest.mark.parametrize(
    ("level", "values"),
    [
        ("7", ["7", 7, 7.0, np.float32(7), np.int8(7), Decimal("7.00")]),
        ("100", [100, 1e2, Decimal("100")]),
        ("0", [0, -0.0, Decimal("0.000")]),
        ("0.1", [0.1, np.float32(0.1), Decimal("0.10")]),
        ("9007199254740993", [2**53 + 1, Decimal(2**53 + 1)]),
        ("true", [True, np.True_]),
        ("2024-01-31", [NOON.date(), pd.Timestamp("2024-01-31")]),
        ("2024-01-31T12:30", [NOON, pd.Timestamp("2024-01-31 13:30+01:00")]),
        ("00ff", [b"\x00\xff"]),
        ("", [""]),
        (None, [None, np.nan, pd.NA, pd.NaT]),
    ],
)
def test_a_level_outlasts_its_type(level, values):
    for value in values:
        assert levels_of(from_python([value], "c")) == (level,)
    assert Coder(["other", level]).codes(from_python(values, "c")).tolist() == [1] * len(values)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([7, 1.5, 2, None], [0, 1, -1, 5]),
        ([True, False], [2, -1]),
        ([NOON], [4]),
        (["1.5", "True", " x ", "X", "", "2024-01-31 12:30:00"], [1, 2, 3, -1, 5, 4]),
        (["07", " 007"], [-1, 0]),
        (pd.Series(["x", None], dtype="category"), [3, 5]),
    ],
)
def test_a_value_finds_the_level_that_another_reader_spelled(values, codes):
    coder = Coder(["007", "1.50", "TRUE", "x", "2024-01-31T12:30", None])
    assert coder.codes(from_python(values, "c")).tolist() == codes


def test_bytes_that_are_no_utf_8_stay_apart():
    values = pa.array([b"\xff", b"\xfe", b"\xff"]).view(pa.string())
    assert Coder(levels_of(values)).codes(values).tolist() == [1, 0, 1]


def test_the_limit_on_levels():
    batches = [pa.array(np.arange(start, start + 5000)) for start in range(0, 50_000, 5000)]
    assert len(levels_of(*batches[:2])) == 10_000
    with pytest.raises(DataError, match="Column 'c' has more than 10,000 levels"):
        levels_of(*batches[:2], pa.array([None], pa.int64()))
    # What a task holds of an id does not grow with its rows.
    found = LevelSurvey([()]).scan([pa.record_batch([one], ["c"]) for one in batches], 0)
    assert (found.rows, len(found.levels[0])) == (50_000, 15_000)


@pytest.mark.parametrize("count", [2, 40])
def test_rows_stay_sparse_among_many_levels(count):
    layout = Layout("scalars", ("x",), "w", Categories((tuple(map(str, range(count))),)))
    columns = [pa.array(one) for one in ([5.0, None, 0.0], [1, 0, 99], [1.0, 2.0, 3.0])]
    ((positions, block),) = decode(columns, layout, Rules("skip", False), Faults())
    assert (positions.tolist(), block.weights.tolist()) == ([0, 2], [1, 3])
    assert is_sparse(block.rows) == (count == 40)
    assert densify(block.rows).tolist() == [[5, 0, 1] + [0] * (count - 2), [0] * (count + 1)]
