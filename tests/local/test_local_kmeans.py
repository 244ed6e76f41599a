import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.cluster import KMeans

from kmpp_spark import DataError, FewerClustersWarning, LocalKMeans, LocalModel, ParamError
from kmpp_spark.core.search import points
from tests.data import blobs, cost_of, fit_rows, gapless, public_rows, same_rows, squared
from tests.processes import run

ROWS, PLANTED = blobs(300, 3, 4)
TABLE = pd.DataFrame(ROWS, columns=["a", "b", "c"])


@pytest.mark.parametrize(
    "rows",
    [
        *(ROWS, ROWS.tolist(), np.asfortranarray(ROWS), sparse.coo_matrix(ROWS)),
        *(
            TABLE,
            pd.DataFrame(ROWS),
            pa.table(TABLE),
            pd.DataFrame({"id": 1, "features": list(ROWS)}),
        ),
    ],
    ids=lambda rows: type(rows).__name__,
)
def test_rows_of_every_form(rows):
    model = LocalKMeans(k=4).fit(rows)
    same_rows(model.centers, [ROWS[n::4].mean(axis=0) for n in range(4)])
    assert model.predict(rows).tolist() == squared(ROWS, model.centers).argmin(axis=1).tolist()


def test_a_tables_names_stay_with_the_model():
    model = LocalKMeans(k=4, weightCol="w").fit(TABLE.assign(w=np.arange(300)))
    assert model.feature_names == ["a", "b", "c"]
    assert model.predict(TABLE[["c", "a", "b"]]).tolist() == model.predict(ROWS).tolist()
    means = [np.average(ROWS[n::4], 0, np.arange(n, 300, 4)) for n in range(4)]
    same_rows(model.centers, means)
    same_rows(LocalKMeans(k=4).fit(ROWS, np.arange(300)).centers, means)


@pytest.mark.parametrize(
    ("params", "table", "names"),
    [
        ({"weightCol": "w"}, TABLE.assign(W=1), "abc"),
        ({"weightCol": "w"}, pd.DataFrame(ROWS).assign(w=1), "012"),
        ({"categoricalCols": ["D"]}, TABLE.assign(d=1), "abcD"),
        (
            {},
            pa.Table.from_pandas(TABLE[TABLE.a > TABLE.a.median()].sample(frac=1, random_state=0)),
            "abc",
        ),
    ],
)
def test_no_weight_category_or_index_is_taken_for_a_number(params, table, names):
    assert LocalKMeans(**params).fit(table).feature_names == list(names)


def test_a_column_of_vectors_may_have_bad_ones_and_passes_on_its_name():
    table = pd.DataFrame({"emb": [*ROWS, None, [1.0]], "id": 0})
    model = LocalKMeans(k=4, featuresCol="emb", handleInvalid="skip").fit(table)
    assert model.predict(table).tolist() == [*model.predict(ROWS), -1, -1]
    with pytest.raises(DataError, match="no vector of length 3 in 2 rows"):
        LocalKMeans(previousModel=model).fit(table)


def test_scales_fills_levels_and_limits_are_saved(tmp_path):
    table = TABLE.assign(a=TABLE.a.mask(TABLE.index < 5) * 1000, plan=["x", "y", None] * 100)
    params = {"standardize": True, "handleInvalid": "mean", "maxImbalance": 1}
    model = LocalKMeans(k=5, categoricalCols=["plan"], **params).fit(table)
    model.save(tmp_path / "model")
    loaded = LocalModel.load(tmp_path / "model")
    assert loaded.levels == {"plan": ["x", "y", None]}
    assert np.bincount(loaded.predict(table)).tolist() == [60] * 5
    assert loaded.anomaly(table).tolist() == model.anomaly(table).tolist()
    assert loaded.distances(table).max() < 5
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.save(tmp_path / "model")
    LocalKMeans(k=2).fit(ROWS).save(tmp_path / "model", overwrite=True)
    assert len(LocalModel.load(tmp_path / "model").centers) == 2


