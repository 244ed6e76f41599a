"""Prices that meet the limits exactly, by successive shortest paths.

The graph has a node for each cluster, and a hub that holds the room between the limits. An arc
moves the item that loses least by going from one cluster to another. Prices keep every arc's
length at or above 0, so each item always lies in a cluster that is cheapest for it.
"""

from collections import deque
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse

from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.rows import Array

_MOST_TIGHTENINGS = 12
# An item prefers its cluster by this share of the terms compared, which is far above rounding.
_MARGIN = 1e-11
_MOST_SWEEPS = 500
_HUB_ARC = -1
_CRUMB = 0.05
# The share of an allowed miss that the paths may leave. The last of them take the longest.
_UNSENT = 0.5
_WORTH_A_SAMPLE = 1.5


@dataclass(frozen=True)
class Plan:
    market: Market
    # The clusters that the items' options could not fill, and those that would share an item.
    wanting: Array
    torn: Array


def settled(market: Market, enough: float = 0.0) -> Plan:
    """Prices that leave no item on a tie, and come as near the limits as was found.

    The cheapest transport may split an item. That goes whole to one side, and a cluster that it
    takes past a limit gets a tighter one for the next try, until no more than `enough` is beyond.
    """
    (flow, is_solved), limits, tries = _solved(market, _UNSENT * enough), market.limits, []
    wanting = np.zeros(0, np.intp) if is_solved else flow.wanting()
    torn = np.array(sorted(flow.split_items()), np.intp)
    for _ in range(_MOST_TIGHTENINGS):
        prices = _untied(market, flow.whole_labels(), flow.prices[:-1])
        tries.append(replace(market, prices=prices, tightened=flow.aims))
        beyond = limits.beyond(tries[-1].loads)
        if not (
            is_solved and np.abs(beyond).sum() > enough and flow.tighten(beyond) and flow.solve()
        ):
            break
    best = min(tries, key=lambda one: (one.miss, np.abs(limits.beyond(one.loads)).sum()))
    return Plan(best, wanting, torn)


def _solved(market: Market, slack: float, is_rough: bool = False) -> tuple["_Flow", bool]:
    choices, k = market.choices, len(market.prices)
    count = len(choices.weights)
    if count > 4 * k and market.disorder * count > _WORTH_A_SAMPLE * (count * k) ** 0.5:
        # A path moves one item. A quarter of the items gets as near as their noise, in fewer.
        some = np.arange(0, count, 4)
        weights = choices.weights[some] * (choices.weights.sum() / choices.weights[some].sum())
        coarse, _ = _solved(replace(market, choices=choices.take(some, weights)), slack, True)
        market = market.at(coarse.prices[:-1])
    # The far options are most of the arcs, and seldom of use.
    near = replace(choices, clusters=choices.clusters[:-1], squared=choices.squared[:-1])
    if (flow := _Flow(replace(market, choices=near), slack, is_rough)).solve():
        market = market.at(flow.prices[:-1])
        if (market.totals[-1] >= market.totals[:-1].min(axis=0)).all():
            return flow, True
    return (flow := _Flow(market, slack, is_rough)), flow.solve()


@dataclass(frozen=True)
class _Exits:
    """A cluster's cheapest way to each other one: what that adds to a distance², and whose."""

    targets: Array
    detours: Array
    items: Array


