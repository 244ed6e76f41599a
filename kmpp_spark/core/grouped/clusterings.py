"""The clusterings of all groups, in a few flat arrays, as there may be a million of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.grouped.ranges import nearest_in_ranges
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Matrix, is_sparse, order_by, row_of_each_value, with_values

# From so many multiply-adds on, a group's rows repay the preparing of a screen for its centers.
_WORTH_AN_INDEX, _FEATURES_A_PAIR = 1 << 20, 16
_BY_GROUP, _BY_CENTER = ("counts", "scales", "fills"), ("centers", "sizes", "costs", "prices")


@dataclass(frozen=True, eq=False)
class Clusterings:
    # What all groups share. It has no scales and no fills.
    space: Space
    # Each group's number of clusters.
    counts: Array
    # Group after group, each in its own space.
    centers: Array
    # Of the rows that were fitted. Costs are as users see them.
    sizes: Array
    costs: Array
    prices: Array | None = None
    # (groups, width)
    scales: Array | None = None
    fills: Array | None = None
    _indexed: dict[int, Clustering] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.counts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached."""
        return Clusterings, tuple(getattr(self, one.name) for one in fields(self) if one.init)

    @classmethod
    def joined(cls, parts: Sequence["Clusterings"]) -> "Clusterings":
        if any(part.prices is not None for part in parts):
            # A group that meets its limits anyway has none.
            parts = [
                replace(one, prices=0 * one.costs) if one.prices is None else one for one in parts
            ]
        names = parts[0]._present(_BY_GROUP + _BY_CENTER)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in names
        }
        return replace(parts[0], **arrays)

    @cached_property
    def edges(self) -> Array:
        """A group's centers lie between two of these."""
        return np.append(0, self.counts.cumsum())

    @property
    def owners(self) -> Array:
        """Each center's group."""
        return np.arange(len(self)).repeat(self.counts)

    @property
    def ids(self) -> Array:
        """Each center's number within its group."""
        return np.asarray(np.arange(len(self.centers)) - self.edges[:-1].repeat(self.counts))

    def by_group(self, figures: Array, combine: np.ufunc = np.add) -> Array:
        return np.asarray(combine.reduceat(figures, self.edges[:-1]))

    def take(self, groups: Array) -> "Clusterings":
        counts = self.counts[groups]
        centers = (self.edges[groups] - counts.cumsum() + counts).repeat(counts)
        centers += np.arange(len(centers))
        arrays: dict[str, Any] = {
            name: getattr(self, name)[groups if name in _BY_GROUP else centers]
            for name in self._present(_BY_GROUP + _BY_CENTER)
        }
        return replace(self, **arrays)

    def of(self, group: int) -> Clustering:
        own = slice(*self.edges[group : group + 2])
        scales, fills = (None if one is None else one[group] for one in (self.scales, self.fills))
        prices = self.prices[own] if self.prices is not None and self.prices[own].any() else None
        return Clustering(
            replace(self.space, scales=scales, fills=fills), self.centers[own], prices
        )

    def restored(self) -> Array:
        """All centers in the input's units."""
        return self.space.restore(self.unscaled())

    def unscaled(self) -> Array:
        """All centers in the space that the groups share."""
        return self.centers if self.scales is None else self.centers * self.scales[self.owners]

    def label(self, rows: Matrix, groups: Array, count: int | None = None) -> tuple[Array, Array]:
        """A column of clusters in the rows' groups and one of distances, or `count` of each.

        They are -1 and NaN where the group is -1, or has fewer centers.
        """
        shape = len(groups), count or 1
        labels, distances, is_left = np.full(shape, -1), np.full(shape, np.nan), groups >= 0
        for own, clustering in self._crowds(groups):
            if count is None:
                labels[own, 0], distances[own, 0] = clustering.assign(rows[own])
            else:
                most = min(count, len(clustering.centers))
                labels[own, :most], distances[own, :most] = clustering.nearest(rows[own], most)
            is_left[own] = False
        if len(left := np.flatnonzero(is_left)):
            rows, groups = (rows, groups) if is_left.all() else (rows[left], groups[left])
            ranges, prices = (self.edges[groups], self.edges[groups + 1]), self.prices
            labels[left], squared = nearest_in_ranges(
                self._kernel,
                self._embed(rows, groups),
                *ranges,
                shape[1],
                None if count else prices,
            )
            distances[left] = self.space.distances(np.where(squared < np.inf, squared, np.nan))
        return labels, distances

    def _crowds(self, groups: Array) -> Iterator[tuple[Array, Clustering]]:
        """The groups with so many of these rows that their own index is quicker."""
        pairs = _WORTH_AN_INDEX / (self.space.width + _FEATURES_A_PAIR)
        if len(groups) * self.counts.max() < pairs:
            return
        present, tallies = np.unique(groups, return_counts=True)
        is_crowd = (tallies * self.counts[present] >= pairs) & (present >= 0)
        order, ends = order_by(groups + 1) if is_crowd.any() else groups, tallies.cumsum()
        for place in np.flatnonzero(is_crowd):
            if (group := int(present[place])) not in self._indexed:
                self._indexed[group] = self.of(group)
            yield order[ends[place] - tallies[place] : ends[place]], self._indexed[group]

    def _embed(self, rows: Matrix, groups: Array) -> Matrix:
        if self.scales is None and self.fills is None:
            return self.space.embed(rows)
        rows, are_sparse = self.space.preparation.logged(rows, self.space.numbers), is_sparse(rows)
        own = (groups[row_of_each_value(rows)], rows.indices) if are_sparse else groups
        values = (rows.data if are_sparse else rows).astype(np.float64)
        if self.fills is not None:
            np.copyto(values, self.fills[own], where=np.isnan(values))
        if self.scales is not None:
            values /= self.scales[own]
        return self.space.embed_logged(with_values(rows, values) if are_sparse else values)

    @cached_property
    def _kernel(self) -> Kernel:
        return CenterIndex(self.centers, self.space.resolution, None, self.space.measure).kernel

    def _present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


@dataclass(frozen=True)
class InGroups:
    """Stands in for a `Clustering`, for some rows whose groups are known."""

    clusterings: Clusterings
    groups: Array

    @property
    def prices(self) -> Array | None:
        return self.clusterings.prices

    def labels(self, rows: Matrix) -> Array:
        return self.assign(rows)[0]

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        labels, distances = self.clusterings.label(rows, self.groups)
        return labels[:, 0], distances[:, 0]

    def nearest(self, rows: Matrix, count: int) -> tuple[Array, Array]:
        return self.clusterings.label(rows, self.groups, count)
