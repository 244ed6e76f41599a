from datetime import date, datetime, timezone
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from kmpp_spark.arrow import text_index
from kmpp_spark.arrow.groups import Keys


@pytest.mark.parametrize("hashes", ["usual", "all equal"])
@pytest.mark.parametrize("seed", range(4))
def test_rows_find_their_groups_as_in_a_dict(seed, hashes, monkeypatch):
    if hashes == "all equal":
        monkeypatch.setattr(text_index, "_hashes", lambda texts: np.zeros(len(texts), np.uint64))
    random = np.random.default_rng(seed)
    texts = [None, "", " ", "a", "a ", "a\0", "A", "1", "01", "1.0", "é" * 300, "é" * 299 + "e"]
    values = [texts, [None, *range(-20, 20), 2**62, 2**62 + 1], [None, True, False]][: 1 + seed]
    rows = [tuple(own[random.integers(len(own))] for own in values) for _ in range(600)]
    known = {key: group for group, key in enumerate(list(dict.fromkeys(rows))[::2])}
    kinds = pa.string(), pa.int64(), pa.bool_()
    keys, asked = (list(map(pa.array, zip(*some), kinds)) for some in (known, rows))  # noqa: B905
    found = Keys(keys).groups_of([column[3:] for column in asked])
    assert found.tolist() == [known.get(row, -1) for row in rows[3:]]


@pytest.mark.parametrize(
    ("known", "asked"),
    [
        ([5, None, 7], [7.0, np.nan, 7.5]),
        ([5, None, 7], ["7", None, "x"]),
        (["5", None, "7.0"], [7, None, 8]),
        ([1.5, None, 0.0], [-0.0, None, 2.0]),
        ([Decimal("1.50"), None, Decimal("7.00")], [7, None, 1]),
        ([date(2026, 1, 1), None, date(2026, 1, 2)], ["2026-01-02", None, "2026-01-03"]),
        (
            [date(2026, 1, 1), None, date(2026, 1, 2)],
            [
                datetime(2026, 1, 2, tzinfo=timezone.utc),
                None,
                datetime(2026, 1, 2, 1, tzinfo=timezone.utc),
            ],
        ),
    ],
)
def test_a_key_outlasts_a_change_of_type(known, asked):
    assert Keys([pa.array(known)]).groups_of([pa.array(asked)]).tolist() == [2, 1, -1]


def test_a_null_is_no_empty_text_and_a_double_finds_its_float():
    assert Keys([pa.array([""])]).groups_of([pa.array([None])]).tolist() == [-1]
    singles = pa.array([0.2, 0.1], pa.float32())
    assert Keys([singles]).groups_of([pa.array(singles.to_pylist())]).tolist() == [0, 1]


@pytest.mark.parametrize("kind", [pa.int8(), pa.int64(), pa.uint64()])
def test_integers_with_no_nulls_find_their_groups(kind):
    most = np.iinfo(kind.to_pandas_dtype()).max
    known = [(most - 1, "a"), (None, "a"), (3, "b"), (9, "a"), (3, "a"), (most - 2, "b")]
    asked = [(number, text) for number in (0, 3, 5, 9, most - 2, most - 1, most) for text in "ab"]
    keys, rows = ([*map(pa.array, zip(*some), (kind, None))] for some in (known, asked))  # noqa: B905
    found = Keys(keys).groups_of([column[1:] for column in rows])
    assert found.tolist() == [known.index(row) if row in known else -1 for row in asked[1:]]
    assert Keys([pa.array([None], kind)]).groups_of([pa.array([0], kind)]).tolist() == [-1]
