"""Fits in groups. `small_groups` lets 64 clusters count as many."""

from dataclasses import replace

import numpy as np
import pytest

from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.choosing_k.sweep import sweep
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.fitting import restart
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.passes import ranged_tally
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.passes.tally import Tallying
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.medians import MedianTallying
from kmpp_spark.core.rows import Block
from kmpp_spark.core.search import groups
from kmpp_spark.core.search.audit import Audit
from kmpp_spark.core.search.breathing import Terms
from kmpp_spark.core.search.trades import Offers, trades
from kmpp_spark.core.settings import Settings
from tests.data import blobs, cost_of, fit_rows, gapless, in_memory, squared

pytestmark = pytest.mark.usefixtures("small_groups")


@pytest.fixture
def searched(monkeypatch):
    """The sample and the seeds of each group's search."""
    calls, search = [], groups.search
    monkeypatch.setattr(
        groups, "search", lambda *given, **more: calls.append(given[:2]) or search(*given, **more)
    )
    return calls


@pytest.mark.parametrize(
    "options",
    [{}, {"sample_size": 2000}, {"distance_measure": "cosine"}, {"max_iter": 1, "tol": 0}],
)
def test_every_figure_is_exact_and_the_cost_never_rises(options, searched):
    rows, _ = blobs(4000, 40, 12, spread=0.7)
    weights = np.random.default_rng(1).integers(0, 3, len(rows))
    found = fit_rows(rows, weights, (900, 901), k=150, **options)
    space, centers = found.clustering.space, found.clustering.centers
    labels = squared(space.embed(rows), centers).argmin(axis=1)
    assert len(searched) > 3
    assert found.sizes == np.bincount(labels, minlength=150).tolist()
    assert found.cost == pytest.approx(
        cost_of(space.embed(rows), centers, weights) * space.cost_factor, rel=1e-12
    )
    assert np.diff(found.cost_history).max() < 1e-12 * found.cost
    assert found.converged == ("max_iter" not in options)


