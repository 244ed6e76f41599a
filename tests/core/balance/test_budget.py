"""Inputs on which an exact search for prices would take many minutes."""

import numpy as np
import pytest

from kmpp_spark.core.balance import budget, flow
from tests.core.balance.loads import fit_and_warning, heaviest_of, loads_of, repeated


@pytest.fixture
def searches(monkeypatch):
    """The arcs of each search for shortest paths, which is where the time would go."""
    arcs, search = [], flow.shortest_paths

    def counted(tails, *more):
        arcs.append(len(tails))
        assert sum(arcs) < 2e8
        return search(tails, *more)

    monkeypatch.setattr(flow, "shortest_paths", counted)
    return arcs


def test_thousands_of_small_clusters_come_near_their_limit_and_name_what_is_left(searches):
    rows = repeated(16_000, 5000, seed=20)
    rows[:14] = 0.5
    found, warning = fit_and_warning(rows, k=2048, max_imbalance=1.5, search_effort=0.3)
    avoidable = np.maximum(loads_of(found, rows) - 12, 0).sum() - 2
    assert avoidable < 0.01 * len(rows)
    # Whether the budget suffices at this size turns on rounding, and so on the CPU.
    assert ("used up its budget" in warning) == (avoidable > 0)
    assert "Equal rows always share a cluster, and one set of them there has 14 rows" in warning
    assert searches


@pytest.mark.parametrize("power", [None, 4])
def test_fixed_centers_get_equal_loads_though_a_clump_must_go_to_far_clusters(power, searches):
    random = np.random.default_rng(21)
    rows, weights = random.lognormal(0, 1, (9000, 3)), power and random.random(9000) ** power
    found, warning = fit_and_warning(rows, weights, k=300, max_iter=0, max_imbalance=1)
    loads = loads_of(found, rows, weights)
    assert (loads <= loads.mean() + (heaviest_of(found, rows, weights) if power else 0)).all()
    assert bool(warning) == bool(power)
    assert sum(searches) < 3e7


def test_a_search_ends_with_its_budget_says_so_and_gets_more_by_effort(monkeypatch, searches):
    for name, work in {"_LEAST": 3e6, "_FOR_A_ROW": 0, "_FOR_AN_ITEM_AND_CLUSTER": 0}.items():
        monkeypatch.setattr(budget, name, work)
    rows = np.random.default_rng(22).lognormal(0, 1, (2000, 3))
    options = {"centers": rows[:50] ** 2, "k": 50, "max_iter": 0, "max_imbalance": 1}
    found, warning = fit_and_warning(rows, **options)
    assert len(searches) < 10
    assert loads_of(found, rows).max() > 40
    assert "used up its budget of work, which `searchEffort` raises" in warning
    assert "Equal rows" not in warning
    found, warning = fit_and_warning(rows, search_effort=1000, **options)
    assert (found.sizes, warning) == ([40] * 50, "")
