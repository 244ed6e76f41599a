"""The ordered draws are held against their enumerated probabilities."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes import draws
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.randomness import Stream, pick
from kmpp_spark.core.seeding import SEEDINGS, rejection
from kmpp_spark.core.seeding.request import Request, first_draw
from tests.data import chi_square, fit_rows, in_memory, public_rows, seeds_of, squared

ROWS = np.array([[0.0], [1], [3], [4], [9]])
WEIGHTS = np.array([2, 1, 3, 0.5, 1])
CUTS = (1, 4)
RUNS = 3000


def enumerated(k, power, first=WEIGHTS):
    chances = {}
    for order in permutations(range(len(ROWS)), k):
        chance = first[order[0]] / first.sum()
        for step in range(1, k):
            gaps = np.sqrt(squared(ROWS, ROWS[list(order[:step])]).min(axis=1))
            masses = WEIGHTS * gaps**power * (gaps > 0)
            chance *= masses[order[step]] / masses.sum()
        chances[tuple(ROWS[list(order), 0])] = chance
    return chances


def drawn(seeding, k, objective="k-means", runs=RUNS):
    data = in_memory(ROWS, WEIGHTS, CUTS, objective=objective)
    requests = (Request(data.shape, k, Stream(seed)) for seed in range(runs))
    return Counter(tuple(execute(seeding(request), data)[:, 0]) for request in requests)


def with_pool(size):
    return lambda request: rejection.grow(request, 2, size)


@pytest.mark.parametrize(
    "pool",
    [64, pytest.param(2, marks=[pytest.mark.slow, pytest.mark.statistical])],
    ids=["ample pool", "pool runs out"],
)
def test_draws_follow_d_squared(pool):
    assert chi_square(drawn(with_pool(pool), 3), enumerated(3, 2)) > 0.01


@pytest.mark.slow
@pytest.mark.statistical
def test_draws_stay_exact_when_a_partition_runs_out(monkeypatch):
    monkeypatch.setattr(rejection, "_stock_sizes", lambda *_: np.array([1, 1, 2]))
    assert chi_square(drawn(with_pool(8), 3), enumerated(3, 2)) > 0.01


def test_draws_stay_exact_with_rough_distances_and_thinning_by_halves(monkeypatch):
    class Blind(CenterIndex):
        """Sees only its first center."""

        is_exact = False

        def labels(self, rows):
            return np.zeros(len(rows), int)

    def rough(index, probes):
        return (CenterIndex if probes is None else Blind)(index.centers)

    monkeypatch.setattr(CenterIndex, "rough", rough)
    monkeypatch.setattr(rejection, "_FEW_ROWS", 1)
    data = in_memory(ROWS, WEIGHTS)
    requests = (Request(data.shape, 4, Stream(n), start=ROWS[[1, 4]]) for n in range(500))
    counts = Counter(tuple(execute(with_pool(12)(one), data)[:, 0]) for one in requests)
    chances = {order: p for order, p in enumerated(4, 2).items() if order[:2] == (1, 9)}
    total = sum(chances.values())
    assert chi_square(counts, {order: p / total for order, p in chances.items()}) > 0.01


def test_dealing_stops_right_after_a_stocks_last_row():
    def stock(value, size):
        return draws.Stock(
            0, 1, draws.Draws(np.full((1, 1), value), np.ones(1), np.ones(1), np.zeros(size, int))
        )

    dealt = draws.deal([stock(7, 1), stock(8, 9)], np.array([0.9, 0.1, 0.9, 0.9, 0.1]))
    assert dealt.rows[dealt.sequence, 0].tolist() == [8, 7]


@pytest.mark.statistical
def test_a_slightly_biased_sampler_fails(monkeypatch):
    def flatter(squared, power):
        return squared**0.9

    monkeypatch.setattr(draws, "pull", flatter)
    monkeypatch.setattr(rejection, "pull", flatter)
    assert chi_square(drawn(with_pool(64), 3), enumerated(3, 2)) < 0.001


@pytest.mark.statistical
def test_k_median_draws_by_distance():
    counts = drawn(SEEDINGS["k-means++"], 3, "k-median", 1500)
    assert chi_square(counts, enumerated(3, 1)) > 0.01
    assert chi_square(counts, enumerated(3, 2)) < 0.001


def test_random_draws_distinct_rows_by_weight():
    assert chi_square(drawn(SEEDINGS["random"], 2, runs=1000), enumerated(2, 0)) > 0.01


@pytest.mark.slow
@pytest.mark.statistical
def test_pair_draws_in_proportion_to_the_squared_distance():
    masses = np.outer(WEIGHTS, WEIGHTS) * squared(ROWS, ROWS)
    chances = {(ROWS[i, 0], ROWS[j, 0]): m / masses.sum() for (i, j), m in np.ndenumerate(masses)}
    counts = drawn(SEEDINGS["pair"], 2)
    assert chi_square(counts, chances) > 0.01
    assert chi_square(counts, enumerated(2, 2)) < 0.001


@pytest.mark.statistical
def test_greedy_keeps_the_best_of_two_exact_draws():
    chances = Counter()
    for first, row in enumerate(ROWS):
        before = squared(ROWS, [row])[:, 0]
        masses = WEIGHTS * before / (WEIGHTS @ before)
        costs = WEIGHTS @ np.minimum(before[:, None], squared(ROWS, ROWS))
        for pair, chance in np.ndenumerate(np.outer(masses, masses)):
            best = min(pair, key=costs.__getitem__)
            chances[row[0], ROWS[best, 0]] += WEIGHTS[first] / WEIGHTS.sum() * chance
    assert chi_square(drawn(SEEDINGS["greedy-k-means++"], 2, runs=1500), chances) > 0.01


def test_a_stock_is_fair_across_the_blocks_of_a_partition():
    data = in_memory(ROWS, WEIGHTS, CUTS)
    scan = draws.Stocking(Stream(1), sizes=np.array([20_000])).scan(0)
    for blocks in data._partitions:
        scan.add(blocks[0])
    (stock,) = scan.result()
    counts = Counter(stock.draws.rows[stock.draws.sequence, 0])
    assert chi_square(counts, dict(zip(ROWS[:, 0], WEIGHTS / WEIGHTS.sum(), strict=True))) > 0.01


@pytest.mark.parametrize("uniform", [0, np.nextafter(1, 0)])
def test_the_end_of_a_draw_is_a_row_of_positive_weight(uniform, monkeypatch):
    weights = np.array([0, *[0.1] * 10, 0])
    assert weights[pick(weights, np.array([uniform]))] > 0
    monkeypatch.setattr(draws, "pick", lambda m, u: pick(m, np.full(len(u), uniform)))
    stocks = in_memory(np.arange(12.0)[:, None], weights, (4, 8)).run(first_draw(Stream(0)))
    dealt = draws.deal(stocks, np.zeros(1))
    assert dealt.rows[dealt.sequence, 0] == (10 if uniform else 1)


@pytest.mark.statistical
def test_the_rectangle_ends_badly_in_4_of_26_seeds():
    corners = np.array([[0.0, 0], [0, 2], [3, 0], [3, 2]])
    costs = Counter(fit_rows(corners, k=2, seed=n, local_search=False).cost for n in range(1000))
    assert chi_square(costs, {9: 4 / 26, 4: 22 / 26}) > 0.01
    assert {fit_rows(corners, k=2, seed=seed).cost for seed in range(40)} == {4}


def test_seeding_spam_costs_what_was_published():
    rows = public_rows("spam")
    costs = [seeds_of(rows, cuts=(700, 3000), k=50, seed=seed).cost for seed in range(31)]
    assert np.median(costs) == pytest.approx(1.10e7, rel=0.07)