def search_from(seeds, rows, size):
    data = in_memory(rows, cuts=(len(rows) // 2,))
    program = groups.search_in_groups(data.shape, seeds, size, Terms(False, Stream(0)), 9)
    return execute(program, data)[0]


def test_centers_pass_between_groups_until_every_planted_cluster_has_one():
    near, planted = blobs(1000, 8, 50, spread=6)
    rows = np.vstack([near, near + 1000])
    centers = search_from(np.vstack([near[:70], near[:30] + 1000]), rows, len(rows))
    assert cost_of(rows, centers) < 2 * cost_of(near, planted)


def test_with_no_tolerance_it_ends_at_the_means(monkeypatch):
    monkeypatch.setattr(restart, "_PROBES", 1)
    rows = np.random.default_rng(0).standard_normal((1500, 10))
    found = fit_rows(rows, k=80, tol=0, max_iter=99)
    labels = found.clustering.labels(rows)
    means = [rows[labels == cluster].mean(axis=0) for cluster in range(80)]
    np.testing.assert_allclose(found.clustering.centers, means, atol=1e-9)


def test_a_sweep_may_reach_into_groups_with_restarts(searched):
    rows, planted = blobs(2100, 6, 70, spread=20)
    found = sweep(in_memory(rows, cuts=(900,)), Settings(restarts=2), [10, 70])
    assert searched
    assert [len(one.sizes) for one in found.fits.values()] == [10, 70]
    assert found.fits[70].cost < cost_of(rows, planted)


def test_trades_stop_where_savings_meet_losses():
    offers = Offers(np.array([9.0, 1, 5, 4]), np.array([np.inf, 2, 6, 3]))
    changes, gain = trades(offers, toll=0)
    assert (changes.tolist(), gain) == ([1, -1, 1, -1], 9)
    assert trades(offers, toll=3)[0].tolist() == [1, -1, 0, 0]


@pytest.mark.parametrize("change", [-50, 50])
def test_k_holds_when_groups_cannot_trade_as_asked(change, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_ROUNDS", 2)
    monkeypatch.setattr(groups, "trades", lambda offers, _: (np.full(100, change), np.inf))
    assert len(fit_rows(gapless(300, 2), k=100).sizes) == 100


def test_a_dense_region_does_not_swamp_its_group_and_lone_rows_keep_their_centers(searched):
    lone = 10 + 1000 * gapless(299, 2)
    rows = np.vstack([gapless(20_000, 2) / 1e3, lone])
    centers = search_from(np.vstack([[0, 0], lone]), rows, 3000)
    assert max(len(sample) / len(seeds) for sample, seeds in searched) <= 41
    assert cost_of(lone, centers) < 1e-3


def test_a_search_that_does_harm_is_thrown_away(monkeypatch):
    def spoil(*given):
        centers, audit = yield from groups.search_in_groups(*given)
        return centers + 1, audit

    monkeypatch.setattr(restart, "search_in_groups", spoil)
    rows = gapless(2000, 3)
    assert fit_rows(rows, k=80).cost_history[0] == fit_rows(rows, k=80, max_iter=0).cost


def test_the_audit_bounds_the_exact_cost_from_below():
    rows = np.random.default_rng(0).standard_t(2, (30_000, 3))
    index = CenterIndex(rows[:20])
    exact = index.assign(rows)[1]
    rough = exact * np.random.default_rng(1).uniform(1, 2, len(rows))
    for seed in range(10):
        uniforms = np.random.default_rng(seed).random(len(rows))
        halves = (slice(0, 15_000), slice(15_000, None))
        parts = (Audit.of(Block(rows[h]), rough[h], index, 4000, uniforms[h]) for h in halves)
        assert 0.8 * exact.sum() < sum(parts, Audit()).floor < exact.sum()


def test_a_previous_run_keeps_its_ids():
    rows, _ = blobs(3000, 6, 100)
    first = fit_rows(rows, k=100).clustering
    second = fit_rows(rows + 0.01, previous=first.centers, k=100, seed=5).clustering
    np.testing.assert_array_equal(second.labels(rows), first.labels(rows))


def test_a_resumed_fit_ends_as_the_whole_one():
    class Keeper(Observer):
        def __init__(self, start=None):
            self.positions, self.resume = [], lambda restart: start

        def step(self, restart, position, cost):
            self.positions.append(position)

    data, keeper = in_memory(blobs(3000, 40, 12, spread=0.7)[0]), Keeper()
    whole = fit(data, Settings(k=100), observer=keeper)
    for position in (keeper.positions[0], keeper.positions[-1]):
        assert fit(data, Settings(k=100), observer=Keeper(position)).cost == whole.cost


@pytest.mark.parametrize("measure", [Tallying, MedianTallying])
def test_sums_by_range_equal_those_on_the_driver(measure, monkeypatch):
    monkeypatch.setattr(ranged_tally, "_RANGE_BYTES", 200)
    monkeypatch.setattr(ranged_tally, "_HELD_BYTES", 1500)
    rows = gapless(500, 3)
    data = in_memory(rows, cuts=(5, 200), result_limit=100)
    task = measure(CenterIndex(np.vstack([rows[:50], [[9, 9, 9]], rows[50:99]])))
    by_range, plain = data.shuffle(ranged_tally.trip_for(data.shape, task)), data.run(task)
    for name, value in vars(replace(plain, border=0)).items():
        np.testing.assert_allclose(vars(replace(by_range, border=0))[name], value, atol=1e-12)


def test_a_result_holds_only_the_clusters_that_were_touched():
    centers = gapless(3000, 200)
    rows = centers[:10] + 1e-3 * gapless(10, 200, seed=1)
    tally = in_memory(rows[::-1], cuts=(4,)).run(Tallying(CenterIndex(centers, in_bundles=True)))
    assert len(pack(tally)) < centers.nbytes / 40
    np.testing.assert_allclose(tally.means(centers), np.vstack([rows, centers[10:]]))


def test_rounds_end_once_their_promises_are_not_kept(monkeypatch):
    rounds = []

    def idle_promise(offers, toll):
        rounds.append(toll)
        return np.zeros(len(offers.savings), int), np.inf

    monkeypatch.setattr(groups, "trades", idle_promise)
    rows, _ = blobs(4000, 80, 12, spread=0.01)
    settled = fit_rows(rows, k=80).clustering.centers
    rounds.clear()
    search_from(settled, rows, len(rows))
    assert len(rounds) in (2, 3)