def test_a_previous_model_passes_on_its_ids_its_k_and_its_names(tmp_path):
    first = LocalKMeans(k=4, initialCenters=PLANTED[::-1]).fit(TABLE)
    first.save(tmp_path / "first")
    for previous in (first, tmp_path / "first"):
        later = LocalKMeans(previousModel=previous).fit((TABLE + 0.1).assign(note="x"))
        assert later.centers == pytest.approx(first.centers + 0.1)


def test_bad_rows_can_be_skipped_and_an_order_can_be_ignored():
    rows = gapless(200, 3)
    estimator = LocalKMeans(k=9, handleInvalid="skip", layoutIndependent=True, maxIter=0)
    spoiled = np.vstack([rows[::-1], [np.nan, 0, 0]])
    assert np.array_equal(estimator.fit(spoiled).centers, estimator.fit(rows).centers)
    with pytest.warns(FewerClustersWarning):
        assert len(estimator.fit([[1], [1], [2]]).centers) == 2


@pytest.mark.parametrize(
    ("params", "given", "error", "words"),
    [
        ({"kk": 2}, [ROWS], TypeError, "no param 'kk'"),
        ({"k": "2"}, [ROWS], TypeError, "`k` has an invalid value"),
        ({"groupCols": ["a"]}, [TABLE], ParamError, "no param 'groupCols'"),
        ({}, [ROWS[:0]], DataError, "no rows"),
        ({}, [ROWS[:, 0]], DataError, r"reshape\(-1, 1\)"),
        ({}, [TABLE.assign(b=np.nan)], DataError, "column 'b' has a missing value"),
        ({}, [TABLE.assign(b="x")], DataError, "column 'b'"),
        ({}, [[1, 2, 3]], DataError, "one dimension"),
        ({}, [TABLE.assign(features=1.0)], DataError, "holds no vectors"),
        ({}, [TABLE.assign(day=pd.Timestamp(0))], DataError, "'day': times are no numbers"),
        ({"featuresCol": "emb"}, [TABLE], DataError, "lack the features 'emb'"),
        ({}, [ROWS, [1, 2]], DataError, "300 rows, but the weights"),
        ({}, [ROWS, -np.ones(300)], DataError, "weight that is negative"),
        ({"weightCol": "w"}, [ROWS], ParamError, "no names"),
        ({"featuresCols": ["a", "z"]}, [TABLE], DataError, "lack the features 'z'"),
    ],
)
def test_what_is_refused(params, given, error, words):
    with pytest.raises(error, match=words):
        LocalKMeans(**params).fit(*given)


def test_a_small_fit_does_a_fraction_of_the_full_search(monkeypatch):
    looks, spend = [], points.Points.spend
    monkeypatch.setattr(
        points.Points, "spend", lambda *a, **more: looks.append(1) or spend(*a, **more)
    )
    LocalKMeans(k=20).fit(rows := gapless(1000, 6))
    own = len(looks)
    fit_rows(rows, k=20)
    assert 2 * own < len(looks) - own


def test_it_beats_ten_restarts():
    rows = public_rows("spam")
    peer = KMeans(50, n_init=10, random_state=0).fit(rows)
    assert cost_of(rows, LocalKMeans(k=50).fit(rows).centers) < peer.inertia_


def test_it_imports_no_pyspark(tmp_path):
    script = (
        "import sys; sys.modules.update(pyspark=None)\n"
        "from kmpp_spark import LocalKMeans\n"
        "LocalKMeans(k=2).fit([[0], [1], [9]]).save(sys.argv[1])\n"
        "print(LocalKMeans(previousModel=sys.argv[1]).fit([[0], [8]]).centers.ravel().tolist())"
    )
    assert run(sys.executable, "-c", script, tmp_path / "model").stdout == "[0.0, 8.0]\n"
