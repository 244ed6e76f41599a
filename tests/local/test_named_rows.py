"""Values that have names go by them, in whatever holds them."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import Row
from scipy import sparse

from kmpp_spark import DataError, KMeansModel
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space

CLUSTERING = Clustering(Space(2), np.array([[20.0, 0], [0, 20]]))
MODEL = KMeansModel(CLUSTERING).setFeaturesCols(["age", "net spend"])
LOCAL = MODEL.copy().setHandleInvalid("skip").toLocal()
# By position, this row would belong to cluster 1.
YOUNG = {"net spend": 1, "age": 21}
RESPELLED = {"note": "x", "Net\u3000Spend ": 1.0, "AGE": 21}


@pytest.mark.parametrize("values", [YOUNG, RESPELLED])
@pytest.mark.parametrize(
    "make",
    [dict, pd.Series, lambda row: Row(**row), lambda row: pd.DataFrame([row]).to_records()[0]],
)
def test_one_row(make, values):
    row = make(values)
    assert (MODEL.predict(row), *LOCAL.predict(row), *LOCAL.predict([row, row])) == (0, 0, 0, 0)


@pytest.mark.parametrize("values", [YOUNG, RESPELLED])
@pytest.mark.parametrize(
    "make",
    [
        *(list, pd.DataFrame, pa.Table.from_pylist, pa.RecordBatch.from_pylist),
        lambda rows: pd.DataFrame(rows).convert_dtypes(),
        lambda rows: pd.DataFrame(rows).to_records(),
        lambda rows: pd.concat({"": pd.DataFrame(rows)}, axis=1).swaplevel(axis=1),
    ],
)
def test_a_table_with_a_missing_value(make, values):
    assert LOCAL.predict(make([values, dict.fromkeys(values)])).tolist() == [0, -1]


def test_named_tuples_and_rows_in_differing_orders():
    local = KMeansModel(CLUSTERING).setFeaturesCols(["age", "spend"]).toLocal()
    rows = [namedtuple("Person", "spend age")(1, 21), {"age": 1, "spend": 21}]
    assert local.predict(rows).tolist() == [0, 1]


def test_values_with_no_known_name_go_by_position():
    assert [MODEL.predict(row) for row in (pd.Series([1, 21]), Row(_1=1, _2=21))] == [1, 1]
    table = pd.DataFrame({"age": [1], "net spend": [21]})
    for rows in (list(table.itertuples(index=False)), sparse.dok_matrix(table.to_numpy())):
        assert LOCAL.predict(rows).tolist() == [1]
    unnamed = KMeansModel(CLUSTERING).toLocal()
    assert unnamed.predict(pa.Table.from_pylist([YOUNG])).tolist() == [1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (pd.Series({"netspend": 2, "age": 1}), "lack the features 'net spend'. Did you mean"),
        ({"age": [1, 2], "net spend": [3, 4]}, "a dict is one row"),
        ({"a": 1, "b": 2}, "lack the features 'age'"),
        (pd.DataFrame([[1, 2, 3]], columns=["Age", "AGE", "net spend"]), "more than one column"),
        ([YOUNG, [1, 2]], "some have none"),
        ({"age": "old", "net spend": 1}, "not a table of numbers"),
    ],
)
def test_what_is_refused(rows, words):
    with pytest.raises(DataError, match=words):
        LOCAL.predict(rows)
