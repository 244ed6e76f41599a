import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.cluster import KMeans

from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.tally import Tallying
from tests.data import BASE, blobs, cost_of, fit_rows, in_memory, same_rows, squared


@pytest.mark.parametrize("steps", [1, 3, 200])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_it_equals_scikit_learn(steps, layout):
    rows, _ = blobs(900, 5, 6, spread=1.5)
    weights = np.random.default_rng(1).uniform(0.1, 2, 900)
    peer = KMeans(8, init=rows[:8], n_init=1, max_iter=steps, tol=0).fit(
        rows, sample_weight=weights
    )
    found = fit_rows(layout(rows), weights, (17, 500), rows[:8], k=8, max_iter=steps, tol=0)
    np.testing.assert_array_equal(found.clustering.labels(rows), peer.labels_)
    np.testing.assert_allclose(found.clustering.centers, peer.cluster_centers_, atol=1e-10)
    assert found.cost == pytest.approx(peer.inertia_, rel=1e-12)
    assert found.converged == (steps == 200)


@pytest.mark.parametrize(
    "options",
    [{}, {"distance_measure": "cosine"}, {"objective": "k-median"}, {"refinement": "ball"}],
)
def test_weights_equal_repeated_rows(options):
    rows, planted = blobs(60, 3, 3)
    weights = np.random.default_rng(0).integers(0, 5, 60)
    options = {"centers": planted + 1, "k": 3, **options}
    weighted, repeated = (
        fit_rows(rows, weights, **options),
        fit_rows(rows.repeat(weights, 0), **options),
    )
    np.testing.assert_allclose(weighted.clustering.centers, repeated.clustering.centers)
    assert weighted.cost_history == pytest.approx(repeated.cost_history)


@given(seed=st.integers(0, 999), k=st.integers(1, 7), steps=st.integers(0, 4), search=st.booleans())
def test_the_figures_are_those_of_the_returned_centers(seed, k, steps, search):
    rows, _ = blobs(80, 2, 3, spread=2, seed=seed)
    found = fit_rows(
        rows, cuts=(9,), k=k, seed=seed, max_iter=steps, local_search=search, sample_size=40
    )
    centers = found.clustering.centers
    assert found.cost == pytest.approx(cost_of(rows, centers)) == sum(found.cluster_costs)
    assert found.sizes == np.bincount(squared(rows, centers).argmin(axis=1), minlength=k).tolist()
    assert found.sizes == sorted(found.sizes, reverse=True)
    assert all(np.diff(found.cost_history) <= 1e-9)


def test_a_far_row_does_not_blur_the_other_means():
    found = fit_rows([[4.0], [6], [2e11]], k=2)
    assert found.clustering.centers.tolist() == [[5], [2e11]]


def test_several_empty_clusters_take_distinct_rows():
    found = fit_rows([[0.0], [5], [5], [9]], centers=[[0], [100], [200]], k=3)
    same_rows(found.clustering.centers, [[0], [5], [9]])


def test_one_cluster_is_the_mean():
    found = fit_rows(BASE, [1, 1, 1, 5], k=1)
    assert found.clustering.centers.tolist() == [[9]]


def test_cosine_centers_are_the_normalised_means_of_unit_rows():
    found = fit_rows(
        [[2.0, 0], [0, 7], [-3, -3]], centers=[[1, 1], [-1, -1]], distance_measure="cosine"
    )
    np.testing.assert_allclose(found.clustering.centers, [[0.5**0.5] * 2, [-(0.5**0.5)] * 2])
    assert found.cost == pytest.approx(2 * (1 - 0.5**0.5))


def test_what_a_pass_returns_does_not_grow_with_the_rows():
    rows, centers = blobs(20_000, 4, 5)
    few, many = (in_memory(some).run(Tallying(CenterIndex(centers))) for some in (rows[:50], rows))
    assert len(pack(few)) == len(pack(many))
