"""For each pair of clusters, the item that loses least by moving from the one to the other."""

from heapq import heappop, heappush

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.choices import Choices
from kmpp_spark.core.rows import Array

# In units of a budget: a change of an item, an option of it, and a new look at an arc.
_A_CHANGE, _AN_OPTION, _A_LOOK = 12_000, 150, 2500


class Exits:
    """An *arc* is such a pair. Its *detour* is what the move adds to a squared distance."""

    def __init__(
        self, choices: Choices, labels: Array, held: list[dict[int, float]], budget: Budget
    ) -> None:
        """`held` has each cluster's items. Its owner changes it, and then calls `refresh`."""
        self._choices, self._held, self._k, self._budget = choices, held, len(held), budget
        is_own = choices.clusters == labels
        detours = choices.squared - np.where(is_own, choices.squared, np.inf).min(axis=0)
        options, items = np.nonzero(~is_own & (detours < np.inf))
        pairs = labels[items] * self._k + choices.clusters[options, items]
        order = np.argsort(pairs)
        # Every possible move, arc by arc. An arc's moves become a heap when its best one has gone.
        pairs, self._moves = pairs[order], (detours[options, items][order], items[order])
        starts = np.flatnonzero(np.diff(pairs, prepend=-1))
        self._edges, self._pairs = np.append(starts, len(pairs)), pairs[starts]
        self._detours = np.minimum.reduceat(self._moves[0], starts)
        self._arcs = {pair: arc for arc, pair in enumerate(self._pairs.tolist())}
        # With each heap, how many of its source's arrivals it has taken in.
        self._heaps: dict[int, tuple[list[tuple[float, int]], int]] = {}
        # By cluster, the items that have joined it, with their detours by arc.
        self._arrivals: list[list[tuple[int, dict[int, float]]]] = [[] for _ in held]

    def open_arcs(self) -> tuple[Array, Array, Array]:
        """The sources, targets and detours of those that have an item."""
        arcs = np.flatnonzero(self._detours < np.inf)
        return *np.divmod(self._pairs[arcs], self._k), self._detours[arcs]

    def cheapest_item(self, source: int, target: int) -> int | None:
        """None if all that had the arc's detour at the last refresh have left."""
        heap = self._heap(arc := self._arcs[source * self._k + target], source)
        return heap[0][1] if heap and heap[0][0] <= self._detours[arc] else None

    def refresh(self, item: int, cluster: int) -> None:
        """After the item has joined or left the cluster."""
        targets, squared = self._choices.clusters[:, item], self._choices.squared[:, item]
        is_own = targets == cluster
        is_exit = ~is_own & (squared < np.inf)
        detours = squared[is_exit] - squared[is_own].min()
        arcs = self._arcs_for((cluster * self._k + targets[is_exit]).tolist())
        self._budget.spend(_A_CHANGE + _AN_OPTION * len(arcs))
        if item in self._held[cluster]:
            self._arrivals[cluster].append((item, dict(zip(arcs, detours.tolist(), strict=True))))
            self._detours[arcs] = np.minimum(self._detours[arcs], detours)
            return
        for place in np.flatnonzero(detours <= self._detours[arcs]).tolist():
            heap = self._heap(arcs[place], cluster)
            self._detours[arcs[place]] = heap[0][0] if heap else np.inf

    def _arcs_for(self, pairs: list[int]) -> list[int]:
        known = self._arcs
        arcs = [known.setdefault(pair, len(known)) for pair in pairs]
        if len(known) > len(self._pairs):
            more = 0, self._k + len(known) // 16
            self._pairs = np.pad(self._pairs, more)
            self._detours = np.pad(self._detours, more, constant_values=np.inf)
        self._pairs[arcs] = pairs
        return arcs

    def _heap(self, arc: int, source: int) -> list[tuple[float, int]]:
        """The arc's moves, brought up to date only now, as most arcs are never used."""
        if arc not in self._heaps:
            own = slice(*self._edges[arc : arc + 2]) if arc + 1 < len(self._edges) else slice(0)
            detours, items = (part[own].tolist() for part in self._moves)
            self._heaps[arc] = sorted(zip(detours, items, strict=True)), 0
        (heap, seen), held, arrivals = self._heaps[arc], self._held[source], self._arrivals[source]
        for item, exits in arrivals[seen:]:
            if item in held and arc in exits:
                heappush(heap, (exits[arc], item))
        while heap and heap[0][1] not in held:
            heappop(heap)
        self._heaps[arc] = heap, len(arrivals)
        self._budget.spend(_A_LOOK + _AN_OPTION * (len(arrivals) - seen))
        return heap
