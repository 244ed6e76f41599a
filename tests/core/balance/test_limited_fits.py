import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from kmpp_spark import ParamError, SizeLimitWarning
from kmpp_spark.core.balance import steps
from kmpp_spark.core.balance.choosing import Choosing
from kmpp_spark.core.balance.menu import Menu
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.choosing_k.sweep import check_sweep
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.rows import Block
from kmpp_spark.core.settings import Settings
from kmpp_spark.report.facts import of_limits
from tests.core.balance.loads import fit_and_warning, loads_of
from tests.data import Keeper, blobs, fit_rows, in_memory, squared

pytestmark = pytest.mark.filterwarnings("error::kmpp_spark.SizeLimitWarning")


def skewed(count, width=3, seed=0):
    return np.random.default_rng(seed).lognormal(0, 0.8, (count, width))


def transport_cost(distances, least, most):
    count, k = distances.shape
    sizes = sparse.kron(np.ones((1, count)), sparse.eye(k))
    once = sparse.kron(sparse.eye(count), np.ones((1, k)))
    bounds = np.repeat([most, -least], k)
    return linprog(
        distances.ravel(), sparse.vstack([sizes, -sizes]), bounds, once, np.ones(count)
    ).fun


@pytest.mark.parametrize("seed", range(60))
def test_labels_for_given_centers_cost_what_an_exact_transport_does(seed):
    random = np.random.default_rng(seed)
    k, width = int(random.integers(2, 16)), int(random.integers(1, 6))
    count = int(random.integers(k, 150))
    rows = skewed(count, width, seed) + 20 * random.integers(1 + seed % 3, size=(count, 1))
    centers = rows[random.choice(count, k)] + random.standard_normal((k, width))
    least = max(0, count // k - int(random.choice([0, 1, count])))
    most = -(-count // k) + int(random.choice([0, 2, count]))
    limits = {"min_cluster_size": least, "max_cluster_size": most, "local_search": seed % 2 == 0}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only")
        found = fit_rows(rows, cuts=(count // 2,), centers=centers, k=k, max_iter=0, **limits)
    loads = loads_of(found, rows)
    assert least <= loads.min() <= loads.max() <= most
    assert np.array_equal(found.clustering.centers, centers)
    assert found.cost == pytest.approx(
        transport_cost(squared(rows, centers), least, most), rel=1e-8
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"distance_measure": "cosine"},
        {"restarts": 2},
        {"sample_size": 500},
        {"local_search": False},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_sizes_are_equal_though_the_driver_sees_few_rows(options, monkeypatch):
    monkeypatch.setattr(steps, "_LEAST_ITEMS", 1)
    rows, options = skewed(6003), {"k": 8, "search_effort": 0.2, **options}
    found = fit_rows(rows, cuts=(2000, 2001), max_imbalance=1, min_cluster_size=750, **options)
    assert sorted(loads_of(found, rows)) == [750] * 5 + [751] * 3
    assert found.balance.free_cost == fit_rows(rows, cuts=(2000, 2001), **options).cost < found.cost


def test_what_a_pass_returns_does_not_grow_with_the_rows(monkeypatch):
    seen, cleared = [], steps.cleared
    monkeypatch.setattr(steps, "_LEAST_ITEMS", 2000)
    monkeypatch.setattr(
        steps, "cleared", lambda one, n: seen.append(len(one.choices.weights)) or cleared(one, n)
    )
    found = fit_rows(skewed(100_000), k=10, max_imbalance=1, sample_size=2000, search_effort=0.2)
    assert found.sizes == [10_000] * 10
    assert 1000 < max(seen) < 3000


def test_a_cluster_whose_plan_was_off_sends_more_of_its_rows():
    rows = Block(np.random.default_rng(0).random((20_000, 2)))
    menu = Menu.of(CenterIndex(rows.rows[:20], prices=np.zeros(20)))

    def sent(attention):
        tally, choices, _ = Choosing(menu, 2000, len(rows), attention).measure(rows, (0, 0))
        return np.count_nonzero(choices.clusters[0] == 0) / tally.sizes[0]

    assert sent(np.append(21.0, np.ones(19))) > 3 * sent(np.ones(20))


def test_sparse_rows():
    rows = sparse.csr_array(sparse.random(600, 80, 0.08, random_state=0))
    assert (
        loads_of(fit_rows(rows, k=6, max_imbalance=1, search_effort=0.1), rows).tolist()
        == [100] * 6
    )


@pytest.mark.parametrize("seed", range(8))
def test_repeated_rows_and_a_grid_of_ties_still_meet_the_limits(seed):
    grid = np.mgrid[:20, :20].reshape(2, -1).T ** [1, 1.2]
    rows = np.concatenate([grid, grid[np.random.default_rng(seed).choice(400, 100)]])
    found = fit_rows(rows, k=5, seed=seed, max_imbalance=1, search_effort=0.1)
    assert loads_of(found, rows).tolist() == [100] * 5


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 25, 77])
def test_heavy_repeats_leave_room_at_their_borders(seed, monkeypatch):
    monkeypatch.setattr(steps, "_LEAST_ITEMS", 1)
    rows = np.round(4 * skewed(20_000, seed=seed))
    found = fit_rows(rows, k=16, max_imbalance=1.02, sample_size=2000, search_effort=0.1)
    assert loads_of(found, rows).max() <= 1275


def test_equal_rows_stay_together_and_the_miss_is_told():
    rows = np.concatenate([np.full((50, 3), -3.0), skewed(70)])
    with pytest.warns(
        SizeLimitWarning, match="1 of the 4 clusters holds more than 30 rows, by up to 20"
    ):
        found = fit_rows(rows, k=4, max_cluster_size=30)
    loads, told = loads_of(found, rows), of_limits(found.balance)
    assert loads[0] == 50
    assert loads[1:].max() <= 30
    assert (told["met"], told["over"], told["under"], told["largest"]) == (False, 20, 0, 50)


def test_a_tie_between_fixed_centers_is_told():
    rows = np.array([[0.0, 1], [0, -1], [-5, 0], [5, 0]])
    with pytest.warns(SizeLimitWarning, match="more than 2 rows, by up to 1 row"):
        fit_rows(rows, centers=[[-1, 0], [1, 0]], max_iter=0, max_imbalance=1)


def test_limits_that_are_met_anyway_leave_the_fit_as_it_is():
    rows, _ = blobs(300, 2, 3, spread=30)
    found, free = fit_rows(rows, k=3, max_imbalance=1.5), fit_rows(rows, k=3)
    assert (found.clustering.prices, found.cost_history) == (None, free.cost_history)
    assert of_limits(found.balance)["cost_without_limits"] == free.cost


def test_centers_go_where_the_rows_are():
    """A free fit gives each far blob a center of its own, and the dense one a single center."""
    random = np.random.default_rng(0)
    far = np.repeat([[100, 0], [100, 30], [100, 60], [100, 90]], 25, axis=0)
    rows = random.standard_normal((500, 2)) + np.concatenate([np.zeros((400, 2)), far])
    found = fit_rows(rows, k=5, max_imbalance=1)
    assert len(set(found.clustering.labels(rows[400:]))) == 1


def test_tight_clumps_far_apart_are_shared_out():
    """The least change of a price sends a whole clump elsewhere."""
    rows, _ = blobs(2400, 6, 10, spread=300)
    assert (
        loads_of(fit_rows(rows, k=24, max_imbalance=1, search_effort=0.1), rows).tolist()
        == [100] * 24
    )


def test_a_far_outlier():
    def largest_and_warning(outlier):
        rows = np.append(np.random.default_rng(0).standard_normal(1000), outlier)[:, None]
        found, warning = fit_and_warning(rows, k=3, max_imbalance=1.3, search_effort=0.1)
        return loads_of(found, rows).max(), warning

    assert largest_and_warning(1e5) == (434, "")
    # Beside prices of this size, the other rows' distances may be lost in rounding.
    for outlier in (9999999999, 1e20):
        largest, warning = largest_and_warning(outlier)
        assert ("more than 434 rows" in warning) == (largest > 434)


@pytest.mark.parametrize("seed", range(4))
def test_rows_reach_a_remote_cluster_among_nine(seed):
    """With nine, one of a row's options is mere padding."""
    rows = np.concatenate([skewed(200, seed=seed), 50 + skewed(3)])
    centers = rows[[*range(8), -1]] + 0.01
    found = fit_rows(rows, centers=centers, k=9, max_iter=0, min_cluster_size=20)
    assert found.cost == pytest.approx(transport_cost(squared(rows, centers), 20, 203), rel=1e-8)


def test_a_given_center_with_no_rows_is_put_to_use():
    rows = skewed(1000)
    found = fit_rows(rows, centers=[*rows[:3], [1e4] * 3], k=4, max_imbalance=1.5)
    assert 0 < min(found.sizes) <= max(found.sizes) <= 375


def test_few_new_rows_can_be_both_over_and_under():
    told = SizeLimits(150, 25).breach(np.array([20, 25, 25, 30]))
    assert "1 of the 4 clusters holds more than 25 rows, by up to 5 rows" in told
    assert "4 of the 4 clusters hold less than 150 rows, by up to 130 rows" in told


def test_ids_stay_after_a_previous_fit():
    rows, later = skewed(2000), skewed(2000, seed=1)
    first = fit_rows(rows, k=6, max_imbalance=1.02, search_effort=0.2)
    start = Start(previous=first.clustering.centers, previous_prices=first.clustering.prices)
    second = fit(in_memory(later), Settings(k=6, max_imbalance=1.02), start)
    assert loads_of(second, later).max() <= 340
    assert np.mean(first.clustering.labels(later) == second.clustering.labels(later)) > 0.8


def test_a_fit_goes_on_from_any_of_its_steps():
    data, keeper = in_memory(skewed(3000)), Keeper()
    settings = Settings(k=5, max_imbalance=1.1, sample_size=300, search_effort=0.3)
    whole = fit(data, settings, observer=keeper)
    assert keeper.positions[0].prices is None
    assert keeper.positions[-1].prices is not None
    for position in keeper.positions:
        again = fit(data, settings, observer=Keeper(position))
        assert (again.cost, again.balance.free_cost) == (whole.cost, whole.balance.free_cost)


def test_the_cap_is_that_of_the_number_as_written():
    assert fit_rows(skewed(100), k=10, max_imbalance=1.1, max_iter=0).balance.limits.most == 11


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_cluster_size": 3.9}, "3 clusters of at most 3 rows hold 9 rows, but there are 10"),
        ({"min_cluster_size": 3.1}, "3 clusters of at least 4 rows need 12 rows, but there are 10"),
        (
            {"min_cluster_size": 5, "max_cluster_size": 4},
            "is 5, above the `maxClusterSize` of 4",
        ),
        (
            {"max_cluster_size": 6, "weights": [2] * 10},
            "a weight of 18, but the rows have a weight of 20",
        ),
        ({"max_imbalance": 0.9}, "at least 1"),
        ({"max_imbalance": 2, "objective": "k-median"}, "`maxImbalance` .* `objective=k-median`"),
        ({"min_cluster_size": 1, "refinement": "ball"}, "`minClusterSize` .* `refinement=ball`"),
    ],
)
def test_limits_that_cannot_work_are_refused(options, words):
    with pytest.raises(ParamError, match=words):
        fit_rows(skewed(10), k=3, **options)


def test_a_sweep_is_refused():
    with pytest.raises(ParamError, match="sweep does not go with `maxClusterSize`"):
        check_sweep(Settings(max_cluster_size=9), [2, 3])
