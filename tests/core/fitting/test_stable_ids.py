import numpy as np
import pytest

from kmpp_spark import FewerClustersWarning
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting import stable_ids
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.settings import Settings
from tests.data import Keeper, blobs, cost_of, fit_rows, in_memory


def around(*places):
    return np.array([[place + offset] for place in places for offset in (-1.0, 0, 1)])


def parents(found):
    return [ancestor and ancestor.cluster for ancestor in found.ancestors]


def test_ids_follow_the_centers_not_the_sizes():
    found = fit_rows(around(1, 52, 52, 100), k=3, previous=[[100], [0], [50]])
    assert found.clustering.centers.tolist() == [[100], [1], [52]]
    assert [ancestor.moved for ancestor in found.ancestors] == [0, 1, 2]


def test_a_larger_k_adds_ids_at_the_end():
    found = fit_rows(around(0, 50, 100, 200), k=4, previous=[[100], [0], [50]])
    assert found.clustering.centers.tolist() == [[100], [0], [50], [200]]
    assert parents(found) == [0, 1, 2, None]


def test_a_smaller_k_moves_only_the_ids_that_are_out_of_range():
    found = fit_rows(around(0, 50, 100), k=3, previous=[[0], [70], [50], [100]])
    assert found.clustering.centers.tolist() == [[0], [100], [50]]
    assert parents(found) == [0, 3, 2]


def test_a_center_that_jumps_does_not_shift_the_others_ids():
    found = fit_rows(around(20, 40, 90), k=3, previous=[[0], [20], [40]])
    assert found.clustering.centers.tolist() == [[90], [20], [40]]


def test_a_new_group_gets_a_center_even_with_the_same_k():
    rows, planted = blobs(1000, 2, 5, spread=40)
    stale = np.vstack([planted[:4], planted[0] + 0.5])
    assert fit_rows(rows, k=5, previous=stale).cost < cost_of(rows, planted)


def test_without_natural_clusters_a_new_day_moves_the_centers_little():
    first, second = np.random.default_rng(0).random((2, 20_000, 3))
    before = fit_rows(first, k=20).clustering
    after = fit_rows(second, k=20, seed=5, previous=before.centers).clustering
    assert np.mean(before.labels(second) == after.labels(second)) > 0.85


@pytest.mark.parametrize("options", [{}, {"local_search": False}, {"objective": "k-median"}])
def test_resuming_from_any_step_gives_the_same_result(options):
    # Wide and many enough that steps on border rows do not converge within five passes.
    data = in_memory(np.random.default_rng(0).random((10_000, 12)), cuts=(300,))
    settings, whole = Settings(k=6, sample_size=100, max_iter=5, tol=0, **options), Keeper()
    expected = fit(data, settings, observer=whole)
    assert len(whole.positions) == 5
    for steps, position in enumerate(whole.positions, 1):
        found = fit(data, settings, observer=(rest := Keeper(position)))
        assert len(rest.positions) == 5 - steps
        assert found.cost_history == expected.cost_history
        np.testing.assert_array_equal(found.clustering.centers, expected.clustering.centers)


def test_ids_are_matched_with_no_large_table_when_every_center_has_jumped(monkeypatch):
    sizes, pairwise = [], stable_ids.Pairwise
    monkeypatch.setattr(stable_ids, "_MOST_PAIRS", 400)
    monkeypatch.setattr(stable_ids, "Pairwise", lambda x: sizes.append(len(x)) or pairwise(x))
    previous = np.arange(200.0)[:, None]
    order, ancestors = stable_ids.inherit(Space(1), previous, previous + 1000)
    assert sorted(order) == [ancestor.cluster for ancestor in ancestors] == list(range(200))
    assert max(sizes) <= 20


@pytest.mark.parametrize(
    "options",
    [{}, {"local_search": False}, {"max_iter": 0}, {"objective": "k-center"}, {"max_imbalance": 9}],
)
@pytest.mark.parametrize("k", [20, 25])
def test_with_too_few_rows_the_other_clusters_keep_their_ids_and_centers(options, k):
    previous, seen = np.arange(40.0).reshape(20, 2) * 10, [3, 7, 8, 15, 19]
    with pytest.warns(FewerClustersWarning, match="forgets the earlier rows"):
        result = fit_rows(previous[seen] + 1, previous=previous, k=k, **options)
    expected = previous.copy()
    expected[seen] += 1
    np.testing.assert_array_equal(result.clustering.centers, expected)
    assert np.flatnonzero(result.sizes).tolist() == seen
    assert result.clustering.labels(expected[seen]).tolist() == seen


def test_too_few_rows_with_a_weight_are_told_as_that():
    with pytest.warns(FewerClustersWarning, match="distinct rows with a weight above 0 is 3"):
        fit_rows(np.arange(50.0)[:, None], [1] * 3 + [0] * 47, k=8)
