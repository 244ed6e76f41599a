"""Both kernels against a brute force, and so against each other.

This file needs only NumPy, SciPy and pytest, as `make kernel-test` also runs it on other builds.
"""

import os

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kmpp_spark.core.kernel import choice
from kmpp_spark.core.kernel.compiled import Compiled, open_library
from kmpp_spark.core.kernel.twin import Kernel, Known
from kmpp_spark.core.rows import Block

# On both sides of a register, a tile, a group of centers, and the integer screen's thresholds.
WIDTHS = [1, 2, 3, 4, 5, 7, 8, 9, 11, 12, 13, 15, 16, 17, 31, 33, 48, 100, 257]
KS = [1, 2, 5, 6, 7, 13, 18, 19, 20, 37, 130]
COUNTS = [1, 7, 8, 15, 16, 17, 31, 33, 100]
SEEDS = range(150)


@pytest.fixture(scope="module")
def library():
    if path := os.environ.get("KMPP_TEST_LIBRARY"):
        return open_library(path)
    name, opened = choice._best_library()
    if opened is None and "none is built" in name.trouble and not os.environ.get("CI"):
        pytest.skip(name.trouble)
    assert opened is not None, name.trouble
    return opened


@pytest.fixture(params=["twin", "compiled"])
def make(request):
    if request.param == "twin":
        return Kernel
    opened = request.getfixturevalue("library")
    return lambda *given, **options: Compiled(*given, **options, library=opened)


def drawn(seed, is_tied=False):
    """Rows and centers. Most rows lie a hair off the plane between two centers, or right on it."""
    random = np.random.default_rng(seed)
    width, k, count = (int(random.choice(values)) for values in (WIDTHS, KS, COUNTS))
    dtype = [np.float32, np.float64][seed % 2]
    if is_tied:
        scale, offset = 2.0 ** random.choice([-60, 0, 60]), random.choice([0, 2**20])
        rows, centers = (random.integers(0, 3, (n, width)) + offset for n in (count, k))
        return (rows * scale).astype(dtype), centers * scale, random
    centers = random.standard_normal((k, width))
    rows = centers[random.integers(k, size=(count, 2))].mean(axis=1)
    rows += random.standard_normal(rows.shape) * 10.0 ** random.integers(-9, 1, (count, 1))
    centers[0] *= random.choice([1, 1, 1e7])
    scale, offset = random.choice([1e-25, 1e-6, 1, 1, 1e25]), random.choice([0, 0, 1e5, 1e10])
    return ((rows + offset) * scale).astype(dtype), (centers + offset) * scale, random


def squared(rows, centers):
    return cdist(rows, centers, "sqeuclidean")


def in_order(table, centers):
    """(k, rows): all centers by rising cost, then by their coordinates, then by their numbers."""
    order = np.lexsort(centers.T[::-1])
    return order[np.argsort(table[:, order], axis=1, kind="stable")].T


def test_picks_are_the_nearest_centers(make):
    for seed in SEEDS:
        rows, centers, random = drawn(seed)
        table, picks = squared(rows, centers), min(len(centers), 3)
        prices = random.normal(0, 0.3, len(centers)) * np.median(table) if seed % 3 == 0 else None
        totals = table + (0 if prices is None else prices)
        labels = make(centers, prices).nearest(rows, picks).labels
        np.testing.assert_array_equal(make(centers, prices).label(rows), labels[0], str(seed))
        assert all(len(set(own)) == picks for own in labels.T.tolist())
        found, least = np.take_along_axis(totals, labels.T, 1), np.sort(totals)[:, :picks]
        # Sums of squares in another order differ in their last digits.
        rounding = 1e-14 * (np.take_along_axis(table, labels.T, 1) + np.abs(least))
        assert (np.abs(found - least) <= rounding).all(), seed


def test_ties_go_to_the_smaller_coordinates(make):
    for seed in SEEDS:
        rows, centers, random = drawn(seed, is_tied=True)
        table, picks = squared(rows, centers), min(len(centers), 4)
        prices = random.integers(-1, 2, len(centers)) * table.max() if seed % 3 == 0 else None
        expected = in_order(table + (0 if prices is None else prices), centers)
        kernel = make(centers, prices, members=random.permutation(len(centers)))
        np.testing.assert_array_equal(kernel.nearest(rows, picks)[0], expected[:picks], str(seed))
        np.testing.assert_array_equal(kernel.label(rows), expected[0], str(seed))


