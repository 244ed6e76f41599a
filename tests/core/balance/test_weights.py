import numpy as np
import pytest

from kmpp_spark.core.balance import budget
from kmpp_spark.report.facts import of_limits
from tests.core.balance.loads import fit_and_warning, heaviest_of, loads_of


@pytest.mark.parametrize("options", [{}, {"cuts": (7,), "sample_size": 10}, {"restarts": 2}])
def test_a_heavy_row_loosens_no_limit_but_that_of_its_own_cluster(options):
    rows, weights = np.c_[[*range(24), 300, 500.0]], np.array([5.0] * 24 + [70, 5])
    found, warning = fit_and_warning(rows, weights, k=3, max_cluster_size=70, **options)
    loads = loads_of(found, rows, weights)
    assert (loads <= 70 + heaviest_of(found, rows, weights)).all()
    assert loads[found.clustering.labels(rows[:24])].max() <= 75
    assert of_limits(found.balance)["met"]
    assert ("more than a weight of 70" in warning) == (loads.max() > 70)


@pytest.mark.parametrize("seed", range(16))
def test_each_cluster_is_within_its_own_heaviest_row_and_any_excess_is_told(seed):
    random = np.random.default_rng(seed)
    rows, weights = random.lognormal(0, 0.8, (400, 3)), random.pareto([3, 1.2][seed % 2], 400)
    weights[:20], mean = 0, weights[20:].sum() / 7
    room = [0, 0.1][seed // 8]
    limits = {"max_imbalance": 1 + room, "min_cluster_size": (1 - room) * mean * (seed % 2 == 0)}
    found, warning = fit_and_warning(rows, weights, k=7, search_effort=0.1, **limits)
    loads = loads_of(found, rows, weights)
    beyond = np.maximum(loads - (1 + room) * mean, limits["min_cluster_size"] - loads)
    assert (beyond <= heaviest_of(found, rows, weights)).all()
    assert ("met only to within each cluster's heaviest row" in warning) == (beyond.max() > 1e-9)
    assert of_limits(found.balance)["tolerance"] == weights.max()


def test_a_row_that_is_too_heavy_by_itself_needs_no_prices():
    rows, weights = np.c_[[0, 1, 10, 11, 50.0]], np.array([1, 1, 1, 1, 9.0])
    found, warning = fit_and_warning(rows, weights, k=3, max_cluster_size=5)
    assert found.clustering.prices is None
    assert "by up to a weight of 4 (cluster 2). A row's weight is never divided" in warning


def test_a_heavy_row_elsewhere_does_not_make_a_miss_count_as_met(monkeypatch):
    monkeypatch.setattr(budget.Budget, "of", lambda *_: budget.Budget(0))
    rows, weights = np.c_[[*range(12), 100, 200.0]], np.array([1.0] * 12 + [8, 1])
    found, warning = fit_and_warning(rows, weights, k=3, max_cluster_size=8, max_iter=0)
    assert sorted(loads_of(found, rows, weights)) == [1, 8, 12]
    assert not of_limits(found.balance)["met"]
    assert "are not met" in warning


def test_previous_clusters_that_stay_empty_count_towards_the_limits():
    rows, previous = np.c_[[0, 10.0]], np.c_[[0, 5, 10.0]]
    found, warning = fit_and_warning(rows, [4, 2], previous=previous, k=3, max_cluster_size=3)
    assert found.balance.loads.tolist() == found.balance.heaviest.tolist() == [4, 0, 2]
    assert "1 of the 3 clusters holds more than a weight of 3" in warning
