"""The papers' lemmas and bounds, on small sets."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.constructions import separated, simplices
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.request import Request
from tests.data import blobs, cost_of, fit_rows, in_memory, optimum, seeds_of


def mean_seeding_cost(rows, runs, **options):
    return np.mean([seeds_of(rows, seed=seed, **options).cost for seed in range(runs)])


def test_one_uniform_center_costs_twice_the_optimum():
    rows = np.random.default_rng(0).standard_normal((30, 5))
    ratio = mean_seeding_cost(rows, 600, k=1) / cost_of(rows, [rows.mean(axis=0)])
    assert ratio == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("gap", [0, 3, 100])
def test_one_center_by_d_squared_costs_at_most_eight_times_the_optimum(gap):
    rows = np.random.default_rng(0).standard_t(2, (40, 2))
    data, start = in_memory(rows), np.array([[gap, 0.0]])
    requests = [Request(data.shape, 2, Stream(seed), start=start) for seed in range(150)]
    costs = [cost_of(rows, execute(kmeans_plus_plus(request), data)) for request in requests]
    assert np.mean(costs) <= 8 * cost_of(rows, [rows.mean(axis=0)])


@pytest.mark.parametrize("seed", range(3))
def test_seeding_is_within_its_bound_and_the_search_finds_the_optimum(seed):
    rows, _ = blobs(9, 2, 3, spread=30, seed=seed)
    best = optimum(rows, 3)
    assert best <= mean_seeding_cost(rows, 100, k=3) <= 8 * (np.log(3) + 2) * best
    assert fit_rows(rows, k=3).cost == pytest.approx(best)


@pytest.mark.parametrize(("k", "runs", "expected"), [(4, 400, 3.97), (16, 150, 6.34)])
def test_on_simplices_the_ratio_grows_with_ln_k(k, runs, expected):
    rows, best = simplices(k)
    rows = rows.toarray() if k == 4 else rows
    ratios = [seeds_of(rows, k=k, seed=seed).cost / best for seed in range(runs)]
    assert abs(np.mean(ratios) - expected) < 3 * np.std(ratios) / runs**0.5 < expected - 2


def test_uniform_seeding_can_be_arbitrarily_bad():
    ratios = []
    for gap in (1e2, 1e4):
        rows = np.array([[0.0], [1], [gap], [gap + 1], [2 * gap], [2 * gap + 1]])
        ratios.append(mean_seeding_cost(rows, 50, k=3, init_mode="random") / 1.5)
        assert mean_seeding_cost(rows, 50, k=3) / 1.5 == 2
    assert ratios[1] > 1000 * ratios[0] > 1e6


def test_an_outlier_fools_farthest_first_but_hardly_d_squared():
    rows = np.array([0.0] * 500 + [10.0] * 500 + [40.0])[:, None]

    def share_fooled(method):
        runs = [seeds_of(rows, k=2, seed=seed, init_mode=method) for seed in range(60)]
        return np.mean([40 in run.clustering.centers for run in runs])

    assert share_fooled("farthest-first") == 1
    assert share_fooled("k-means++") < 0.1


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_farthest_first_is_within_twice_the_optimum(metric):
    for seed in range(10):
        rows = np.random.default_rng(seed).standard_normal((14, 3))
        gaps = cdist(rows, rows, metric.replace("manhattan", "cityblock"))
        best = min(gaps[:, chosen].min(axis=1).max() for chosen in combinations(range(14), 3))
        radius = fit_rows(rows, k=3, seed=seed, objective="k-center", distance_measure=metric).cost
        assert best - 1e-12 <= radius <= 2 * best


def test_sample_delete_and_ball_meet_their_bound():
    rows, best, epsilon = separated(5, 0.03)
    options = {"init_mode": "sample-delete", "refinement": "ball", "local_search": False}
    for seed in range(5):
        cost = fit_rows(rows, k=5, seed=seed, **options).cost
        assert cost <= (1 - epsilon**2) / (1 - 37 * epsilon**2) * best


@pytest.mark.parametrize("omega", [1, 0.5])
def test_centroid_estimation_is_within_one_plus_omega(omega):
    options = {"refinement": "centroid-estimation", "omega": omega, "local_search": False}
    for seed in range(4):
        rows, _ = blobs(10, 2, 3, spread=60, seed=seed)
        best = optimum(rows, 3)
        cost = fit_rows(rows, k=3, seed=seed, restarts=4, **options).cost
        assert best * (1 - 1e-9) <= cost <= (1 + omega) * best