def test_a_gap_is_the_runners_lead_and_marks_a_tie_with_zero(make):
    centers = np.random.default_rng(0).standard_normal((25, 20))
    for some in (centers, centers[:5]):
        rows = np.vstack([some + 0.1, (some[0] + some[squared(some, some)[0].argsort()[1]]) / 2])
        gaps, table = make(some).nearest(rows).gaps, np.sort(squared(rows, some))
        np.testing.assert_allclose(gaps[:-1], (table[:, 1] - table[:, 0])[:-1], rtol=1e-3)
        assert gaps[-1] == 0


def test_estimates_are_within_their_slack(make):
    for seed in SEEDS:
        rows, centers, _ = drawn(seed)
        table, found = squared(rows, centers), make(centers, slack=0).nearest(rows, exact=0)
        np.testing.assert_allclose(found.squared[0], table.min(axis=1), rtol=0.1, err_msg=str(seed))


def test_each_pick_keeps_to_its_range_until_none_is_left(make):
    centers, members = np.arange(5.0)[:, None], np.array([4, 3, 2, 1, 0])
    ranges = np.array([(0, 5), (0, 2), (2, 5), (4, 5)])
    found = make(centers, members=members, slack=0).nearest(np.array([[0.25]]), ranges)
    assert found.labels.ravel().tolist() == [0, 3, 1, 0]
    assert found.squared.ravel() == pytest.approx([0.0625, 7.5625, 0.5625, np.inf], rel=1e-4)


def test_improving_by_parts_of_the_centers_finds_the_nearest_of_all(make):
    for seed in SEEDS:
        rows, centers, random = drawn(seed, is_tied=seed % 4 < 2)
        labels, distances = np.full(len(rows), -1), np.full(len(rows), np.inf)
        which, table = random.permutation(len(rows))[1:], squared(rows, centers)
        for members in np.array_split(random.permutation(len(centers)), min(2, len(centers))):
            make(centers, members=members).improve(rows, which, labels, distances)
        np.testing.assert_allclose(distances[which], table.min(axis=1)[which], rtol=1e-14)
        assert np.count_nonzero(labels < 0) == 1
        if seed % 4 < 2:
            np.testing.assert_array_equal(labels[which], in_order(table, centers)[0, which])


def test_following_moves_keeps_each_rows_nearest_or_says_that_it_may_not(make):
    told = 0
    for seed in SEEDS:
        rows, centers, random = drawn(seed, is_tied=True)
        count, k, every = len(rows), len(centers), np.arange(len(rows))
        known = Known(np.zeros((2, count), np.int64), np.zeros((2, count)), np.full(count, np.inf))
        assert len(make(centers, slack=0).follow(rows, every, known, np.ones(k, bool))) == 0
        moved = np.flatnonzero(has_moved := (np.arange(k) == 0) | (random.random(k) < 0.4))
        centers = np.where(has_moved[:, None], rows[random.integers(count, size=k)], centers)
        unsure = make(centers, members=moved, slack=0).follow(rows, every, known, has_moved)
        table, sure, told = squared(rows, centers), np.setdiff1d(every, unsure), told + len(unsure)
        np.testing.assert_allclose(known.squared[0, sure], table.min(axis=1)[sure], rtol=0.1)
        is_met = known.squared < np.inf
        found = table[every, known.labels]
        np.testing.assert_allclose(known.squared[is_met], found[is_met], rtol=0.1)
        assert (known.squared[0] <= known.squared[1]).all()
        assert (known.labels[0] != known.labels[1])[is_met[1]].all()
        table[every, known.labels[0]] = np.inf
        assert (0.9 * known.squared[1] <= table[:, moved].min(axis=1)).all()
    assert told > 0


