import numpy as np
import pytest

from kmpp_spark.arrow.serialization import pack, unpack
from kmpp_spark.core.distances import shortlist
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.shortlist import ShortlistIndex, shortlisting
from tests.data import blobs, cost_of, fit_rows, gapless, squared

K, WIDTH = 400, 300


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [(np.float32, 1, 0), (float, 1, 1e9), (float, 1e-100, 0), (float, 1e100, 0)],
)
def test_it_gives_the_nearest_centers_of_rows_near_a_subspace(dtype, scale, offset):
    rows = (gapless(2000, WIDTH, axes=12) * scale + offset).astype(dtype)
    centers = rows[:K].astype(float)
    index = unpack(pack(shortlisting(CenterIndex(centers))))
    table = squared(rows, centers)
    np.testing.assert_array_equal(index.labels(rows), table.argmin(axis=1))


def test_few_rows_meet_all_the_centers(monkeypatch):
    rows, met = gapless(3200, WIDTH, axes=12), []
    exact = CenterIndex(rows[:K])
    index, labelled = shortlisting(exact), exact.labels_and_gaps
    monkeypatch.setattr(exact, "labels_and_gaps", lambda some: met.append(some) or labelled(some))
    index.labels(rows)
    assert sum(map(len, met)) == 100


@pytest.mark.parametrize("centers", [blobs(1, WIDTH, K)[1], gapless(20, WIDTH, 3), gapless(K, 8)])
def test_it_is_not_offered_for_centers_that_are_spread_few_or_narrow(centers):
    assert shortlisting(CenterIndex(centers)) is None


def test_a_spot_check_catches_shortlists_that_miss(monkeypatch):
    monkeypatch.setattr(shortlist, "_ALIGNMENT", -1)
    rows, centers = blobs(2000, WIDTH, K, spread=1)
    index = ShortlistIndex(CenterIndex(centers), np.eye(WIDTH, 4, dtype=np.float32))
    np.testing.assert_array_equal(index.labels(rows), squared(rows, centers).argmin(axis=1))


@pytest.mark.parametrize("max_iter", [0, 1, 2, 20])
def test_a_fits_figures_are_exact_though_its_shortlists_err(monkeypatch, max_iter):
    calls, labelled = [], ShortlistIndex.labels_and_gaps

    def erring(index, rows):
        labels, gaps = labelled(index, rows)
        calls.append(len(rows))
        labels[0] = (labels[0] + 1) % K
        return labels, gaps

    monkeypatch.setattr(ShortlistIndex, "labels_and_gaps", erring)
    rows = gapless(4000, WIDTH, axes=12)
    found = fit_rows(rows, k=K, max_iter=max_iter, sample_size=2000, search_effort=0.1)
    centers = found.clustering.centers
    assert calls or max_iter == 0
    assert found.cost == pytest.approx(cost_of(rows, centers), rel=1e-12)
    assert found.sizes == np.bincount(squared(rows, centers).argmin(axis=1), minlength=K).tolist()
    assert all(np.diff(found.cost_history) <= 0)
    assert found.iterations <= max_iter
