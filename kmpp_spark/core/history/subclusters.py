"""A few finer centers within each cluster, so that an update can move borders through old rows."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, squared_norms, sum_by_label
from kmpp_spark.core.search.splits import cut

_MOST_ROUNDS = 6
# An offset may be as long as 1 over the root of its share, which float32 must hold.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class Subclusters:
    """A row for each. A cluster that has none stands for its rows by its center alone."""

    owners: Array
    # Of the owner's weight.
    shares: Array
    # From the owner's mean, in units of its root mean squared distance, so that float32 holds them.
    offsets: Array

    @classmethod
    def none(cls, width: int) -> "Subclusters":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.float32), np.zeros((0, width), np.float32))

    @classmethod
    def of(
        cls, sample: Block, labels: Array, noise: Array, radii: Array, most: int, stream: Stream
    ) -> "Subclusters":
        """Halves the clusters of dense rows again and again, where that saves most.

        `noise` is as a reservoir gives it, and 0 for a row that was sure to be drawn.
        """
        weights, k = sample.weights / sample.weights.sum(), len(radii)
        weights = np.maximum(weights, np.finfo(float).tiny)
        cells, owners = _halved(Block(sample.rows, weights), labels, k, most, stream.generator())
        masses = np.bincount(cells, weights, len(owners))
        whole = np.bincount(owners, masses, k)
        origins = _means(sample.rows, labels, weights, whole)
        offsets = _means(sample.rows, cells, weights, masses) - origins[owners]
        # Means of few rows lie apart by chance, so only the scatter beyond that is believed.
        scatter = np.bincount(owners, masses * squared_norms(offsets), k)
        pulls = weights / masses[cells] - weights / whole[labels]
        chance = np.bincount(labels, weights * pulls * noise, k)
        trust = np.sqrt(1 - np.divide(chance, scatter, out=np.ones(k), where=scatter > chance))
        # The sample may overstate a scatter, which cannot exceed the cost.
        lengths = np.maximum(radii, trust * np.sqrt(scatter / np.where(whole > 0, whole, 1)))
        is_spread = (trust > 0) & (radii > 0)
        kept = np.flatnonzero((masses > _LEAST_SHARE * whole[owners]) & is_spread[owners])
        own = owners[kept]
        offsets = offsets[kept] * (trust[own] / lengths[own])[:, None]
        shares = masses[kept] / whole[own]
        return cls(own.astype(np.int32), shares.astype(np.float32), offsets.astype(np.float32))

    def around(self, means: Array, weights: Array, radii: Array) -> tuple[Block, Array]:
        """Weighted points that keep each cluster's mean and weight, and their clusters."""
        k, owners = len(means), self.owners
        shares = self.shares / np.bincount(owners, self.shares, k)[owners]
        offsets = self.offsets * radii[owners, None]
        if len(owners):
            # Takes out what rounding to float32 has left.
            offsets -= sum_by_label(offsets, owners, shares, k)[owners]
        plain = np.setdiff1d(np.arange(k), owners)
        points = np.vstack([means[plain], means[owners] + offsets])
        masses = np.concatenate([weights[plain], weights[owners] * shares])
        return Block(points, masses), np.concatenate([plain, owners])


def _halved(
    sample: Block, labels: Array, k: int, most: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each row's cell, and each cell's cluster."""
    cells, owners, kernel = labels.copy(), np.arange(k), kernel_for(sample.rows[:1])
    for _ in range(_MOST_ROUNDS):
        candidates = np.flatnonzero(np.bincount(cells) > 1)
        if len(owners) >= most or len(candidates) == 0:
            break
        savings, halves = cut(kernel, sample, cells, candidates, random.random(len(cells)))
        best = np.argsort(-savings, kind="stable")[: min(most - len(owners), (savings > 0).sum())]
        places = np.full(len(owners), -1)
        places[candidates[best]] = np.arange(len(best))
        if len(best) == 0:
            break
        own = places[cells]
        first, second = (
            kernel_for(halves[best, side]).distances(sample.rows, np.maximum(own, 0))
            for side in (0, 1)
        )
        cells = np.where((own >= 0) & (second < first), len(owners) + own, cells)
        owners = np.append(owners, owners[candidates[best]])
    return cells, owners


def _means(rows: Array, labels: Array, weights: Array, masses: Array) -> Array:
    sums = sum_by_label(rows, labels, weights, len(masses))
    return np.asarray(sums / np.where(masses > 0, masses, 1)[:, None])