def test_a_tally_adds_up_each_cluster(make):
    for seed in SEEDS:
        rows, centers, random = drawn(seed)
        labels = random.integers(len(centers), size=len(rows))
        given = random.integers(0, 4, len(rows)) / 2 if seed % 4 < 2 else None
        found, offsets = make(centers).tally(rows, labels, given), rows - centers[labels]
        shares = np.eye(len(centers))[labels].T * (1 if given is None else given)
        assert found.sizes.tolist() == np.bincount(labels, minlength=len(centers)).tolist()
        assert found.weights.tolist() == shares.sum(axis=1).tolist()
        np.testing.assert_allclose(found.squared, (offsets**2).sum(axis=1), rtol=1e-13)
        np.testing.assert_allclose(found.costs, shares @ found.squared, rtol=1e-13)
        sums, rounding = (shares @ offsets)[found.sizes > 0], 1e-13 * np.abs(offsets).max()
        np.testing.assert_allclose(found.sums, sums, rtol=1e-12, atol=rounding)


def test_halving_parts_two_clumps_and_leaves_equal_rows_whole(make):
    for seed in SEEDS[:40]:
        random, width = np.random.default_rng(seed), WIDTHS[seed % len(WIDTHS)]
        rows = random.standard_normal((30, width)) + 1000 + 50 * (np.arange(30) < 11)[:, None]
        rows = np.vstack([rows, np.ones((3, width))]).astype([np.float32, float][seed % 2])
        weights, which = random.uniform(0.5, 2, 33), np.append([30, 31, 32], random.permutation(30))
        weights[30:] = 1
        savings, halves = make(rows[:1]).halve(Block(rows, weights), which, np.array([0, 3, 33]))
        parts = [(rows[own].astype(float), weights[own]) for own in (slice(11, 30), slice(11))]
        means = np.array([np.average(own, 0, shares) for own, shares in parts])
        low, high = (shares.sum() for _, shares in parts)
        np.testing.assert_allclose(np.sort(halves[1], axis=0), means, rtol=1e-12)
        apart = ((means[0] - means[1]) ** 2).sum()
        assert savings.tolist() == [0, pytest.approx(low * high / (low + high) * apart)]


def test_distances_keep_to_each_rows_range(make):
    for seed in SEEDS:
        rows, centers, random = drawn(seed)
        starts = random.integers(len(centers), size=len(rows))
        ends = random.integers(starts + 1, len(centers) + 1)
        table, whole = make(centers).distances_in_ranges(rows, starts, ends), squared(rows, centers)
        for own, line, start, end in zip(table, whole, starts, ends, strict=True):
            assert own[: end - start] == pytest.approx(line[start:end], rel=1e-9, abs=0)
            assert (own[end - start :] == np.inf).all()


