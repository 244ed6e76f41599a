"""The cheapest transport of items to clusters, by successive shortest paths.

The graph has a node for each cluster, and a hub that holds the room between the limits. An arc
moves the item that loses least by going from one cluster to another. Prices keep every arc's
length at or above 0, so each item always lies in a cluster that is cheapest for it.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.exits import Exits
from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.balance.paths import shortest_paths
from kmpp_spark.core.rows import Array

_NO_ITEM = -1
# An excess below this share of the weight of its cluster's usual item counts as none.
_CRUMB = 0.05
# In units of a budget: to set up an option, to search, to search an arc, and to send over one.
_AN_OPTION, _A_SEARCH, _AN_ARC, _A_HOP = 100, 300_000, 40, 2000


class Flow:
    def __init__(self, market: Market, slack: float, is_coarse: bool, budget: Budget) -> None:
        """It counts as solved once the loads are within `slack` of their quotas, in total."""
        k, choices, limits = len(market.prices), market.choices, market.limits
        self._market, self._hub, self._slack = market, k, slack
        self._budget = budget
        budget.spend(_AN_OPTION * choices.squared.size)
        self.prices = np.append(market.prices, 0)
        self.least, self.most = market.aims
        self._quotas = market.quotas.astype(np.float64)
        self._excess = np.append(market.loads - self._quotas, (self._quotas - market.loads).sum())
        self._nothing = 1e-12 * market.loads.sum()
        # A smaller excess is left alone, or fractions of items would be moved without end.
        usual = np.full(k + 1, np.median(choices.weights))
        masses = market.by_cluster(1.0)
        np.divide(market.by_cluster(choices.weights), masses, out=usual[:-1], where=masses > 0)
        usual[-1] = usual[:-1].min()
        pieces = np.minimum(usual, np.inf if is_coarse else limits.tolerance or 1)
        self._enough = np.maximum(self._nothing, _CRUMB * pieces)
        # For each cluster, how much it holds of each item.
        self._held = [
            dict(zip(own.tolist(), choices.weights[own].tolist(), strict=True))
            for own in market.members()
        ]
        self._moved: set[int] = set()
        self._exits = Exits(choices, market.labels, self._held, budget)
        # Each item and cluster that have met or parted since the exits were refreshed.
        self._unbooked: list[tuple[int, int]] = []

    def solve(self) -> bool:
        """False if the items' options or the budget do not let every cluster reach its quota."""
        idle = 0
        while idle < 2:
            sides = [sign * self._excess for sign in (1, -1)]
            off = np.abs(self._excess)
            if (
                np.all(off <= self._enough)
                or off.sum() <= self._slack
                or min(map(np.max, sides)) <= 0
            ):
                return True
            if self._budget.is_spent:
                break
            givers, takers = (np.flatnonzero(s >= np.minimum(self._enough, s.max())) for s in sides)
            # From the side with fewer nodes, so that one search gives a path to each of the others.
            forward = (len(givers) <= len(takers)) != bool(idle)
            roots, ends = (givers, takers) if forward else (takers, givers)
            sources, targets, lengths = self._graph()
            self._budget.spend(_A_SEARCH + _AN_ARC * len(lengths) + _A_HOP * len(ends))
            tails, heads = (sources, targets) if forward else (targets, sources)
            lengths, parents, origins = shortest_paths(tails, heads, lengths, roots, self._hub + 1)
            ends = ends[np.isfinite(lengths[ends])]
            if len(ends) == 0:
                return False
            self.prices += (-1 if forward else 1) * np.minimum(lengths, lengths[ends].max())
            self.prices -= self.prices[self._hub]
            ends = ends[np.argsort(lengths[ends], kind="stable")]
            has_sent = self._send(ends.tolist(), origins[ends].tolist(), parents.tolist(), forward)
            # Only now, as the paths are shortest for the arcs as they were.
            while self._unbooked:
                self._exits.refresh(*self._unbooked.pop())
            idle = 0 if has_sent else idle + 1
        return False

    def wanting(self) -> Array:
        """The clusters below their quota and, if weight is left over, those below their limit."""
        short = self._excess < -self._nothing
        return np.flatnonzero(short[:-1] | (short[-1] & (self._quotas < self.most)))

    def tighten(self, beyond: Array) -> bool:
        """Moves the limits inwards by what the clusters are beyond them, where there is room."""
        # A smaller cut would be left alone.
        is_off = np.abs(beyond) > self._nothing
        beyond = np.where(
            is_off, np.sign(beyond) * np.maximum(np.abs(beyond), 2 * self._enough[:-1]), 0
        )
        most = np.maximum(self.most - np.maximum(beyond, 0), self.least)
        least = np.minimum(self.least - np.minimum(beyond, 0), most)
        is_same = np.array_equal(most, self.most) and np.array_equal(least, self.least)
        if is_same or not least.sum() <= self._market.loads.sum() <= most.sum():
            return False
        cuts = self._quotas - np.clip(self._quotas, least, most)
        self.least, self.most = least, most
        self._quotas -= cuts
        self._excess += np.append(cuts, -cuts.sum())
        return True

    def split_items(self) -> dict[int, list[int]]:
        """By cluster, the items whose weight it shares with another cluster."""
        split: dict[int, list[int]] = {}
        for item in sorted(self._moved):
            if len(holders := self._holders(item)) > 1:
                for cluster in holders:
                    split.setdefault(cluster, []).append(item)
        return split

    def whole_labels(self) -> Array:
        """Gives each split item one cluster. No load changes by more than the heaviest item."""
        labels, weights = self._market.labels.copy(), self._market.choices.weights
        holders, split = {item: self._holders(item) for item in self._moved}, self.split_items()
        for item, clusters in holders.items():
            labels[item] = clusters[0]
        errors, waiting = np.zeros(self._hub), deque[int]()
        while split:
            cluster = waiting.popleft() if waiting else next(iter(split))
            for item in split.pop(cluster, ()):
                if not (clusters := holders.pop(item, [])):
                    continue
                others = [other for other in clusters if other != cluster]
                errors[clusters] -= [self._held[holder][item] for holder in clusters]
                stays = abs(errors[cluster] + weights[item]) <= abs(errors[cluster])
                labels[item] = cluster if stays else others[0]
                errors[labels[item]] += weights[item]
                waiting.extend(others)
        return labels

    def _holders(self, item: int) -> list[int]:
        options = self._market.choices.clusters[:, item].tolist()
        return sorted({one for one in options if item in self._held[one]})

    def _graph(self) -> tuple[Array, Array, Array]:
        """The sources, targets and lengths of all arcs."""
        hub, (sources, targets, detours) = self._hub, self._exits.open_arcs()
        has_room = np.flatnonzero(self._quotas < self.most - self._nothing)
        has_spare = np.flatnonzero(self._quotas > self.least + self._nothing)
        sources = np.concatenate([sources, has_room, np.full(len(has_spare), hub)])
        targets = np.concatenate([targets, np.full(len(has_room), hub), has_spare])
        lengths = self.prices[targets] - self.prices[sources]
        lengths[: len(detours)] += detours
        return sources, targets, lengths

    def _send(self, ends: list[int], roots: list[int], parents: list[int], forward: bool) -> bool:
        """Moves what it can on the path between each end and its root. False if that is nothing."""
        has_sent = False
        # The nodes whose path to the root leads over an arc that is used up.
        cut_off: set[int] = set()
        for end, root in zip(ends, roots, strict=True):
            if abs(self._excess[root]) <= self._nothing:
                continue
            path = [end]
            while path[-1] != root and path[-1] not in cut_off:
                path.append(parents[path[-1]])
            if path[-1] != root:
                cut_off.update(path)
                continue
            arcs = [self._arc(*(pair[::-1] if forward else pair)) for pair in pairwise(path)]
            self._budget.spend(_A_HOP * len(arcs))
            giver, taker = (root, end) if forward else (end, root)
            amount = min(self._excess[giver], -self._excess[taker], *(room for _, room in arcs))
            # This fills some arcs. Nodes beyond the one nearest to the root lose their path.
            full = [place for place, (_, room) in enumerate(arcs, 1) if room <= amount]
            cut_off.update(path[: max(full, default=0)])
            if amount > 0:
                self._push([arc for arc, _ in arcs], amount)
                self._excess[giver] -= amount
                self._excess[taker] += amount
                has_sent = True
        return has_sent

    def _arc(self, source: int, target: int) -> tuple[tuple[int, int, int], float]:
        """The arc as (source, target, item), and its capacity: the most weight that it can move."""
        if source == self._hub:
            return (source, target, _NO_ITEM), self._quotas[target] - self.least[target]
        if target == self._hub:
            return (source, target, _NO_ITEM), self.most[source] - self._quotas[source]
        item = self._exits.cheapest_item(source, target)
        if item is None:
            return (source, target, _NO_ITEM), 0.0
        return (source, target, item), self._held[source][item]

    def _push(self, arcs: list[tuple[int, int, int]], amount: float) -> None:
        for source, target, item in arcs:
            if source == self._hub:
                self._quotas[target] -= amount
            elif target == self._hub:
                self._quotas[source] += amount
            else:
                self._moved.add(item)
                if item not in self._held[target]:
                    self._unbooked.append((item, target))
                self._held[target][item] = self._held[target].get(item, 0.0) + amount
                self._held[source][item] -= amount
                if self._held[source][item] <= self._nothing:
                    del self._held[source][item]
                    self._unbooked.append((item, source))
