from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from kmpp_spark import ParamError
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement import cheapest_choice
from kmpp_spark.core.refinement.centroid_estimation import WidenedCellDraws, sample_sizes
from tests.data import blobs, chi_square, cost_of, fit_rows, in_memory, same_rows

MEDIAN = {"objective": "k-median"}


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_the_ball_step_by_hand(layout):
    # The centers are 12 apart, so each ball reaches 4. The rows 5 and 7 lie in neither.
    rows = layout(np.array([[-1.0], [4], [5], [7], [11], [15]]))
    found = fit_rows(rows, cuts=(2,), centers=[[0], [12]], refinement="ball")
    assert found.clustering.centers.tolist() == [[1.5], [13]]
    assert found.cost_history == [77, 63]
    assert found.converged


def test_an_empty_ball_keeps_its_center():
    found = fit_rows([[5.0], [13]], centers=[[0], [12]], refinement="ball")
    assert found.clustering.centers.tolist() == [[0], [13]]


def test_the_sample_sizes_are_the_papers():
    assert sample_sizes(0.01, 0.5) == (9, 4)
    assert sample_sizes(1 / 12, 1) == (8, 2)


def test_draws_come_by_weight_from_the_widened_cell():
    # With centers 0 and 8, the cell of 0 reaches to 5, and that of 8 down to 3.
    data = in_memory([[0.0], [2.9], [4.9], [5.1], [8]], [1, 2, 3, 4, 5], (1, 3))
    _, rows = data.run(WidenedCellDraws(np.array([[0.0], [8]]), 3000, Stream(0)))
    assert chi_square(Counter(rows[0, :, 0]), {0: 1 / 6, 2.9: 2 / 6, 4.9: 3 / 6}) > 0.01
    assert chi_square(Counter(rows[1, :, 0]), {4.9: 3 / 12, 5.1: 4 / 12, 8: 5 / 12}) > 0.01


@pytest.mark.parametrize("spread", [0.5, 2, 20])
@pytest.mark.parametrize("seed", range(3))
def test_the_pruned_choice_equals_trying_every_combination(spread, seed):
    rows, centers = blobs(60, 2, 4, spread, seed)
    random = np.random.default_rng(seed)
    weights = random.uniform(0, 2, 60)
    lists = [center + 0.6 * random.standard_normal((7, 2)) for center in centers]
    best = min(product(*lists), key=lambda choice: cost_of(rows, np.array(choice), weights))
    chosen = execute(cheapest_choice.cheapest_choice(lists), in_memory(rows, weights, (25,)))
    assert cost_of(rows, chosen, weights) == pytest.approx(cost_of(rows, np.array(best), weights))


def test_far_apart_cells_do_not_multiply():
    rows, planted = blobs(1200, 3, 12, spread=50)
    found = fit_rows(rows, centers=planted, k=12, refinement="centroid-estimation")
    assert found.cost < 1.1 * cost_of(rows, planted)


def test_too_many_combinations_are_refused(monkeypatch):
    monkeypatch.setattr(cheapest_choice, "MOST_COMBINATIONS", 10)
    rows = np.random.default_rng(0).random((100, 5))
    with pytest.raises(ParamError, match="overlap too much"):
        fit_rows(rows, k=5, refinement="centroid-estimation", omega=1)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_the_geometric_median_equals_an_optimisers(layout):
    random = np.random.default_rng(0)
    rows, weights = random.standard_t(2, (50, 3)), random.uniform(0.5, 2, 50)
    best = optimize.minimize(
        lambda point: weights @ cdist(rows, [point])[:, 0], np.zeros(3), tol=1e-10
    )
    found = fit_rows(
        layout(rows),
        weights,
        (7,),
        rows[:1],
        k=1,
        max_iter=500,
        tol=0,
        local_search=False,
        **MEDIAN,
    )
    np.testing.assert_allclose(found.clustering.centers[0], best.x, atol=1e-5)
    assert found.cost == pytest.approx(best.fun)
    assert all(np.diff(found.cost_history) <= 1e-12)


def test_a_center_on_a_row_stays_only_if_that_is_the_median():
    rows = [[0.0], [1], [10]]
    assert fit_rows(rows, centers=[[1]], k=1, **MEDIAN).clustering.centers.tolist() == [[1]]
    moved = fit_rows(rows, centers=[[10]], k=1, max_iter=200, tol=1e-12, **MEDIAN)
    assert moved.clustering.centers[0, 0] == pytest.approx(1, abs=1e-6)


def test_a_center_beside_a_row_does_not_pass_for_converged():
    rows = [[0.0], [1e-6], *[[10]] * 5]
    assert not fit_rows(rows, centers=[[0]], k=1, max_iter=3, **MEDIAN).converged
    assert fit_rows(rows, centers=[[0]], k=1, max_iter=60, **MEDIAN).cost == pytest.approx(20, 1e-3)


def test_k_median_is_not_pulled_by_an_outlier():
    rows = np.array([[0.0], [1], [2], [20], [21], [22], [23], [50]])
    for seed in range(10):
        found = fit_rows(rows, k=2, seed=seed, **MEDIAN)
        same_rows(found.clustering.centers, [[1], [22]], atol=1e-6)
        assert found.cost == pytest.approx(34)


def test_the_k_median_search_finds_the_best_rows():
    for seed in range(5):
        rows = np.random.default_rng(seed).standard_t(1, (15, 1))
        gaps = cdist(rows, rows)
        best = min(gaps[:, chosen].min(axis=1).sum() for chosen in combinations(range(15), 3))
        assert fit_rows(rows, k=3, seed=seed, **MEDIAN).cost <= 1.02 * best


@pytest.mark.parametrize(
    ("measure", "radius"), [("euclidean", 5), ("manhattan", 7), ("chebyshev", 4)]
)
def test_k_center_by_hand(measure, radius):
    rows = np.array([[0.0, 0], [3, 4], [100, 100], [100, 101], [900, 900]])
    found = fit_rows(
        rows, [1, 5, 1, 1, 0], (1, 3), k=2, objective="k-center", distance_measure=measure
    )
    assert found.cost == radius
    options = {"objective": "k-center", "distance_measure": measure, "local_search": False}
    spread_out = fit_rows([[0.0, 0], [3, 4], [1, 1]], cuts=(1, 2), centers=[[0, 0]], k=1, **options)
    assert spread_out.cost == radius
    assert found.cluster_costs == [1, radius]
    assert all(center in rows.tolist() for center in found.clustering.centers.tolist())
