import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from kmpp_spark import ParamError
from kmpp_spark.core.choosing_k.stability import adjusted_rand
from kmpp_spark.core.choosing_k.sweep import sweep
from kmpp_spark.core.settings import Settings
from tests.core.search.test_search import counting_passes
from tests.data import blobs, in_memory, public_rows


@pytest.mark.parametrize("clusters", [1, 2, 7])
def test_the_agreement_is_scikit_learns(clusters):
    random = np.random.default_rng(clusters)
    first = random.integers(clusters, size=200)
    second = np.where(random.random(200) < 0.3, random.integers(clusters, size=200), first)
    expected = adjusted_rand_score(first, second)
    assert adjusted_rand(first, second, np.full(200, 3.0)) == pytest.approx(expected)
    with_weightless = np.append(first, [0, 9]), np.append(second, [9, 0])
    assert adjusted_rand(*with_weightless, np.repeat([1.0, 0], [200, 2])) == pytest.approx(expected)


def test_resamples_add_a_score_and_no_pass():
    found, passes = [], []
    for resamples in (None, 3):
        trips = counting_passes(data := in_memory(blobs(3000, 8, 4)[0], cuts=(1000,)))
        found.append(sweep(data, Settings(sample_size=500), [3, 4, 12], resamples=resamples))
        passes.append(len(trips))
    plain, resampled = found
    assert passes[0] == passes[1]
    assert [row["stability"] > 0.99 for row in resampled.table][1:] == [True, False]
    assert (resampled.stable_k, plain.stable_k) == (4, None)
    assert [row | {"stability": None} for row in resampled.table] == [
        row | {"stability": None} for row in plain.table
    ]
    assert "stability" not in plain.table[0]


def test_a_round_cloud_has_no_stable_k():
    rows = np.random.default_rng(0).standard_normal((2000, 10))
    found = sweep(in_memory(rows), Settings(search_effort=0.1), [2, 4, 8], resamples=5)
    assert max(score.stability for score in found.scores) < 0.8
    assert found.stable_k is None
    assert "No k has stable clusters" in found.reason


def test_with_no_natural_k_the_largest_stable_one_is_named():
    rows = np.random.default_rng(0).random((2000, 1))
    found = sweep(in_memory(rows), Settings(search_effort=0.1), [2, 3, 4], resamples=3)
    assert not found.natural
    assert "The largest k with stable clusters is 4" in found.reason


@pytest.mark.statistical
@pytest.mark.parametrize(("name", "k"), [("s1", 15), ("unbalance", 8)])
def test_true_clusters_are_stable(name, k):
    found = sweep(in_memory(public_rows(name)), Settings(), [k, k + 1], resamples=5)
    assert found.scores[0].stability > 0.95


@pytest.mark.parametrize("resamples", [1, 0, 101, 2.5, True])
def test_a_bad_number_of_resamples_is_refused(resamples):
    with pytest.raises(ParamError, match="from 2 to 100"):
        sweep(in_memory([[0.0]]), Settings(), [2, 3], resamples=resamples)
