"""Labels equal a float64 brute force."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kmpp_spark.core.distances.nearest import CenterIndex, nearest_others
from tests.data import squared


def check_several(centers, rows, table, count):
    index, count = CenterIndex(centers), min(count, len(centers))
    several = index.kernel.nearest(rows, count).labels.T
    assert several[:, 0].tolist() == index.labels(rows).tolist()
    assert all(len(set(own)) == count for own in several.tolist())
    found = np.take_along_axis(table, several, axis=1)
    np.testing.assert_allclose(found, np.sort(table)[:, :count], rtol=1e-12)


@given(
    seed=st.integers(0, 1000),
    k=st.sampled_from([1, 2, 9, 200]),
    width=st.sampled_from([1, 3, 70]),
    offset=st.sampled_from([0, 1e5, 1e10]),
    scale=st.sampled_from([1e-30, 1e-6, 1, 1e30]),
    dtype=st.sampled_from([np.float32, np.float64]),
    has_outlier=st.booleans(),
)
def test_dense_rows(seed, k, width, offset, scale, dtype, has_outlier):
    random = np.random.default_rng(seed)
    centers = random.standard_normal((k, width))
    # Most of these rows lie a hair off the plane midway between two centers.
    midway = centers[random.integers(k, size=(200, 2))].mean(axis=1)
    rows = midway + random.standard_normal((200, width)) * 10.0 ** random.integers(-9, 1, (200, 1))
    centers[0] *= 1e7 if has_outlier else 1
    rows, centers = (offset + rows * scale).astype(dtype), offset + centers * scale
    table = squared(rows, centers)
    labels, distances = CenterIndex(centers).assign(rows)
    np.testing.assert_allclose(table[np.arange(200), labels], table.min(axis=1), rtol=1e-14)
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-13)
    check_several(centers, rows, table, [2, 3, 150][seed % 3])


@given(seed=st.integers(0, 1000), k=st.integers(1, 30), offset=st.sampled_from([0, 1e8]))
def test_sparse_rows(seed, k, offset):
    rows = sparse.random(100, 50, density=0.1, random_state=seed).toarray()
    rows[:, 0] += offset
    centers = rows[:k] * (1 + 1e-9 * (np.arange(k) % 2))[:, None]
    table = squared(rows, centers)
    labels, distances = CenterIndex(centers).assign(sparse.csr_array(rows))
    np.testing.assert_allclose(table[np.arange(100), labels], table.min(axis=1), rtol=1e-12)
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-11)
    check_several(centers, sparse.csr_array(rows), table, 3)


def test_a_far_number_beside_many_levels_needs_no_whole_centers(monkeypatch):
    random = np.random.default_rng(0)
    rows, centers = np.eye(400)[random.integers(400, size=50)], random.dirichlet(np.ones(400), 5)
    rows[:, 0], centers[:, 0] = random.normal(1e6, 1, 50), random.normal(1e6, 1, 5)
    monkeypatch.setattr(sparse.csr_array, "__sub__", None)
    thin, index = sparse.csr_array(rows), CenterIndex(centers)
    np.testing.assert_allclose(index.assign(thin)[1], squared(rows, centers).min(axis=1), 1e-13)
    np.testing.assert_array_equal(thin.toarray(), rows)


@pytest.mark.parametrize("centers", [[[0.0], [2]], [[2.0], [0]]])
def test_a_tie_goes_to_the_smaller_center_whatever_its_number(centers):
    (label,) = CenterIndex(np.array(centers)).labels(np.array([[1.0]]))
    assert centers[label] == [0]


def test_memory_does_not_grow_with_rows_times_centers():
    rows, index = np.arange(10_000)[:, None] + 0.25, CenterIndex(np.arange(50_000.0)[:, None])
    tracemalloc.start()
    labels, distances = index.assign(rows)
    assert index.kernel.nearest(rows[:2000], 3).labels[:, 1].tolist() == [1, 2, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert labels.tolist() == list(range(10_000))
    assert distances.sum() == 625
    assert peak < 200 << 20


def test_thin_centers_travel_small():
    centers = np.zeros((5, 1_000_000))
    centers[:, 7] = np.arange(5)
    packed = pickle.dumps(CenterIndex(centers))
    assert len(packed) < 10_000
    np.testing.assert_array_equal(pickle.loads(packed).centers, centers)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("far_price", [0, -1e12])
def test_prices_join_the_squared_distances(layout, far_price):
    random = np.random.default_rng(0)
    rows, centers = random.random((3000, 3)), random.random((20, 3))
    prices = random.normal(0, 0.05, 20)
    # A far center whose price makes up for its distance must not blur the others.
    centers[0], prices[0] = centers[0] + np.sqrt(-far_price / 3), far_price + 5e6 * bool(far_price)
    totals = ((rows[:, None] - centers) ** 2).sum(axis=2) + prices
    index = pickle.loads(pickle.dumps(CenterIndex(centers, prices=prices)))
    assert index.labels(layout(rows)).tolist() == totals.argmin(axis=1).tolist()


@pytest.mark.parametrize("width", [3, 30, 2000])
def test_each_centers_nearest_other_beside_an_outlier(width):
    centers = np.random.default_rng(width).standard_normal((20, width)) + 1e6
    centers[0] *= 1e3
    table = squared(centers, centers) + np.diag([np.inf] * 20)
    others, apart = nearest_others(centers)
    np.testing.assert_allclose(apart, table[np.arange(20), others], rtol=1e-12)
    np.testing.assert_allclose(apart, table.min(axis=1), rtol=0.01)