class _Flow:
    def __init__(self, market: Market, slack: float, is_rough: bool) -> None:
        """It counts as solved with `slack` of weight off the quotas."""
        k, choices, limits = len(market.prices), market.choices, market.limits
        self._market, self._hub, self._slack = market, k, slack
        self._clusters, self._squared = choices.clusters.T.copy(), choices.squared.T.copy()
        self.prices = np.append(market.prices, 0)
        self._least, self._most = market.aims
        self._quotas = market.quotas.astype(np.float64)
        self._excess = np.append(market.loads - self._quotas, (self._quotas - market.loads).sum())
        self._nothing = 1e-12 * market.loads.sum()
        # Weights would go on moving in ever smaller pieces.
        piece = min(np.median(choices.weights), np.inf if is_rough else limits.tolerance or 1)
        self._enough = max(self._nothing, _CRUMB * piece)
        # For each cluster, how much it holds of each item.
        self._held = [
            dict(zip(own.tolist(), choices.weights[own].tolist(), strict=True))
            for own in market.members()
        ]
        self._moved: set[int] = set()
        self._exits = [self._exits_of(cluster) for cluster in range(k)]

    def solve(self) -> bool:
        """False if the items' options do not let every cluster reach its quota."""
        idle = 0
        while idle < 2:
            sides = [sign * self._excess for sign in (1, -1)]
            off = np.abs(self._excess)
            if (
                off.max() <= self._enough
                or off.sum() <= self._slack
                or min(map(np.max, sides)) <= 0
            ):
                return True
            givers, takers = (np.flatnonzero(s >= min(self._enough, s.max())) for s in sides)
            # From the side with fewer nodes, so that one search gives a path to each of the others.
            forward = (len(givers) <= len(takers)) != bool(idle)
            roots, ends = (givers, takers) if forward else (takers, givers)
            graph = self._graph()
            lengths, parents, origins = _shortest_paths(graph if forward else graph.T, roots)
            ends = ends[np.isfinite(lengths[ends])]
            if len(ends) == 0:
                return False
            self.prices += (-1 if forward else 1) * np.minimum(lengths, lengths[ends].max())
            self.prices -= self.prices[self._hub]
            ends = ends[np.argsort(lengths[ends], kind="stable")]
            changed = self._send(ends.tolist(), origins[ends].tolist(), parents.tolist(), forward)
            for cluster in changed - {self._hub}:
                self._exits[cluster] = self._exits_of(cluster)
            idle = 0 if changed else idle + 1
        return False

    @property
    def aims(self) -> tuple[Array, Array]:
        return self._least, self._most

    def wanting(self) -> Array:
        """The clusters that are short or, if the hub is, that have room."""
        short = self._excess < -self._nothing
        return np.flatnonzero(short[:-1] | (short[-1] & (self._quotas < self._most)))

    def tighten(self, beyond: Array) -> bool:
        """Moves the limits inwards by what the clusters are beyond them, where there is room."""
        most = np.maximum(self._most - np.maximum(beyond, 0), self._least)
        least = np.minimum(self._least - np.minimum(beyond, 0), most)
        is_same = np.array_equal(most, self._most) and np.array_equal(least, self._least)
        if is_same or not least.sum() <= self._market.loads.sum() <= most.sum():
            return False
        cuts = self._quotas - np.clip(self._quotas, least, most)
        self._least, self._most = least, most
        self._quotas -= cuts
        self._excess += np.append(cuts, -cuts.sum())
        return True

    def split_items(self) -> dict[int, list[int]]:
        """By cluster, those of which it holds only a part."""
        split: dict[int, list[int]] = {}
        for item in sorted(self._moved):
            if len(holders := self._holders(item)) > 1:
                for cluster in holders:
                    split.setdefault(cluster, []).append(item)
        return split

    def whole_labels(self) -> Array:
        """No cluster gains or loses more than the heaviest item, as split ones form a forest."""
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
        return sorted({one for one in self._clusters[item].tolist() if item in self._held[one]})

    def _exits_of(self, cluster: int) -> _Exits:
        items = np.fromiter(self._held[cluster], np.intp, len(self._held[cluster]))
        targets, squared = self._clusters[items], self._squared[items]
        own = np.where(targets == cluster, squared, np.inf).min(axis=1, keepdims=True)
        detours = (squared - own).ravel()
        least = np.full(self._hub, np.inf)
        np.minimum.at(least, targets.ravel(), detours)
        least[cluster] = np.nan
        places = np.flatnonzero((detours == least.take(targets.ravel())) & (detours < np.inf))
        reached, firsts = np.unique(targets.take(places), return_index=True)
        return _Exits(reached, least[reached], items[places[firsts] // targets.shape[1]])

    def _graph(self) -> sparse.csr_matrix:
        k, exits = self._hub, self._exits
        has_room = np.flatnonzero(self._quotas < self._most - self._nothing)
        has_spare = np.flatnonzero(self._quotas > self._least + self._nothing)
        sources = np.repeat(np.arange(k), [len(own.targets) for own in exits])
        sources = np.concatenate([sources, has_room, np.full(len(has_spare), k)])
        targets = np.concatenate(
            [*(own.targets for own in exits), np.full(len(has_room), k), has_spare]
        )
        lengths = self.prices[targets] - self.prices[sources]
        detours = np.concatenate([own.detours for own in exits])
        lengths[: len(detours)] += detours
        # A length of 0 would be taken for no arc.
        lengths = np.maximum(lengths, np.finfo(float).tiny)
        return sparse.csr_matrix((lengths, (sources, targets)), shape=(k + 1, k + 1))

    def _send(
        self, ends: list[int], roots: list[int], parents: list[int], forward: bool
    ) -> set[int]:
        """Moves what it can between each end and its root. Gives the nodes that changed."""
        changed: set[int] = set()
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
            giver, taker = (root, end) if forward else (end, root)
            amount = min(self._excess[giver], -self._excess[taker], *(room for _, room in arcs))
            # All that hangs below the full arc that is nearest to the root.
            full = [place for place, (_, room) in enumerate(arcs, 1) if room <= amount]
            cut_off.update(path[: max(full, default=0)])
            if amount > 0:
                self._push([arc for arc, _ in arcs], amount)
                self._excess[giver] -= amount
                self._excess[taker] += amount
                changed.update(path)
        return changed

    def _arc(self, source: int, target: int) -> tuple[tuple[int, int, int], float]:
        """It with its item, and how much it takes."""
        if source == self._hub:
            return (source, target, _HUB_ARC), self._quotas[target] - self._least[target]
        if target == self._hub:
            return (source, target, _HUB_ARC), self._most[source] - self._quotas[source]
        exits = self._exits[source]
        item = int(exits.items[exits.targets.searchsorted(target)])
        return (source, target, item), self._held[source].get(item, 0.0)

    def _push(self, arcs: list[tuple[int, int, int]], amount: float) -> None:
        for source, target, item in arcs:
            if source == self._hub:
                self._quotas[target] -= amount
            elif target == self._hub:
                self._quotas[source] += amount
            else:
                self._moved.add(item)
                self._held[target][item] = self._held[target].get(item, 0.0) + amount
                self._held[source][item] -= amount
                if self._held[source][item] <= self._nothing:
                    del self._held[source][item]


def _shortest_paths(graph: sparse.spmatrix, roots: Array) -> tuple[Array, Array, Array]:
    """For each node, its distance from the nearest root, the node before it, and that root."""
    from scipy.sparse.csgraph import bellman_ford, dijkstra

    # The Dijkstra of SciPy 1.10 crashes on some graphs.
    search = bellman_ford if scipy.__version__.startswith("1.10.") else dijkstra
    # It starts from one more node, which leads to all roots.
    graph, count = graph.tocsr(), graph.shape[0]
    lengths = np.append(graph.data, np.full(len(roots), np.finfo(float).tiny))
    parts = lengths, np.append(graph.indices, roots), np.append(graph.indptr, len(lengths))
    whole = sparse.csr_matrix(parts, shape=(count + 1, count + 1))
    lengths, parents = (
        found[:-1] for found in search(whole, indices=count, return_predecessors=True)
    )
    lengths[roots], parents[roots] = 0, -1
    origins = np.where(parents < 0, np.arange(count), parents)
    for _ in range(count.bit_length()):
        origins = origins[origins]
    return lengths, parents, origins


def _untied(market: Market, labels: Array, prices: Array) -> Array:
    """Prices next to these at which each item prefers its label by a margin, by Bellman-Ford."""
    clusters, squared = market.choices.clusters, market.choices.squared
    is_own = clusters == labels
    own = np.where(is_own, squared, np.inf).min(axis=0)
    margins = _MARGIN * (own + np.abs(prices[labels]) + squared + np.abs(prices[clusters]))
    gaps = squared + prices[clusters] - own - prices[labels]
    options, items = np.nonzero(~is_own & (gaps < 1e4 * margins))
    sources, targets = labels[items], clusters[options, items]
    spare, raised = gaps[options, items] - margins[options, items], np.zeros(len(prices))
    # Items that tie in a ring cannot be parted, and would keep this going.
    for _ in range(min(len(prices), _MOST_SWEEPS)):
        needed = raised[sources] - spare
        if (needed <= raised[targets]).all():
            break
        np.maximum.at(raised, targets, needed)
    return prices + raised
