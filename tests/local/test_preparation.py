"""Logarithms and weights inside the model, against a table that was prepared by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from kmpp_spark import LocalKMeans, LocalModel, ParamError, PreviousModelWarning
from tests.data import amounts, by_hand, signed_log, squared

QUICK = {"k": 3, "searchEffort": 0.1}
TABLE = amounts(60, seed=0)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    logs=st.lists(st.sampled_from("abc"), unique=True),
    weights=st.dictionaries(st.sampled_from("abc"), st.sampled_from([0.01, 0.5, 1, 30])),
    standardize=st.booleans(),
    measure=st.sampled_from(["euclidean", "cosine"]),
)
def test_it_equals_a_table_prepared_by_hand(seed, logs, weights, standardize, measure):
    table, params = amounts(80, seed, gaps=0.05), {**QUICK, "distanceMeasure": measure}
    prepared = by_hand(table, logs, weights, standardize)
    theirs = LocalKMeans(**params).fit(prepared)
    params |= {"standardize": standardize, "handleInvalid": "mean"}
    ours = LocalKMeans(logCols=logs, featureWeights=weights, **params).fit(table)
    assert ours.predict(table).tolist() == theirs.predict(prepared).tolist()
    np.testing.assert_allclose(ours.distances(table), theirs.distances(prepared), atol=1e-9)


def test_centers_are_in_the_inputs_units():
    table = pd.DataFrame({"spend": [-9.0, -999, 9, 999], "visits": [1.0, 3, 500, 700]})
    params = {"logCols": ["SPEND"], "featureWeights": {"visits": 4}, "standardize": True}
    np.testing.assert_allclose(LocalKMeans(**params).fit(table).centers, [[-99, 2], [99, 600]])


def test_a_category_takes_a_weight():
    table = pd.DataFrame({"x": [0.0, 0, 3, 3], "plan": list("abab")})
    for weight, labels in ((1, [0, 0, 1, 1]), (100, [0, 1, 0, 1])):
        model = LocalKMeans(categoricalCols=["plan"], featureWeights={"plan": weight}).fit(table)
        assert pd.factorize(model.predict(table))[0].tolist() == labels
    np.testing.assert_allclose(np.sort(model.centers), [[0, 1, 1.5]] * 2)


def test_a_sparse_vector_is_one_column():
    rows = sparse.random(60, 40, 0.05, "csr", random_state=0) * 1e4
    ours = LocalKMeans(**QUICK, logCols=["features"]).fit(rows)
    theirs = LocalKMeans(**QUICK).fit(rows.log1p())
    np.testing.assert_allclose(signed_log(ours.centers), theirs.centers)
    np.testing.assert_allclose(ours.distances(rows), theirs.distances(rows.log1p()))


def test_it_is_saved_and_a_later_fit_notices_its_loss(tmp_path):
    model = LocalKMeans(**QUICK, logCols=["a"], featureWeights={"b": 1e-4}).fit(TABLE)
    model.save(tmp_path / "model")
    loaded = LocalModel.load(tmp_path / "model")
    assert loaded.distances(TABLE).tolist() == model.distances(TABLE).tolist()
    with pytest.warns(PreviousModelWarning, match="logCols"):
        LocalKMeans(previousModel=loaded, featureWeights={"b": 1e-4}).fit(TABLE)


def test_a_later_fit_notices_the_loss_of_trimming():
    with pytest.warns(PreviousModelWarning, match="`trim` was 0.1 and is now off"):
        LocalKMeans(previousModel=LocalKMeans(**QUICK, trim=0.1).fit(TABLE)).fit(TABLE)


def test_a_direction_stays_finite_under_the_least_weights():
    params = {"logCols": list("abc"), "featureWeights": dict.fromkeys("abc", 1e-6)}
    model = LocalKMeans(**QUICK, distanceMeasure="cosine", **params).fit(TABLE)
    np.testing.assert_allclose(model.distances(model.centers), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"logCols": ["z"]}, "'z', which is no feature"),
        ({"logCols": ["a", "A"]}, "more than once"),
        ({"logCols": ["a"], "categoricalCols": ["a"]}, "'a' is a category"),
        ({"featureWeights": {"z": 2}}, "'z', which is no feature"),
        *(({"featureWeights": {"a": bad}}, "featureWeights") for bad in (0, -1, np.nan, 1e9, "x")),
        ({"featureWeights": [1, 2, 3]}, "dict of names"),
        (
            {"featureWeights": {"a": 2}, "objective": "k-center", "distanceMeasure": "manhattan"},
            "squared distance",
        ),
    ],
)
def test_a_bad_preparation_is_refused(params, words):
    with pytest.raises(ParamError, match=words):
        LocalKMeans(**params).fit(TABLE)


def test_confidence_is_by_the_two_nearest_centers():
    model = LocalKMeans(**QUICK, handleInvalid="skip").fit(TABLE)
    first, second, _ = np.sqrt(np.sort(squared(TABLE, model.centers))).T
    np.testing.assert_allclose(model.confidence(TABLE), 1 - first / second, atol=1e-12)
    assert np.isnan(model.confidence([[np.nan, 0, 0]])).all()
    assert LocalKMeans(k=1).fit(TABLE).confidence(TABLE).tolist() == [1] * 60
