"""For each pair of clusters, the item that loses least by moving from the one to the other."""

from heapq import heappop, heappush

import numpy as np

from kmpp_spark.core.balance.choices import Choices
from kmpp_spark.core.rows import Array


class Exits:
    """An *arc* is such a pair. Its *detour* is what the move adds to a squared distance."""

    def __init__(self, choices: Choices, labels: Array, held: list[dict[int, float]]) -> None:
        """`held` has each cluster's items. Its owner changes it, and then calls `refresh`."""
        self._choices, self._held, self._k = choices, held, len(held)
        is_own = choices.clusters == labels
        detours = choices.squared - np.where(is_own, choices.squared, np.inf).min(axis=0)
        options, items = np.nonzero(~is_own & (detours < np.inf))
        pairs = labels[items] * self._k + choices.clusters[options, items]
        order = np.argsort(pairs)
        # Every possible move, arc by arc. An arc's moves become a heap when it first changes.
        pairs, self._moves = pairs[order], (detours[options, items][order], items[order])
        starts = np.flatnonzero(np.diff(pairs, prepend=-1))
        self._edges, self._pairs = np.append(starts, len(pairs)), pairs[starts]
        self._detours = np.minimum.reduceat(self._moves[0], starts)
        self._arcs = {pair: arc for arc, pair in enumerate(self._pairs.tolist())}
        self._heaps: dict[int, list[tuple[float, int]]] = {}

    def open_arcs(self) -> tuple[Array, Array, Array]:
        """The sources, targets and detours of those that have an item."""
        arcs = np.flatnonzero(self._detours < np.inf)
        return self._pairs[arcs] // self._k, self._pairs[arcs] % self._k, self._detours[arcs]

    def cheapest_item(self, source: int, target: int) -> int:
        return self._heap(self._arcs[source * self._k + target])[0][1]

    def refresh(self, item: int, cluster: int) -> None:
        """After the item has joined or left the cluster."""
        held, targets = self._held[cluster], self._choices.clusters[:, item].tolist()
        options = list(zip(self._choices.squared[:, item].tolist(), targets, strict=True))
        own = min(squared for squared, target in options if target == cluster)
        for squared, target in options:
            if target == cluster or squared == np.inf:
                continue
            arc = self._arc_for(cluster * self._k + target)
            heap = self._heap(arc)
            if item in held:
                heappush(heap, (squared - own, item))
            while heap and heap[0][1] not in held:
                heappop(heap)
            self._detours[arc] = heap[0][0] if heap else np.inf

    def _arc_for(self, pair: int) -> int:
        arc = self._arcs.setdefault(pair, len(self._arcs))
        if arc == len(self._pairs):
            self._pairs = np.pad(self._pairs, (0, self._k))
            self._detours = np.pad(self._detours, (0, self._k), constant_values=np.inf)
        self._pairs[arc] = pair
        return arc

    def _heap(self, arc: int) -> list[tuple[float, int]]:
        if arc not in self._heaps:
            own = slice(*self._edges[arc : arc + 2]) if arc + 1 < len(self._edges) else slice(0)
            detours, items = (part[own].tolist() for part in self._moves)
            self._heaps[arc] = sorted(zip(detours, items, strict=True))
        return self._heaps[arc]
