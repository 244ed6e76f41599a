"""From the cheapest transport to prices that meet the limits with whole items and no ties."""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.flow import Flow
from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.rows import Array

_MOST_TIGHTENINGS = 12
# An item prefers its cluster by this share of the terms compared, which is far above rounding.
_MARGIN = 1e-11
_MOST_SWEEPS = 500
# The flow may leave this share of the allowed miss unsent, as its last paths take the longest.
_UNSENT = 0.5
_WORTH_A_SAMPLE = 1.5
# In units of a budget.
_ROUNDING_AN_OPTION = 25


@dataclass(frozen=True)
class Plan:
    market: Market
    # The clusters that the items' options could not fill, and those that would share an item.
    wanting: Array
    torn: Array
    # Whether the flow ended for lack of budget.
    is_cut_short: bool = False
    # Whether whole items leave clusters too full, though others have room for them.
    calls_for_evictions: bool = False


def settled(market: Market, budget: Budget, enough: float = 0.0) -> Plan:
    """Prices that leave no item on a tie, and come as near the limits as was found.

    The cheapest transport may split an item. That goes whole to one side, and a cluster that it
    takes past a limit gets a tighter one for the next try, until no more than `enough` is beyond.
    """
    (flow, is_solved), limits, tries = _solved(market, _UNSENT * enough, budget), market.limits, []
    wanting = np.zeros(0, np.intp) if is_solved else flow.wanting()
    torn = np.array(sorted(flow.split_items()), np.intp)
    for _ in range(_MOST_TIGHTENINGS):
        prices = untied(market, flow.whole_labels(), flow.prices[:-1])
        budget.spend(_ROUNDING_AN_OPTION * market.choices.squared.size)
        tries.append(replace(market, prices=prices, tightened=(flow.least, flow.most)))
        beyond = limits.beyond(tries[-1].loads)
        if not (
            is_solved and np.abs(beyond).sum() > enough and flow.tighten(beyond) and flow.solve()
        ):
            break
    best = min(tries, key=lambda one: one.misses)
    is_crowded = enough < best.miss < limits.room(best.loads) and best.loads.min() >= limits.least
    return Plan(best, wanting, torn, budget.is_spent, bool(is_solved and is_crowded))


def _solved(
    market: Market, slack: float, budget: Budget, is_coarse: bool = False
) -> tuple[Flow, bool]:
    choices, k = market.choices, len(market.prices)
    count = len(choices.weights)
    if count > 4 * k and market.disorder * count > _WORTH_A_SAMPLE * (count * k) ** 0.5:
        # Each path moves one item. So first solve for a quarter of the items, which takes fewer.
        some = np.arange(0, count, 4)
        weights = choices.weights[some] * (choices.weights.sum() / choices.weights[some].sum())
        coarse, _ = _solved(
            replace(market, choices=choices.take(some, weights)), slack, budget, True
        )
        market = market.at(coarse.prices[:-1])
    # Try without the far options first: they make most of the arcs, and are seldom used.
    near = replace(choices, clusters=choices.clusters[:-1], squared=choices.squared[:-1])
    if (flow := Flow(replace(market, choices=near), slack, is_coarse, budget)).solve():
        market = market.at(flow.prices[:-1])
        if (market.totals[-1] >= market.totals[:-1].min(axis=0)).all():
            return flow, True
    elif budget.is_spent:
        return flow, False
    return (flow := Flow(market, slack, is_coarse, budget)), flow.solve()


def untied(market: Market, labels: Array, prices: Array) -> Array:
    """Raises the prices slightly, by Bellman-Ford, until each item strictly prefers its label."""
    clusters, squared = market.choices.clusters, market.choices.squared
    is_own = clusters == labels
    own = np.where(is_own, squared, np.inf).min(axis=0)
    margins = _MARGIN * (own + np.abs(prices[labels]) + squared + np.abs(prices[clusters]))
    gaps = squared + prices[clusters] - own - prices[labels]
    options, items = np.nonzero(~is_own & (gaps < 1e4 * margins))
    sources, targets = labels[items], clusters[options, items]
    spare, raised = gaps[options, items] - margins[options, items], np.zeros(len(prices))
    # Ties that form a cycle of clusters cannot be broken, so the sweeps are limited.
    for _ in range(min(len(prices), _MOST_SWEEPS)):
        needed = raised[sources] - spare
        if (needed <= raised[targets]).all():
            break
        np.maximum.at(raised, targets, needed)
    return prices + raised
