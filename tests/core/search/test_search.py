import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import KMeans

from kmpp_spark.core import threads
from kmpp_spark.core.fitting import restart
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.passes.sample import Keeping, draw_sample, sample_rows
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Block
from kmpp_spark.core.search import breathing, subspace
from kmpp_spark.core.search.cells import Cells
from kmpp_spark.core.search.points import Points
from kmpp_spark.core.settings import Settings
from tests.data import blobs, cost_of, fit_rows, gapless, in_memory, public_rows, seeds_of, squared


def counting_passes(data):
    trips, run_one = [], data.run
    data.run = lambda task: trips.append(task) or run_one(task)
    return trips


@pytest.mark.parametrize("sample_size", [None, 2000], ids=["all rows", "a sample"])
def test_it_finds_every_planted_cluster(sample_size):
    rows, planted = blobs(8000, 8, 40, spread=3)
    best = cost_of(rows, planted)
    assert fit_rows(rows, k=40, local_search=False).cost > 1.1 * best
    assert fit_rows(rows, k=40, sample_size=sample_size).cost < best


@pytest.mark.parametrize("seed", range(4))
def test_a_few_rows_far_beyond_a_long_cluster_get_a_center(seed):
    random = np.random.default_rng(seed)
    rows = np.append(random.uniform(0, 3000, 6000), [5500] * 12)[:, None]
    rows = np.hstack([rows, random.normal(0, 30, rows.shape)])
    even = np.column_stack([np.arange(250, 3000, 500), np.zeros(6)])
    found = breathing.improve(Block(rows), even, breathing.Terms(False, Stream(seed)))
    assert found[:, 0].max() == pytest.approx(5500)


def test_it_works_on_sparse_rows_by_cosine():
    random = np.random.default_rng(0)
    topics = np.arange(600) % 12
    words = topics[:, None] * 30 + random.integers(30, size=(600, 10))
    rows = sparse.csr_array(
        (np.ones(6000), (np.arange(600).repeat(10), words.ravel())), (600, 5000)
    )
    labels = fit_rows(rows, k=12, distance_measure="cosine").clustering.labels(rows)
    assert len(set(zip(labels, topics, strict=True))) == len(set(labels)) == 12


@pytest.mark.parametrize("name", ["cloud", "spam"])
def test_it_beats_ten_restarts(name):
    rows = public_rows(name)
    assert fit_rows(rows, k=50).cost < KMeans(50, n_init=10, random_state=0).fit(rows).inertia_


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    rows = np.random.default_rng(0).random((30_000, 4))
    together = fit_rows(rows, k=20).clustering.centers
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)
    np.testing.assert_array_equal(fit_rows(rows, k=20).clustering.centers, together)


def test_the_seeds_stay_if_the_search_does_worse_on_all_rows(monkeypatch):
    rows, _ = blobs(500, 2, 5)
    monkeypatch.setattr(restart, "improve", lambda sample, seeds, *more: seeds + 50)
    assert fit_rows(rows, k=5, sample_size=50).cost_history[0] == seeds_of(rows, k=5).cost


@pytest.mark.parametrize("width", [3, 400])
def test_each_row_keeps_its_nearest_center_through_moves(width):
    random = np.random.default_rng(0)
    rows, _ = blobs(500, width, 10, spread=1)
    with threads.all_cores() as pool:
        points = Points(Block(rows), rows[:40], False, pool)
        cells = Cells(points, points.enter(rows[:40]), spare=5)
        for _ in range(15):
            slots = random.choice(45, 4, replace=False)
            cells.place(slots[:3], points.enter(random.permutation(rows)[:3] + 0.1))
            cells.vacate(slots[3:])
            cells.relax(1e-2, 1)
            table = squared(points.rows, cells.centers[cells.filled])
            np.testing.assert_allclose(cells.first_squared, table.min(axis=1), rtol=1e-3, atol=1e-6)
            assert cells.sizes.tolist() == np.bincount(cells.first, minlength=45).tolist()


def test_the_sample_estimates_the_cost_of_heavy_tailed_rows():
    rows = np.random.default_rng(0).standard_t(1.5, (40_000, 3))
    data, seeds = in_memory(rows, cuts=(100, 9000)), seeds_of(rows, k=10).clustering.centers
    sample, cost = execute(draw_sample(data.shape, seeds, 2000, Stream(0)), data)
    assert len(sample) <= 2010
    assert cost == pytest.approx(cost_of(rows, seeds))
    assert sample.weights.sum() == pytest.approx(40_000)
    others = seeds_of(rows, k=10, seed=1).clustering.centers
    assert cost_of(sample.rows, others, sample.weights) == pytest.approx(
        cost_of(rows, others), rel=0.2
    )


def test_the_sample_stays_within_the_drivers_limit():
    shape = in_memory(np.zeros((200_000, 10)), result_limit=1 << 20).shape
    assert 5000 < sample_rows(shape, 1000, 10**9) < (1 << 20) / 80