@pytest.mark.parametrize("spherical", [False, True])
def test_small_problems_settle_where_no_transfer_of_a_row_saves_anything(make, spherical):
    def unit(points):
        return points / np.linalg.norm(points, axis=-1, keepdims=True) if spherical else points

    def cost(rows, weights, labels):
        parts = [(rows[labels == n], weights[labels == n]) for n in set(labels)]
        return sum(w @ ((x - unit(w @ x / w.sum())) ** 2).sum(axis=1) for x, w in parts)

    for seed in range(6):
        random = np.random.default_rng(seed)
        edges, k = np.cumsum([0, 7, 8, 9, 17]), 2 + seed % 2
        rows, weights = (
            unit(random.normal(1, 1, (edges[-1], 2 + seed))),
            0.1 + random.random(edges[-1]),
        )
        seeds = rows[edges[:-1, None] + np.arange(k)].reshape(-1, rows.shape[1])
        centers, found = make(seeds).relax(Block(rows, weights), edges, spherical, 1e-12, 500)
        for own, span in zip(centers, map(slice, edges, edges[1:]), strict=True):
            table, x, w = squared(rows[span], own), rows[span], weights[span]
            labels = table.argmin(axis=1)
            assert found[span] == pytest.approx(table.min(axis=1), abs=1e-12)
            assert w @ found[span] == pytest.approx(least := cost(x, w, labels))
            for row, cluster in np.ndindex(len(x), k):
                moved = np.where(np.arange(len(x)) == row, cluster, labels)
                assert cost(x, w, moved) >= least * (1 - 1e-9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_wild_values_give_labels_in_range_and_spoil_no_other_row(make):
    wild = [np.nan, -np.nan, np.inf, -np.inf, 3e38, -1e300, 1e-320]
    for seed in SEEDS:
        rows, centers, random = drawn(seed, is_tied=True)
        expected, k = in_order(squared(rows, centers), centers)[0], len(centers)
        rows[::2, 0], prices = random.choice(wild, len(rows[::2])), None
        if seed % 3 == 1:
            centers[random.integers(k), -1] = random.choice(wild)
        elif seed % 3 == 2:
            prices = random.choice([*wild, 0], k)
        labels = make(centers, prices, slack=0).nearest(rows, 2).labels
        held, distances = np.full(len(rows), -1), np.full(len(rows), np.inf)
        make(centers).improve(rows, np.arange(len(rows)), held, distances)
        assert 0 <= min(labels.min(), held.min()) <= max(labels.max(), held.max()) < k
        if seed % 3 == 0:
            np.testing.assert_array_equal(labels[0, 1::2], expected[1::2])


def test_any_layout_of_the_rows_gives_the_same(make):
    rows = np.random.default_rng(0).integers(0, 9, (50, 13))
    kernel, expected = make(rows[:20]), in_order(squared(rows, rows[:20]), rows[:20])[0]
    unaligned = np.frombuffer(b" " + rows.astype(float).tobytes(), offset=1).reshape(rows.shape)
    strided = rows.astype(np.float32).repeat(2, axis=1)[:, ::2]
    for layout in (rows, np.asfortranarray(rows, float), strided, unaligned, rows.astype(">f8")):
        np.testing.assert_array_equal(kernel.nearest(layout).labels[0], expected)
    assert kernel.nearest(rows[:0]).labels.shape == (1, 0)


ROWS, THREE = np.zeros((3, 2)), np.arange(3)
KNOWN = Known(np.zeros((2, 3), np.int64), np.zeros((2, 3)), np.zeros(3))


@pytest.mark.parametrize(
    "call",
    [
        lambda kernel: kernel.nearest(np.zeros((3, 1))),
        lambda kernel: kernel.nearest(np.zeros(2)),
        lambda kernel: kernel.nearest(ROWS, np.array([(0, 4)])),
        lambda kernel: kernel.nearest(ROWS, np.array([(1, 1)])),
        lambda kernel: kernel.tally(ROWS, THREE + 1, None),
        lambda kernel: kernel.tally(ROWS, THREE - 1, None),
        lambda kernel: kernel.tally(ROWS, THREE[:2], None),
        lambda kernel: kernel.tally(ROWS, THREE, np.ones(2)),
        lambda kernel: kernel.improve(ROWS, THREE + 1, THREE.copy(), np.zeros(3)),
        lambda kernel: kernel.improve(ROWS, THREE, THREE.astype(np.int32), np.zeros(3)),
        lambda kernel: kernel.improve(ROWS, THREE, THREE.copy(), np.zeros(6)[::2]),
        lambda kernel: kernel.improve(ROWS, THREE, THREE.copy(), np.frombuffer(bytes(24))),
        lambda kernel: kernel.follow(ROWS, THREE, KNOWN, np.ones(2, bool)),
        lambda kernel: kernel.follow(ROWS[:2], THREE[:2], KNOWN, np.ones(3, bool)),
        lambda kernel: kernel.halve(Block(ROWS), THREE, np.array([0, 4])),
        lambda kernel: kernel.halve(Block(ROWS), THREE, np.array([0, 0, 3])),
        lambda kernel: Compiled(ROWS, members=THREE + 1, library=kernel.library),
        lambda kernel: Compiled(ROWS, np.zeros(2), library=kernel.library),
        lambda kernel: Compiled(ROWS[:0], library=kernel.library),
    ],
)
def test_what_would_lead_c_astray_is_refused(call, library):
    with pytest.raises(ValueError, match=r"needed|no picks|no rows|no centers"):
        call(Compiled(ROWS, library=library))


def test_the_library_passes_its_own_check(library):
    assert library.runs_here()
    assert choice.agrees_with_twin(library)
