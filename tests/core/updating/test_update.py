import numpy as np
import pytest
from scipy import sparse

from kmpp_spark.core.rows import Block
from kmpp_spark.core.updating.past import Past
from tests.data import (
    BASE,
    blobs,
    cost_of,
    fit_rows,
    gapless,
    public_rows,
    same_rows,
    squared,
    updated,
)

QUICK = {"search_effort": 0.1}


@pytest.mark.parametrize(
    ("decay", "center", "weights", "cost"),
    [(1, 2, [3, 2], 10), (0.5, 2.5, [2, 1], 6.5), (0, 4, [1, 0], 0)],
)
def test_by_hand(decay, center, weights, cost):
    result = updated(fit_rows(BASE, k=2, **QUICK), [[4.0]], decay=decay)
    assert result.fit.clustering.centers.ravel() == pytest.approx([center, 11])
    assert result.fit.history.totals.weights == pytest.approx(weights)
    assert result.fit.history.totals.costs.sum() == pytest.approx(cost)
    assert (result.moves, result.relocated) == (pytest.approx([center - 1, 0]), [])


@pytest.mark.parametrize("kind", ["dense", "sparse", "cosine", "offset"])
@pytest.mark.parametrize("result_limit", [1 << 28, 20_000], ids=["whole", "sampled"])
def test_clear_clusters_end_as_in_one_fit(kind, result_limit):
    rows = blobs(3000, 4, 5, spread=30)[0] + (1e9 if kind == "offset" else 0)
    weights = np.random.default_rng(0).integers(0, 4, 3000).astype(float)
    rows = sparse.csr_array(rows) if kind == "sparse" else rows
    options = {"k": 5, "distance_measure": "cosine" if kind == "cosine" else "euclidean", **QUICK}
    whole, fitted = (
        fit_rows(rows, weights, **options),
        fit_rows(rows[:500], weights[:500], **options),
    )
    for part in (slice(500, 2000), slice(2000, None)):
        fitted = updated(
            fitted, rows[part], weights[part], cuts=[90], result_limit=result_limit
        ).fit
    same_rows(fitted.clustering.centers, whole.clustering.centers, rtol=1e-14, atol=1e-8)
    assert sorted(fitted.history.totals.weights) == pytest.approx(
        sorted(whole.history.totals.weights)
    )
    assert fitted.history.totals.costs.sum() == pytest.approx(whole.cost, rel=1e-5)


def test_a_new_cluster_takes_the_id_that_is_missed_least():
    places = np.array([[0, 0], [0, 5], [50, 0], [100, 0], [0, 200]])
    rows = np.repeat(places, 200, axis=0) + np.random.default_rng(0).normal(size=(1000, 2))
    fitted = fit_rows(rows[:800], centers=places[:4], k=4)
    result = updated(fitted, rows[800:])
    ((moved,), centers) = result.relocated, result.fit.clustering.centers
    assert centers[[1 - moved, 2, 3, moved]] == pytest.approx(
        np.array([[0, 2.5], [50, 0], [100, 0], [0, 200]]), abs=0.3
    )
    assert result.fit.history.totals.weights[[1 - moved, moved]] == pytest.approx([400, 200])


def test_a_wild_row_gets_a_center_and_drags_no_other():
    rows = np.tile([[0.0], [4], [100]], (500, 1)) + np.random.default_rng(0).normal(size=(1500, 1))
    result = updated(fit_rows(rows[:1200], k=3, **QUICK), np.vstack([rows[1200:], [[500]]]))
    assert not result.comparison.has_drifted
    assert sorted(result.fit.clustering.centers.ravel()) == pytest.approx([2, 100, 500], abs=0.2)


def test_a_thin_sample_does_not_shake_the_centers():
    rows = gapless(24_000, 20)
    fitted = fit_rows(rows[:4000], k=40, **QUICK)
    thin, full = (updated(fitted, rows[4000:], result_limit=room) for room in (20_000, 1 << 28))
    costs = [cost_of(rows, one.fit.clustering.centers) for one in (thin, full)]
    assert costs[0] < 1.008 * costs[1], costs[0] / costs[1]


def test_the_past_keeps_its_cost_when_it_is_spread_out():
    fitted = fit_rows(gapless(3000, 3), k=1)
    points, hidden = Past.of(fitted.clustering, fitted.history, 0.5).spread_out(
        np.random.default_rng(0)
    )
    assert hidden == 0
    cost = cost_of(points.rows, fitted.clustering.centers, points.weights)
    assert cost == pytest.approx(fitted.cost / 2)


def test_usual_rows_relocate_nothing_and_a_tiny_batch_changes_little():
    rows = gapless(30_000, 6)
    # The search would better these centers, but the new rows are no reason to.
    fitted = fit_rows(rows[:20_000], k=20, local_search=False, init_mode="random", max_iter=60)
    before, after = (
        squared(rows, one.clustering.centers).argmin(1)
        for one in (fitted, updated(fitted, rows[-300:]).fit)
    )
    assert np.mean(before != after) < 0.01
    assert updated(fitted, rows[20_000:]).relocated == []


def test_a_border_moves_through_earlier_rows():
    rows = np.linspace(0, 2, 4000)[:, None]
    result = updated(fit_rows(rows[:2000], k=2, **QUICK), rows[2000:3000])
    assert sorted(result.fit.clustering.centers.ravel()) == pytest.approx([0.375, 1.125], abs=0.02)


def test_faded_clusters_survive_and_serve_again():
    fitted = fit_rows(BASE, k=2, **QUICK)
    for _ in range(5):
        fitted = updated(fitted, [[1.0]], decay=1e-80).fit
    assert fitted.clustering.centers.ravel() == pytest.approx([1, 11])
    result = updated(fitted, np.repeat([[1.0], [-50]], 20, axis=0))
    assert (result.fit.clustering.centers.ravel(), result.relocated) == (
        pytest.approx([1, -50]),
        [1],
    )


def test_many_clusters(small_groups):
    rows = blobs(6000, 8, 100, spread=30)[0]
    fitted = updated(fit_rows(rows[:3000], k=100), rows[3000:], result_limit=50_000).fit
    assert cost_of(rows, fitted.clustering.centers) == pytest.approx(fit_rows(rows, k=100).cost)


@pytest.mark.statistical
def test_words_in_file_order_end_near_one_fit():
    rows = public_rows("glove100k")
    first, *others = np.split(rows, 10)
    fitted = fit_rows(first, k=100)
    for part in others:
        fitted = updated(fitted, part).fit
    assert fitted.clustering.cost(Block(rows)) < 1.02 * fit_rows(rows, k=100).cost


@pytest.mark.filterwarnings("error")
def test_rows_that_have_all_but_faded_do_no_harm():
    fitted = updated(fit_rows(np.arange(10.0)[:, None], k=1), [[20.0]], decay=1e-90).fit
    assert updated(fitted, [[1.0], [3]]).fit.clustering.centers.ravel() == pytest.approx([8])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scale", "weight"), [(1e98, 1e60), (1, 1e100), (1, 1e-250)])
def test_the_units_of_rows_and_weights_do_not_matter(scale, weight):
    rows, weights = scale * blobs(20_000, 2, 3)[0], np.full(10_000, weight)
    fitted = updated(fit_rows(rows[:10_000], weights, k=3, **QUICK), rows[10_000:], weights).fit
    assert fitted.history.totals.weights.sum() / weight == pytest.approx(20_000)
    assert cost_of(rows / scale, fitted.clustering.centers / scale) < 2.1 * 20_000
