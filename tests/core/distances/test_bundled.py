import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from kmpp_spark.core.distances.bundles import bundles_of
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.rows import coordinate_order
from tests.data import blobs, gapless, squared


def in_bundles(centers):
    return CenterIndex(centers, in_bundles=True)


def brute_force(rows, centers):
    order = np.lexsort(centers.T[::-1])
    return order[squared(rows, centers[order]).argmin(axis=1)]


KINDS = {
    "smooth": lambda random, shape: random.random(shape),
    "ties": lambda random, shape: random.integers(0, 12, shape).astype(float),
    "heavy tails": lambda random, shape: random.standard_t(0.5, shape),
    "far islands": lambda random, shape: (
        random.random(shape) + 1e6 * random.integers(0, 3, (shape[0], 1))
    ),
}


@settings(max_examples=60)
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from([1, 2, 3, 40]),
    st.sampled_from([2.0**-70, 1, 2.0**60]),
    st.sampled_from([0, 2.0**27]),
    st.integers(0, 99),
)
def test_labels_equal_a_brute_force(kind, width, scale, offset, seed):
    points = (KINDS[kind](np.random.default_rng(seed), (900, width)) + offset) * scale
    centers = np.random.default_rng(seed).permutation(np.unique(points[:400], axis=0))
    index = pickle.loads(pickle.dumps(in_bundles(centers)))
    np.testing.assert_array_equal(index.labels(points), brute_force(points, centers))


def test_float32_sparse_and_single_rows():
    rows = gapless(2000, 5).astype(np.float32)
    centers = rows[:500] + np.float64(0.001)
    index, expected = in_bundles(centers), brute_force(rows, centers)
    np.testing.assert_array_equal(index.labels(rows), expected)
    np.testing.assert_array_equal(index.labels(sparse.csr_array(rows, dtype=float)), expected)
    assert index.labels(rows[777:778]) == expected[777]


@pytest.fixture
def pairs(monkeypatch):
    """Counts the pairs of a row and a center that are scored."""
    counted, kind = [], type(kernel_for(np.eye(1)))

    def counting(self, rows, which, *state, improve=kind.improve):
        counted.append(len(which) * len(self.members))
        improve(self, rows, which, *state)

    monkeypatch.setattr(kind, "improve", counting)
    return counted


def test_most_centers_are_passed_over(pairs):
    rows = gapless(6000, 20, axes=3)
    in_bundles(rows[:2500]).labels(rows[2500:])
    assert 0 < sum(pairs) < 0.1 * 3500 * 2500


def test_a_rough_index_is_cheap_nearly_right_and_knows_its_own_centers(pairs):
    rows, _ = blobs(6000, 60, 30, spread=0.7)
    exact = in_bundles(rows[:2500])
    rough = pickle.loads(pickle.dumps(exact.rough(4)))
    found = rough.assign(rows[2500:])[1]
    assert sum(pairs) < 0.2 * 3500 * 2500
    assert 1 < found.sum() / exact.assign(rows[2500:])[1].sum() < 1.02
    assert not rough.assign(rows[:2500])[1].any()
    assert (rough.is_exact, rough.rough(None).is_exact, exact.is_exact) == (False, True, True)


@pytest.mark.parametrize("kind", [*KINDS, "equal"])
def test_bundles_hold_each_center_once_and_none_is_large(kind):
    random = np.random.default_rng(0)
    centers = np.ones((3000, 2)) if kind == "equal" else KINDS[kind](random, (3000, 2))
    bundles = bundles_of(centers, 40, random)
    assert sorted(np.concatenate(bundles)) == list(range(3000))
    assert 5 <= min(map(len, bundles)) <= max(map(len, bundles)) <= 100


@pytest.mark.parametrize("width", [3, 300])
def test_coordinate_order_breaks_ties_by_later_coordinates(width):
    points = np.random.default_rng(0).integers(0, [60] + [2] * (width - 1), (90, width))
    np.testing.assert_array_equal(coordinate_order(points), np.lexsort(points.T[::-1]))
