import numpy as np
import pytest

from kmpp_spark.core.history.distances import Distances
from tests.data import fit_rows, squared, updated


def scores(fitted, rows):
    return fitted.history.distances.share_nearer(squared(rows, fitted.clustering.centers).min(1))


def test_a_score_is_the_share_that_lies_strictly_nearer():
    values = np.concatenate([np.zeros(300), np.full(300, 2.0), np.linspace(3, 7, 400)])
    found = Distances.of(values, np.ones(1000)).share_nearer(np.array([0, 2, 2.5, 5, 7]))
    assert found == pytest.approx([0, 0.3, 0.6, 0.8, 1], abs=0.025)
    heavy = Distances.of(np.linspace(0, 1, 1000), np.repeat([3.0, 1], 500))
    assert heavy.share_nearer(np.array([0.5])) == pytest.approx(0.75, abs=0.01)


def test_outliers_keep_their_order_below_1():
    found = Distances.of(np.arange(100.0), np.ones(100)).share_nearer(
        np.array([99, 1e3, 1e6, np.nan])
    )
    assert 0.98 < found[0] < found[1] < found[2] < 1
    assert np.isnan(found[3])


def test_scores_allow_for_the_optimism_of_few_rows():
    # In many dimensions distances vary so little that 3% on each would put 10% of rows in the tail.
    rows = np.random.default_rng(0).standard_normal((3500, 1000))
    found = scores(fit_rows(rows[:1500], k=20, search_effort=0.1), rows[1500:])
    assert 0.004 < np.mean(found > 0.99) < 0.025
    assert np.median(found) == pytest.approx(0.5, abs=0.06)


def test_a_row_that_is_alone_counts_at_its_distance_to_the_next_center():
    usual = fit_rows([[0.0], [1], [2], [100]], k=2, search_effort=0.1).history.distances
    assert usual.squared[-1] == pytest.approx(99**2)


@pytest.mark.parametrize(("count", "decay"), [(400, 1), (400, 0.7), (20, 1), (20, 0.98)])
def test_scores_stay_true_over_many_updates(count, decay):
    random = np.random.default_rng(0)
    fitted = fit_rows(random.normal(size=(2000, 3)), k=8, search_effort=0.1)
    for _ in range(60):
        fitted = updated(fitted, random.normal(size=(count, 3)), decay=decay).fit
    found = scores(fitted, random.normal(size=(20_000, 3)))
    assert 0.005 < np.mean(found > 0.99) < 0.02
    assert np.median(found) == pytest.approx(0.5, abs=0.04)


def test_earlier_distances_follow_a_center_that_moves():
    rows = np.random.default_rng(0).normal(np.repeat([[0.0], [20]], 2000, axis=0))
    fitted = updated(fit_rows(rows[:2000], k=1), rows[2000:]).fit
    assert np.median(scores(fitted, rows)) == pytest.approx(0.5, abs=0.05)
