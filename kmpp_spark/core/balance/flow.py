"""The cheapest transport of items to clusters, by successive shortest paths.

The graph has a node for each cluster, and a hub that holds the room between the limits. An arc
moves the item that loses least by going from one cluster to another. Prices keep every arc's
length at or above 0, so each item always lies in a cluster that is cheapest for it.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse

from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.rows import Array

_HUB_ARC = -1
_CRUMB = 0.05


@dataclass(frozen=True)
class _Exits:
    """A cluster's cheapest way to each other one: what that adds to a distance², and whose."""

    targets: Array
    detours: Array
    items: Array


class Flow:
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
