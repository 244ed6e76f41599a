"""The whole way of a grouped fit, in this process: the shuffle, the lots and the shared passes."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.grouped import plan
from kmpp_spark.core.grouped.clusterings import InGroups
from kmpp_spark.core.grouped.dealing import blocks_of, dealt, groups_of
from kmpp_spark.core.grouped.fitting import Fits, GroupFitter, PreviousGroups
from kmpp_spark.core.passes.dataset import InMemory, execute_together
from kmpp_spark.core.rows import Block, spans
from kmpp_spark.core.settings import Settings
from tests.data import blobs, fit_rows, gapless, squared


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Groups of over 1,000 rows are large."""
    monkeypatch.setattr(plan, "PIECE_BYTES", 40_000)


def fitted(rows, groups, weights=None, slots=2, previous=None, **options):
    """Gives the fits, and the number of shared passes."""
    settings, sizes = Settings(**options), np.bincount(groups)
    space = Space(rows.shape[1], measure=settings.distance_measure, objective=settings.objective)
    how, whole, units = (
        plan.Plan.of(sizes, 40 * sizes, 0 * sizes, slots),
        Block(rows, weights),
        defaultdict(list),
    )
    for unit, part in dealt(
        ((groups[one], whole.take(one)) for one in spans(len(groups), 700)), how, space
    ):
        units[unit].append(part)
    fitter = GroupFitter(settings, space, is_mixed=sparse.issparse(rows), previous=previous)
    fits, tasks, passes = Fits(), defaultdict(list), []
    for unit, parts in sorted(units.items()):
        if unit < how.lots:
            fits.absorb(fitter.fit_lot(groups_of(parts)))
        else:
            tasks[unit % how.tasks] += blocks_of(parts, how, unit)
    data = InMemory([whole])
    data._partitions, run = list(tasks.values()), data.run
    data.run = lambda task: passes.append(task) or run(task)
    programs = [fitter.fit_large(n, how.pieces[n], 1 << 26, Observer()) for n in how.large_groups]
    for own in execute_together(programs, data):
        fits.absorb(own)
    return fits, len(passes)


def mixed(sizes, seed, width=3):
    """Each group lies elsewhere, at another scale, and with gaps or without."""
    random = np.random.default_rng(seed)
    parts = [
        (blobs(size, width, 5, 3, seed + n)[0] if n % 2 else gapless(size, width, seed=seed + n))
        * 10.0 ** random.integers(-2, 3, width)
        + random.normal(0, 5, width)
        for n, size in enumerate(sizes)
    ]
    order = random.permutation(sum(sizes))
    return np.vstack(parts)[order], np.arange(len(sizes)).repeat(sizes)[order]


OPTIONS = [
    {},
    {"standardize": True},
    {"distance_measure": "cosine", "standardize": True},
    {"restarts": 2, "init_mode": "k-means||"},
    {"objective": "k-median"},
]


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_each_group_is_labelled_exactly_and_costs_no_more_than_alone(seed):
    options, k = OPTIONS[seed] | {"seed": seed}, 3 + seed % 2
    rows, groups = mixed([1, 2, k, 9, 60, 400, 2500], seed)
    weights = np.random.default_rng(seed).uniform(0.5, 2, len(rows)) if seed % 2 else None
    fits, _ = fitted(rows, groups, weights, k=k, **options)
    numbers, found = fits.joined()
    assert numbers.tolist() == list(range(7))
    labels, distances = InGroups(found, groups).assign(rows)
    for group in numbers:
        own, clustering = groups == group, found.of(group)
        x, w = rows[own], np.ones(own.sum()) if weights is None else weights[own]
        if options.get("standardize") and group:
            spreads = np.sqrt(np.cov(x.T, aweights=w, ddof=0).diagonal())
            assert clustering.space.scales == pytest.approx(spreads)
        table = squared(clustering.space.embed(x), clustering.centers)
        assert labels[own].tolist() == table.argmin(axis=1).tolist()
        assert distances[own] == pytest.approx(
            clustering.space.distances(table.min(axis=1)), abs=1e-9
        )
        span = slice(*found.edges[group : group + 2])
        assert found.sizes[span].tolist() == np.bincount(labels[own]).tolist()
        cost = clustering.space.cost(w, table.min(axis=1))
        assert found.costs[span].sum() == pytest.approx(cost, abs=1e-9)
        scaled = x / (1 if clustering.space.scales is None else clustering.space.scales)
        alone = fit_rows(scaled, w, k=min(k, len(x)), **options | {"standardize": False})
        assert len(clustering.centers) == min(k, len(x))
        # Two k-median fits of the same rows can differ by more.
        assert cost <= (1.05 if "objective" in options else 1.01) * alone.cost + 1e-9


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_result_depends_on_no_other_group_and_on_no_order(form):
    rows, groups = mixed([30, 200, 2500, 50, 3300], 0)
    together = fitted(form(rows), groups, k=3, standardize=True)[0].joined()[1]
    for group in (0, 2):
        own = rows[groups == group][::-1]
        alone = fitted(form(own), np.zeros(len(own), int), slots=5, k=3, standardize=True)[0]
        assert np.array_equal(alone.joined()[1].centers, together.of(group).centers)


