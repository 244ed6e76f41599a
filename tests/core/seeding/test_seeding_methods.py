import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

from kmpp_spark import FewerClustersWarning, ParamError
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.seeding import SEEDINGS, pca
from kmpp_spark.core.seeding.farthest import farthest_first
from kmpp_spark.core.seeding.request import Request
from kmpp_spark.core.seeding.sample_delete import delete_greedily, drawn_centers
from tests.data import BASE, blobs, cost_of, fit_rows, in_memory, same_rows, seeds_of, squared

DRAWING = [name for name in SEEDINGS if name != "pca"]


@pytest.mark.parametrize("method", DRAWING)
def test_rare_rows_among_duplicates_are_found(method):
    rows = np.array([0] * 997 + [1e3, 1e6, 1e9])[:, None]
    for seed in range(10):
        found = fit_rows(rows, cuts=(10, 998), k=4, seed=seed, init_mode=method, local_search=False)
        assert found.cost == 0
        same_rows(found.clustering.centers, [[0], [1e3], [1e6], [1e9]])


@pytest.mark.parametrize("method", DRAWING)
def test_too_few_distinct_rows_give_fewer_clusters(method):
    with pytest.warns(FewerClustersWarning, match="k=2"):
        found = seeds_of([[3.0], [3], [3], [7], [7]], k=4, init_mode=method)
    assert found.clustering.centers.tolist() == [[3], [7]]


@pytest.mark.parametrize("method", DRAWING)
def test_a_row_of_no_weight_is_never_a_seed(method):
    for seed in range(10):
        found = seeds_of([*BASE, [1e6]], [1, 1, 1, 1, 0], k=2, seed=seed, init_mode=method)
        assert found.clustering.centers.max() <= 12


@pytest.mark.parametrize("method", SEEDINGS)
@pytest.mark.parametrize("sample_size", [None, 50])
def test_sparse_rows_give_what_dense_ones_do(method, sample_size):
    rows = sparse.csr_array(sparse.random(300, 40, density=0.1, random_state=1))
    options = {"cuts": (50,), "k": 4, "init_mode": method, "sample_size": sample_size}
    thin, dense = seeds_of(rows, **options), seeds_of(rows.toarray(), **options)
    same_rows(thin.clustering.centers, dense.clustering.centers, atol=1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("pool", [1, 7, 500])
def test_farthest_first_equals_the_naive_one(metric, pool):
    rows, _ = blobs(300, 3, 5)
    naive = rows[:1]
    while len(naive) < 20:
        gaps = cdist(rows, naive, metric.replace("manhattan", "cityblock")).min(axis=1)
        naive = np.vstack([naive, rows[gaps.argmax()]])
    data = in_memory(rows, cuts=(40, 41), measure=metric, objective="k-center")
    request = Request(data.shape, 20, Stream(0), start=rows[:1])
    np.testing.assert_array_equal(execute(farthest_first(request, pool), data), naive)


@pytest.mark.parametrize("exact_width", [1024, 5], ids=["covariance", "subspace iteration"])
def test_pca_gives_the_mean_plus_each_axis(exact_width, monkeypatch):
    monkeypatch.setattr(pca, "_EXACT_WIDTH", exact_width)
    random = np.random.default_rng(0)
    rows = 1e4 + random.standard_normal((400, 30)) * 0.8 ** np.arange(30)
    weights = random.integers(1, 4, 400)
    expected = PCA(3, svd_solver="full").fit(rows.repeat(weights, axis=0))
    found = seeds_of(rows, weights, (100,), k=3, init_mode="pca").clustering.centers
    # scikit-learn's versions differ in which way an axis points.
    axes = np.array([axis * np.sign(max(axis, key=abs)) for axis in expected.components_])
    same_rows(found, expected.mean_ + axes, atol=1e-7)


def test_pca_needs_an_axis_for_each_cluster():
    with pytest.raises(ParamError, match="width 1"):
        seeds_of(BASE, k=2, init_mode="pca")


def naive_deletion(points, masses, k):
    centers = points
    while len(centers) > k:
        options = [np.delete(centers, n, axis=0) for n in range(len(centers))]
        centers = min(options, key=lambda option: cost_of(points, option, masses))
        labels = squared(points, centers).argmin(axis=1)
        for n in set(labels):
            centers[n] = np.average(points[labels == n], axis=0, weights=masses[labels == n])
    return centers


@pytest.mark.parametrize("seed", range(5))
def test_greedy_deletion_equals_the_naive_one(seed):
    random = np.random.default_rng(seed)
    points, masses = random.standard_normal((40, 2)), random.uniform(0.5, 3, 40)
    for k in (1, 4):
        same_rows(delete_greedily(points, masses, k), naive_deletion(points, masses, k), atol=1e-9)


def test_sample_delete_draws_as_many_as_the_paper_says():
    # ρ = 0.1, so 4k + 8 ln 20.
    assert drawn_centers(10, 0.01) == 64


def test_sample_delete_starts_from_all_rows_when_they_are_few():
    rows = np.random.default_rng(3).standard_normal((20, 2))
    masses = np.linspace(1, 2, 20)
    found = seeds_of(rows, masses, (5,), k=3, init_mode="sample-delete").clustering.centers
    same_rows(found, naive_deletion(rows, masses, 3), atol=1e-9)


@pytest.mark.parametrize("method", ["k-means||", "greedy-k-means++"])
def test_methods_that_look_at_more_rows_seed_better(method):
    rows, _ = blobs(2000, 4, 20, spread=4)

    def mean_cost(name):
        runs = [seeds_of(rows, k=20, seed=n, init_mode=name, sample_size=500) for n in range(8)]
        return np.mean([run.cost for run in runs])

    assert mean_cost(method) < 0.9 * mean_cost("k-means++")
