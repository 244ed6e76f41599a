"""Moves the centers of a free fit to where they cost least under the limits, on a sample."""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.balance.choices import distinct
from kmpp_spark.core.balance.market import Market, cleared
from kmpp_spark.core.balance.menu import Menu
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.hashing import keys_of
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.passes.tally import Tallying
from kmpp_spark.core.refinement.lloyd import move_to_means
from kmpp_spark.core.rows import Array, Block, squared_norms
from kmpp_spark.core.search.breathing import Terms
from kmpp_spark.core.search.removals import least_missed
from kmpp_spark.core.search.splits import cut
from kmpp_spark.core.threads import Threads, all_cores

# In dense multiply-adds: the budget, which is a second or two, and what a step spends besides.
_WORK, _PICKING_A_SCORE, _PRICING_AN_ITEM, _SOLVING_A_PRICE = 7e10, 50, 25_000, 500_000
_LEAST_STEPS, _FINAL_SHARE, _PATIENCE = 20, 0.2, 20
_DISORDER_SURCHARGE = 2
_MOST_SPREADINGS, _WORTH_SPREADING, _MOST_SUPPLIES = 6, 0.2, 4
_ROUGH_TOL, _TRIAL_TOL, _FINAL_TOL = 1e-3, 1e-4, 1e-5
# A center moves this many times the way to its mean. Anything below 2 lowers the cost.
_STRIDE = 1.6
# Levels of disorder: where Newton's steps end, below which the dual is close to the cost, and above
# which the means are too misleading to move to.
_SETTLED, _ORDERLY, _WILD = 0.01, 0.03, 0.1


def place(
    space: Space, sample: Block, centers: Array, prices: Array, limits: SizeLimits, terms: Terms
) -> tuple[Array, Array]:
    """Centers and their prices."""
    keys, k, random = keys_of(sample.rows), len(centers), terms.stream.generator()
    firsts, weights = distinct(keys, sample.weights)
    weights, limits = limits.within_reach(k, weights)
    items = Block(sample.rows[firsts], weights)
    step = k * items.rows.size + len(items) * (k * _PICKING_A_SCORE + _PRICING_AN_ITEM)
    step += k * _SOLVING_A_PRICE
    steps = terms.effort * max(_LEAST_STEPS, min(terms.share * _WORK / step, terms.rounds))
    with all_cores() as threads:
        search = _Search(space, items, keys[firsts], limits, terms, threads, random)
        # Centers that come with prices are spread already.
        if not prices.any():
            centers, prices = search.supplied(search.spread(centers), prices)
        found = search.run(centers, prices, steps)
    return search.means(found), found.market.prices


@dataclass(frozen=True)
class _State:
    centers: Array
    market: Market


