"""All that prices need to know of rows: the few clusters that each could join, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.randomness import capped_chances
from kmpp_spark.core.rows import Array, Matrix, is_sparse, spans

BEST_OPTIONS = 3
_TILE_VALUES = 1 << 16


@dataclass(frozen=True)
class Choices:
    """Of items, each of which is a row with all that equal it."""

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
            # An item that was thinned before has another weight now, and so draws afresh.
            draws = _scrambled(self.keys[places] + _scrambled(weights.view(np.uint64))) / 2.0**64
            kept = np.flatnonzero(draws < 1 / strides)
            places, weights = places[kept], weights[kept] * strides[kept]
        return self.take(places, weights), places

    def take(self, places: Array, weights: Array) -> "Choices":
        clusters, squared = (table.take(places, axis=1) for table in (self.clusters, self.squared))
        return Choices(clusters, squared, weights, self.keys[places])

    def _strides(
        self, places: Array, weights: Array, prices: Array, size: float, attention: Array
    ) -> Array:
        """One item in how many is kept. That is 1 near a border, and a whole number everywhere.

        It grows with the weight that would cross before the item: out of its cluster, over its own
        border, and into the cluster that it is nearest to for its distance, as where it leaves a
        clump. A bound on the gap would not do: a sparse cluster needs a far greater change of price
        than a dense one.
        """
        clusters, squared = (table.take(places, axis=1) for table in (self.clusters, self.squared))
        gaps = squared + prices.take(clusters)
        gaps, own, items = gaps - gaps[0], clusters[0], np.arange(len(places))
        with np.errstate(invalid="ignore", divide="ignore"):
            outlets = 1 + np.nan_to_num(gaps[1:] / squared[1:], nan=np.inf).argmin(axis=0)
        by_rival, chances = np.argsort(gaps[1]), np.zeros(len(places))
        for order, groups in (
            (by_rival, own),
            (by_rival, own * len(prices) + clusters[1]),
            (np.argsort(gaps[outlets, items]), clusters[outlets, items]),
        ):
            # NumPy sorts the narrowest numbers by their digits, which is far quicker.
            narrow = groups.astype(np.min_scalar_type(groups.max()))
            ranked = order[np.argsort(narrow[order], kind="stable")]
            shares = weights[ranked] / running_totals(weights[ranked], groups[ranked])
            shares *= attention.take(own[ranked])
            chances[ranked] = np.maximum(chances[ranked], capped_chances(shares, 0.55 * size))
        return np.floor(1 / np.maximum(chances, 1e-300))

    def reaches(self, k: int, is_wary: bool) -> Array:
        """For each cluster, the mean squared distance of the near or best options out or in."""
        count = min(k, BEST_OPTIONS) if is_wary else -1
        squared, targets = (
            np.nan_to_num(self.squared[:count], posinf=0),
            self.clusters[:count].ravel(),
        )
        sums = np.bincount(targets, squared.ravel(), k)
        sums += np.bincount(self.clusters[0], squared.sum(axis=0), k)
        counts = np.bincount(targets, minlength=k)
        counts += len(squared) * np.bincount(self.clusters[0], minlength=k)
        return np.asarray(sums / np.maximum(counts, 1))


def keys_of(rows: Matrix) -> Array:
    """A 64-bit hash of each row, which does not depend on its type or layout."""
    if is_sparse(rows):
        running = np.cumsum(np.append(np.uint64(0), _terms(rows.data, rows.indices)))
        return _scrambled(np.diff(running[rows.indptr]))
    keys, columns = np.empty(len(rows), np.uint64), np.arange(rows.shape[1])
    for span in spans(len(rows), _TILE_VALUES // rows.shape[1]):
        keys[span] = _terms(rows[span], columns).sum(axis=1)
    return _scrambled(keys)


def distinct(keys: Array, weights: Array) -> tuple[Array, Array]:
    """One place for each key that has any weight, and all of that weight."""
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(places, weights).astype(np.float64)
    return firsts[totals > 0], totals[totals > 0]


def _terms(values: Array, columns: Array) -> Array:
    # Adding 0 turns −0 into 0, whose term is 0 whether it is stored or not.
    bits = np.add(values, 0, dtype=np.float64).view(np.uint64)
    return np.asarray(_scrambled(bits) * (_scrambled(columns.astype(np.uint64) + 1) | np.uint64(1)))


def _scrambled(bits: Array) -> Array:
    """One to one, and keeps 0. The factor is 2⁶⁴ over the golden ratio."""
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits ^ (bits >> np.uint64(32)))


def running_totals(weights: Array, groups: Array) -> Array:
    """The sum of each weight and those before it in its group. The groups are in order."""
    running = np.cumsum(weights)
    before = np.where(np.diff(groups, prepend=-1) != 0, running - weights, 0)
    return np.asarray(np.maximum(running - np.maximum.accumulate(before), weights))
