import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from kmpp_spark import DataError, KMeans, KMeansModel, ParamError
from kmpp_spark.vectors import duplicates

pytestmark = pytest.mark.portable


def table(spark, ids, rows, kind="long"):
    records = list(zip(ids, np.asarray(rows, float).tolist(), strict=True))
    return spark.createDataFrame(records, f"`my id` {kind}, features array<double>")


def expected(ids, is_near):
    groups = pd.Series(ids).groupby(connected_components(is_near)[1])
    pairs = zip(ids, groups.transform("min"), groups.transform("size"), strict=True)
    return {own: least for own, least, size in pairs if size > 1}


def found(result):
    assert result.columns == ["my id", "duplicate_of"]
    rows = result.collect()
    assert len(rows) == len(dict(rows))
    return dict(rows)


@pytest.mark.parametrize(
    ("params", "distance", "kind"),
    [({"standardize": True}, 0.25, "long"), ({"distanceMeasure": "cosine"}, 0.002, "string")],
)
def test_the_groups_are_those_of_a_brute_force(spark, params, distance, kind):
    random = np.random.default_rng(0)
    rows = random.standard_normal((400, 3)) * [1, 2, 3]
    rows[-20:] = rows[:20]
    ids = [f"é{n}" if kind == "string" else n + 2**60 for n in random.permutation(401).tolist()]
    frame = table(spark, ids, [*rows, [np.nan] * 3], kind)
    model = KMeans(k=4, handleInvalid="skip", searchEffort=0.1, **params).fit(frame)
    table_of_distances = (
        cdist(*[rows / rows.std(axis=0)] * 2) if kind == "long" else cdist(rows, rows, "cosine")
    )
    wanted = expected(ids[:400], table_of_distances <= distance)
    assert 100 < len(wanted) < 350
    assert found(model.duplicates(frame, "my id", distance, numNearest=9)) == wanted


def test_a_pair_across_a_border_needs_two_nearest_and_the_very_distance_counts(spark):
    model = KMeansModel.fromCenters([[-5, 0, 0], [5, 0, 0]])
    frame = table(spark, [7, 3, 5], [[-0.5, 0, 0], [0.5, 1, 1], [9, 9, 9]], "int")
    assert found(model.duplicates(frame, "my id", 3**0.5)) == {7: 3, 3: 3}
    nothing = model.duplicates(frame, "my id", 3**0.5, numNearest=1)
    assert (found(nothing), nothing.dtypes) == ({}, [("my id", "int"), ("duplicate_of", "int")])


def test_long_chains_are_joined_on_the_executors(spark, monkeypatch):
    monkeypatch.setattr(duplicates, "_DRIVER_LINKS", 8)
    rows = np.append(np.arange(60), np.arange(100, 130))[:, None]
    ids = np.random.default_rng(0).permutation(90).tolist()
    result = KMeansModel.fromCenters(rows[::3] + 0.2).duplicates(
        table(spark, ids, rows), "my id", 1
    )
    assert result.storageLevel.useMemory
    assert found(result) == expected(ids, cdist(rows, rows) <= 1)
    result.unpersist()


@pytest.mark.jvm
def test_a_small_result_leaves_nothing_cached(spark):
    before = spark.sparkContext._jsc.getPersistentRDDs().size()
    result = KMeansModel.fromCenters([[0]]).duplicates(table(spark, [1, 2], [[4], [4]]), "my id", 0)
    assert (found(result), spark.sparkContext._jsc.getPersistentRDDs().size()) == (
        {1: 1, 2: 1},
        before,
    )


@pytest.mark.parametrize(
    ("ids", "row", "arguments", "error", "words"),
    [
        ([1, 1], 0, ("my id", 1), DataError, "'my id' is 1 in 2 rows"),
        ([1, None], 0, ("my id", 1), DataError, "'my id' is null in 1 row"),
        ([1, 2], np.inf, ("my id", 1), DataError, "Bad rows"),
        ([1, 2], 0, ("features", 1), DataError, "needs whole numbers, text or bytes"),
        ([1, 2], 0, ("id", 1), ParamError, "no column 'id', which `idCol` names"),
        ([1, 2], 0, ("my id", -1), ParamError, "`maxDistance` must be"),
        ([1, 2], 0, ("my id", np.nan), ParamError, "`maxDistance` must be"),
        ([1, 2], 0, ("my id", 1, 0), ParamError, "`numNearest` must be"),
    ],
)
def test_bad_input_gets_a_clear_message(spark, ids, row, arguments, error, words):
    with pytest.raises(error, match=words):
        KMeansModel.fromCenters([[0]]).duplicates(table(spark, ids, [[0], [row]]), *arguments)