@dataclass
class _Search:
    _space: Space
    _items: Block
    _keys: Array
    _limits: SizeLimits
    _terms: Terms
    _threads: Threads
    _random: np.random.Generator
    _steps: int = 0

    def spread(self, centers: Array) -> Array:
        """Passes centers from the smallest clusters to the largest, while that evens them out."""
        limits = self._limits
        for _ in range(_MOST_SPREADINGS):
            state = self._measure(centers, np.zeros(len(centers)))
            loads = state.market.loads
            relief = np.abs(limits.beyond(loads)) - 2 * np.abs(limits.beyond(loads / 2))
            burden = loads / 2 - np.maximum(limits.least - loads, 0)
            splitting, leaving = _pairs(state.market, relief, burden)
            pays = relief[splitting] - burden[leaving] > _WORTH_SPREADING * loads.mean()
            if not pays.any():
                break
            state = replace(state, centers=self.means(state))
            centers, _ = self._traded(state, splitting[pays], leaving[pays])
        return centers

    def run(self, centers: Array, prices: Array, steps: float) -> _State:
        """Settles, and then trades centers for as long as that lowers the cost."""
        k, effort = len(centers), self._terms.effort
        best = self._relax(centers, prices, _ROUGH_TOL, 15)
        failures, depth = 0, 1 + k // 128
        # Trials are judged by the dual, which understates the cost where the prices are far off.
        patience = min(effort, effort**0.5) * _PATIENCE if best.market.disorder < _WILD else 0
        while self._steps < (1 - _FINAL_SHARE) * steps and failures < patience:
            market, before = best.market, self._steps
            toll = self._terms.toll * market.dual / k
            # Adding or removing a center adds or removes a limit. Its rent is what that is worth.
            savings = self._cuts(best, np.arange(k))[0]
            losses = market.by_cluster(market.gaps.min(axis=0))
            worths = np.array([savings, losses]) + market.rents
            # After a failure, the order is shaken so that the next trade tries something else.
            shake = min(failures, 4) / 4 * worths.std(axis=1, keepdims=True)
            savings, losses = worths + shake * self._random.standard_normal((2, k))
            splitting, leaving = _pairs(market, savings, losses)
            promising = int((savings[splitting] - losses[leaving] > toll).sum())
            count = max(1, min(promising // 2, depth))
            bar = market.dual - toll * count
            traded = self._traded(best, splitting[:count], leaving[:count])
            trial = self._relax(*traded, _TRIAL_TOL, 30, bar)
            gain = bar - trial.market.dual if trial.market.disorder < _ORDERLY else 0
            failures = 0 if gain > _TRIAL_TOL * abs(bar) else failures + 1
            # Uneven weights can keep all prices from settling, and each step then takes far longer.
            if min(trial.market.disorder, market.disorder) >= max(_ORDERLY, self._settled(k)):
                self._steps += _DISORDER_SURCHARGE * (self._steps - before)
            best, depth = (trial, 2 * count) if gain > 0 else (best, count // 4)
        most = int(np.clip(_FINAL_SHARE * steps, 2, 100))
        final = self._relax(best.centers, best.market.prices, _FINAL_TOL, most)
        return final if final.market.disorder <= max(_ORDERLY, best.market.disorder) else best

    def means(self, state: _State) -> Array:
        tallying = Tallying(CenterIndex(state.centers))
        tally, _ = tallying.of_labelled(self._items, state.market.labels)
        return move_to_means(self._space, state.centers, tally)[0]

    def supplied(self, centers: Array, prices: Array) -> tuple[Array, Array]:
        """Brings centers to a clump whose clusters are each a little too full.

        Its prices could push that excess out only through the few clusters that border on it.
        """
        most, crumb = self._limits.most, np.median(self._items.weights)
        for _ in range(_MOST_SUPPLIES):
            state = self._relax(centers, prices, _ROUGH_TOL, 1)
            market, centers = state.market, self.means(state)
            # The clusters of one clump have about the same price.
            order = np.argsort(market.prices, kind="stable")
            needs = np.cumsum(np.maximum(market.loads - most - crumb, 0)[order]) / most
            is_chosen = np.zeros(len(order), bool)
            is_chosen[order] = np.diff(np.floor(needs), prepend=0) > 0
            has_room = market.loads < (1 - _WILD) * most
            splitting, leaving = _pairs(market, is_chosen * 1.0, market.loads)
            pays = is_chosen[splitting] & has_room[leaving]
            if not pays.any():
                return centers, market.prices
            centers, prices = self._traded(_State(centers, market), splitting[pays], leaving[pays])
        return centers, prices

    def _relax(
        self, centers: Array, prices: Array, tol: float, most: int, bar: float = np.inf
    ) -> _State:
        """Lloyd steps at prices that follow. They end early if they will not get below `bar`."""
        before, enough = np.inf, self._settled(len(centers))
        for number in range(most):
            measured = self._measure(centers, prices).market
            state = _State(centers, cleared(measured, 5, enough, is_wary=True))
            prices, dual, disorder = state.market.prices, state.market.dual, state.market.disorder
            change, before = abs(before - dual), dual
            if number > 1 and disorder < _ORDERLY:
                if change <= tol * abs(dual) or dual - 10 * change > bar:
                    break
            elif disorder > _WILD and change > _ROUGH_TOL * abs(dual):
                if number > 2 and bar < np.inf:
                    break
                continue
            means = self.means(state)
            moved = self._space.project(centers + _STRIDE * (means - centers))
            # The price makes up for the change in the rows' mean squared distance.
            prices = prices + squared_norms(centers - means) - squared_norms(moved - means)
            centers = moved
        return replace(state, market=cleared(state.market, 2, is_wary=True))

    def _settled(self, k: int) -> float:
        # Whole items cannot meet the quotas more closely than to about one in each cluster.
        return max(_SETTLED, 0.8 * k / len(self._items))

    def _measure(self, centers: Array, prices: Array) -> _State:
        self._steps += 1
        menu = replace(Menu.of(self._space.index(centers, prices)), threads=self._threads)
        choices = menu.choices(self._items, self._keys)
        return _State(centers, Market(choices, self._limits, prices))

    def _traded(self, state: _State, splitting: Array, leaving: Array) -> tuple[Array, Array]:
        centers, prices = state.centers.copy(), state.market.prices.copy()
        savings, halves = self._cuts(state, splitting)
        for one, other in zip(splitting.tolist(), leaving.tolist(), strict=True):
            if savings[one] > 0:
                centers[[one, other]], prices[other] = self._space.project(halves[one]), prices[one]
        return centers, prices

    def _cuts(self, state: _State, clusters: Array) -> tuple[Array, Array]:
        """By cluster, what cutting it in two would save, and the two means. Only these are cut."""
        labels, (k, width) = state.market.labels, state.centers.shape
        cells = np.intersect1d(clusters, np.flatnonzero(state.market.loads))
        kernel = kernel_for(state.centers, threads=self._threads)
        savings, halves = np.zeros(k), np.zeros((k, 2, width))
        urges = self._random.random(len(labels))
        savings[cells], halves[cells] = cut(kernel, self._items, labels, cells, urges)
        return savings, halves


def _pairs(market: Market, gains: Array, losses: Array) -> tuple[Array, Array]:
    """Clusters to split, best first, and as many others to remove."""
    k = len(gains)
    rivals = np.take_along_axis(market.choices.clusters, market.gaps.argmin(axis=0)[None], 0)[0]
    neighbours = np.arange(k)
    neighbours[market.labels] = rivals
    leaving = least_missed(losses, neighbours, k // 2)
    leaving = leaving[np.argsort(losses[leaving], kind="stable")]
    splitting = np.argsort(-gains, kind="stable")
    splitting = splitting[splitting != leaving[0]][: len(leaving)]
    # Up to the first cluster that would be on both sides.
    turns = np.full(k, k)
    turns[leaving] = np.arange(len(leaving))
    count = min(len(leaving), np.maximum(turns[splitting], np.arange(len(splitting))).min())
    return splitting[:count], leaving[:count]
