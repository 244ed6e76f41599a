"""Meets upper limits with whole items, by an auction in which prices only rise.

Where a cluster holds few items, rounding a transport takes many clusters past their limits, and
tighter limits only move that to their neighbours. Here no item is ever split.
"""

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.choices import running_totals
from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.balance.transport import untied
from kmpp_spark.core.rows import Array

# A price rises this share of the way from the last item that must leave to the first that stays.
# Small rises would pass an item to and fro for long.
_BOLDNESS = 0.99
# Rounds that fail to lower the miss, before the best so far is taken. They grow with the clusters,
# as an item may pass through many before it reaches one with room.
_LEAST_PATIENCE, _PATIENCE_A_CLUSTER = 1000, 2
# In units of a budget: a round, an item that it passes over, and an option that it compares.
_A_ROUND, _AN_ITEM, _AN_OPTION = 150_000, 4, 20


def evicted(market: Market, budget: Budget) -> Market:
    """Raises the price of each cluster that is too full until it is not, while that helps."""
    choices, limits = market.choices, market.limits
    prices, labels, loads = market.prices, market.labels.copy(), market.loads.copy()
    best, least, failures = prices, market.miss, 0
    patience = max(_LEAST_PATIENCE, _PATIENCE_A_CLUSTER * len(prices))
    while failures < patience and not budget.is_spent:
        excess = limits.beyond(loads)
        items = np.flatnonzero((excess > 0).take(labels))
        if len(items) == 0:
            break
        budget.spend(
            _A_ROUND + _AN_ITEM * len(labels) + _AN_OPTION * len(items) * len(choices.squared)
        )
        crowd = Market(choices.take(items, choices.weights[items]), limits, prices)
        rises = _rises(crowd, excess)
        if not rises.any():
            break
        after = crowd.at(prices := prices + rises)
        labels[items] = after.labels
        loads += after.loads - crowd.loads
        failures += 1
        if (miss := limits.miss(loads)) < least:
            best, least, failures = prices, miss, 0
    # The margins of items that stay shrink with each rise, until rounding could move them.
    return market.at(untied(market, market.at(best).labels, best))


def _rises(crowd: Market, excess: Array) -> Array:
    """By cluster, a rise of its price at which its excess leaves, and no item lies on a tie."""
    gaps = crowd.gaps.min(axis=0)
    order = np.lexsort((gaps, crowd.labels))
    gaps, labels, weights = gaps[order], crowd.labels[order], crowd.choices.weights[order]
    has_left = running_totals(weights, labels) >= excess[labels]
    # The places between two items of a cluster where it can be cut, and be light enough.
    cuts = np.flatnonzero(
        has_left[:-1] & (labels[:-1] == labels[1:]) & (gaps[:-1] < gaps[1:]) & (gaps[1:] < np.inf)
    )
    clusters, firsts = np.unique(labels[cuts], return_index=True)
    leaving, staying = gaps[cuts[firsts]], gaps[cuts[firsts] + 1]
    rises = np.zeros(len(excess))
    rises[clusters] = leaving + _BOLDNESS * (staying - leaving)
    return rises