def test_small_data_takes_one_pass():
    data = in_memory(blobs(3000, 3, 5)[0])
    trips = counting_passes(data)
    assert fit(data, Settings(k=9, restarts=3)).iterations > 0
    assert len(trips) == 1


@pytest.mark.parametrize(
    ("room", "sample_size", "kept"), [(1 << 20, None, 3000), (50_000, None, 0), (1 << 20, 500, 0)]
)
def test_loading_keeps_all_rows_or_none(room, sample_size, kept):
    blocks = in_memory(np.zeros((3000, 3)), cuts=(100,)).run(Keeping(room, sample_size))
    assert sum(map(len, blocks or ())) == kept


def searched(monkeypatch, rows, seeds, effort=1):
    """The cost after a search, and the work that it took."""
    made = []
    monkeypatch.setattr(breathing, "Points", lambda *given: made.append(Points(*given)) or made[-1])
    terms = breathing.Terms(False, Stream(0), effort=effort, share=0.05)
    centers = breathing.improve(Block(rows), seeds, terms)
    return cost_of(rows, centers), made[-1].work


def test_the_search_goes_on_only_while_it_pays(monkeypatch):
    planted_rows, planted = blobs(20_000, 8, 100, spread=5)
    # Nearly all of these seeds lie in one cluster.
    cost, paying = searched(monkeypatch, planted_rows, planted_rows[::100][:100])
    assert cost < cost_of(planted_rows, planted)
    even_rows = gapless(20_000, 8)
    _, idle = searched(monkeypatch, even_rows, fit_rows(even_rows, k=100).clustering.centers)
    assert idle < paying / 2


def test_more_effort_takes_more_work_for_a_lower_cost(monkeypatch):
    rows = gapless(10_000, 4)
    quick, thorough = (searched(monkeypatch, rows, rows[:60], effort) for effort in (0.03, 10))
    assert thorough[0] < 0.99 * quick[0]
    assert thorough[1] > 5 * quick[1]


def test_effort_reaches_the_passes_too():
    rows = gapless(5000, 4)
    quick, thorough = (
        fit_rows(rows, k=20, local_search=False, max_iter=200, search_effort=effort)
        for effort in (0.1, 10)
    )
    assert thorough.cost_history[: quick.iterations + 1] == quick.cost_history
    assert thorough.iterations > quick.iterations


def test_wide_rows_are_searched_on_their_leading_axes_at_no_loss(monkeypatch):
    rows = gapless(5000, 200, axes=10)
    in_full = fit_rows(rows, k=30).cost
    monkeypatch.setattr(subspace, "_WORTH_IT", 0)
    assert subspace.subspace_of(Block(rows), rows[:30]).axes.shape == (200, 64)
    assert fit_rows(rows, k=30).cost == pytest.approx(in_full, rel=0.005)


def test_clusters_that_differ_on_all_axes_are_searched_on_all(monkeypatch):
    monkeypatch.setattr(subspace, "_WORTH_IT", 0)
    rows, planted = blobs(5000, 200, 300, spread=1)
    assert subspace.subspace_of(Block(rows), planted) is None


def test_a_rare_row_far_off_the_axes_keeps_the_search_on_all(monkeypatch):
    monkeypatch.setattr(subspace, "_WORTH_IT", 0)
    rows = gapless(10_000, 200, axes=10)
    # The axes are found on every other row.
    rows[1, 7] = 30
    assert subspace.subspace_of(Block(rows), rows[:30]) is None


def test_a_small_share_of_the_gaps_counts_where_the_cost_is_smaller_still(monkeypatch):
    monkeypatch.setattr(subspace, "_WORTH_IT", 0)
    rows, planted = blobs(6000, 200, 300, spread=0.5)
    far = np.random.default_rng(1).normal(0, 100, (10, 200)).repeat(30, axis=0)
    assert subspace.subspace_of(Block(rows + np.tile(far, (20, 1))), planted + far) is None


@pytest.mark.parametrize(
    ("outlier", "weights"), [(1e25, [1]), (1e99, [1]), (1, [1e-300, 1e100]), (1, [1e-300])]
)
def test_extreme_rows_and_weights_are_searched_as_well_as_any(outlier, weights):
    rows, weights = gapless(2000, 5), np.resize(weights, 2000)
    rows[0] = outlier
    found = fit_rows(rows, weights, k=8, sample_size=200, seed=1)
    assert found.cost / cost_of(rows, found.clustering.centers, weights) == pytest.approx(1)
    assert found.cost < 1.02 * fit_rows(rows, weights, k=8, local_search=False, max_iter=99).cost


def test_restarts_share_their_passes_and_the_cheapest_wins():
    rows, _ = blobs(3000, 4, 15, spread=4)
    costs, passes = [], []
    for restarts in (1, 8):
        data = in_memory(rows)
        trips = counting_passes(data)
        settings = Settings(k=15, restarts=restarts, local_search=False, max_iter=5, tol=0)
        costs.append(fit(data, settings).cost)
        passes.append(len(trips))
    assert costs[1] < costs[0]
    assert passes[1] <= passes[0] + 2