def test_large_groups_share_their_passes():
    rows, _ = blobs(2500, 3, 3)
    counts = [fitted(np.tile(rows, (n, 1)), np.arange(n).repeat(2500), k=3)[1] for n in (1, 4)]
    assert 0 < counts[0] == counts[1]


def test_a_large_group_of_copies_keeps_them_all():
    rows = np.array([[0.0, 0, 0], [1, 1, 1]]).repeat([9000, 1000], axis=0)
    _, found = fitted(rows, np.zeros(len(rows), int), k=3)[0].joined()
    assert (found.sizes.tolist(), found.centers[:, 0].tolist()) == ([9000, 1000], [0, 1])


def test_limits_hold_in_each_group_that_has_the_rows_for_them():
    rows, groups = mixed([3, 25, 60, 1500], 1)
    fits, _ = fitted(rows, groups, k=3, min_cluster_size=10, max_imbalance=1.1, search_effort=0.1)
    _, found = fits.joined()
    assert (found.counts.tolist(), fits.beyond_limits) == ([1, 2, 3, 3], [0])
    labels = InGroups(found, groups).labels(rows)
    for group, most in ((1, 14), (2, 22), (3, 550)):
        sizes = np.bincount(labels[groups == group])
        assert 10 <= sizes.min() <= sizes.max() <= most


def test_ids_stay_in_each_group_that_a_previous_model_has():
    rows = np.vstack([blobs(size, 3, 4, seed=size)[0] for size in (40, 2400, 80)])
    groups = np.arange(3).repeat([40, 2400, 80])
    _, before = fitted(rows, groups, k=4)[0].joined()
    # Not the order that a fresh fit gives.
    before.centers[:] = before.centers[np.arange(12).reshape(3, 4)[:, [2, 0, 3, 1]].ravel()]
    previous = PreviousGroups(before, np.array([0, 1, -1]))
    _, after = fitted(rows + 0.1, groups, k=4, previous=previous)[0].joined()
    assert after.centers[:8] == pytest.approx(before.centers[:8] + 0.1, abs=0.05)
    assert after.centers[8:] != pytest.approx(before.centers[8:] + 0.1, abs=0.05)


def test_a_crowd_gets_the_labels_and_neighbours_that_its_rows_get_one_by_one():
    rows, groups = mixed([2, 900], 2)
    _, found = fitted(rows, groups, k=4, standardize=True)[0].joined()
    rows, groups = np.vstack([rows, rows[:1]]), np.append(groups, -1)
    labels, distances = found.label(rows, groups, 3)
    crowded = found.label(np.tile(rows, (30, 1)), np.tile(groups, 30), 3)
    assert found._indexed
    assert np.array_equal(crowded[0][: len(rows)], labels)
    assert crowded[1][: len(rows)] == pytest.approx(distances, nan_ok=True)
    assert (labels >= 0).sum(axis=1).tolist() == np.choose(groups + 1, [0, 2, 3]).tolist()
