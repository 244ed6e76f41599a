"""All that prices need to know of rows: the few clusters that each could join, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.hashing import scrambled
from kmpp_spark.core.randomness import capped_chances
from kmpp_spark.core.rows import Array, order_by

BEST_OPTIONS = 3


@dataclass(frozen=True)
class Choices:
    """The options of *items*. An item is one distinct row, with the weight of all its copies."""

    # (options, items). The first is the item's cluster at the prices that it was measured with.
    clusters: Array
    squared: Array
    weights: Array
    keys: Array

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def reduced(self, prices: Array, size: float, attention: Array) -> tuple["Choices", Array]:
        """About so many items, weighted to stand for all, and their places among these.

        Equal rows become one item, so that nothing tries to part them. Each cluster's share of the
        items follows its `attention`.
        """
        places, weights = distinct(self.keys, self.weights)
        if len(places) > size:
            strides = self._strides(places, weights, prices, size, attention)
            # The draw is a hash of key and weight, so an item that is thinned again draws afresh.
            draws = scrambled(self.keys[places] + scrambled(weights.view(np.uint64))) / 2.0**64
            kept = np.flatnonzero(draws < 1 / strides)
            places, weights = places[kept], weights[kept] * strides[kept]
        return self.take(places, weights), places

    def take(self, places: Array, weights: Array) -> "Choices":
        clusters, squared = (table.take(places, axis=1) for table in (self.clusters, self.squared))
        return Choices(clusters, squared, weights, self.keys[places])

    def _strides(
        self, places: Array, weights: Array, prices: Array, size: float, attention: Array
    ) -> Array:
        """For each item, a whole number n: it is kept with a chance of 1 / n. Near a border n is 1.

        As prices change, items switch clusters in the order of their gaps. An item matters less the
        more weight is ahead of it in each of three queues: to leave its cluster, to cross to its
        runner-up, and to join its option of least gap over distance, the way out of a dense clump.
        One threshold on the gap would not do, as wide clusters need far greater changes of price.
        """
        clusters, squared = (table.take(places, axis=1) for table in (self.clusters, self.squared))
        gaps = prices.take(clusters)
        gaps += squared
        gaps, own, rivals = gaps[1:] - gaps[0], clusters[0], clusters[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            outlets = np.fmin(gaps / squared[1:], np.inf).argmin(axis=0), np.arange(len(places))
        by_gap, by_outlet_gap = np.argsort(gaps[0]), np.argsort(gaps[outlets])
        chances, interest = np.zeros(len(places)), attention.take(own)
        for order, labels, groups in (
            (by_gap, own, own),
            (by_gap[order_by(rivals[by_gap])], own, own * len(prices) + rivals),
            (by_outlet_gap, *[clusters[1:][outlets]] * 2),
        ):
            ranked = order[order_by(labels[order])]
            shares, ranked_weights = np.empty(len(places)), weights[ranked]
            shares[ranked] = ranked_weights / running_totals(ranked_weights, groups[ranked])
            chances = np.maximum(chances, capped_chances(shares * interest, 0.55 * size))
        return np.floor(1 / np.maximum(chances, 1e-300))

    def reaches(self, k: int, is_wary: bool) -> Array:
        """By cluster, the mean squared distance of options that lead into it or out of it."""
        count = min(k, BEST_OPTIONS) if is_wary else -1
        squared = np.nan_to_num(self.squared[:count], posinf=0)
        targets = self.clusters[:count].ravel()
        sums = np.bincount(targets, squared.ravel(), k)
        sums += np.bincount(self.clusters[0], squared.sum(axis=0), k)
        counts = np.bincount(targets, minlength=k)
        counts += len(squared) * np.bincount(self.clusters[0], minlength=k)
        return np.asarray(sums / np.maximum(counts, 1))


def distinct(keys: Array, weights: Array) -> tuple[Array, Array]:
    """One place for each key that has any weight, and all of that weight."""
    order = np.argsort(keys)
    ordered = keys[order]
    starts = np.flatnonzero(np.append(len(keys) > 0, ordered[1:] != ordered[:-1]))
    firsts = np.minimum.reduceat(order, starts)
    totals = np.add.reduceat(weights[order], starts, dtype=np.float64)
    return firsts[totals > 0], totals[totals > 0]


def thinned(weights: Array, count: int) -> tuple[Array, Array]:
    """At most so many places, taken at even steps of weight, and weights that stand for all."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    step = weights.sum() / count
    hits = np.diff(np.floor(np.cumsum(weights) / step + 0.5), prepend=0)
    return np.flatnonzero(hits), hits[hits > 0] * step


def running_totals(weights: Array, groups: Array) -> Array:
    """The sum of each weight and those before it in its group. The groups are in order."""
    running = np.cumsum(weights)
    before = np.where(np.diff(groups, prepend=-1) != 0, running - weights, 0)
    return np.asarray(np.maximum(running - np.maximum.accumulate(before), weights))
