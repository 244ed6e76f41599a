"""The twin of `relax` in kernel.c: many small k-means problems, all stepped at once.

A step labels the rows and moves the centers to their means. Once that saves less than `tol` of the
cost, the step also transfers the one row that saves most by joining another cluster, given that
both means move with it (after Hartigan). Among few rows, Lloyd steps alone stall far too soon.

A row of weight w at a squared distance d from a mean of mass m costs w·d·m / (m ± w) to join or to
leave. On the sphere m is the length of the rows' sum, and the divisor is the average of m ± w and
that length after the transfer.
"""

import numpy as np

from kmpp_spark.core.rows import Array, Block, first_maxima, squared_norms, sum_by_label

# A row leaves its cluster only if at least this share of its own weight stays behind.
_LEAST_REST = 1e-9


def relax(
    block: Block, edges: Array, centers: Array, spherical: bool, tol: float, most_steps: int
) -> Array:
    """It moves the (problems, k, d) centers in place, and gives the rows' squared distances."""
    squared, counts, going = np.empty(len(block)), np.diff(edges), np.ones(len(centers), bool)
    for step in range(most_steps + 1):
        rows = np.flatnonzero(going.repeat(counts))
        problems = _Problems(block.take(rows), counts[going], centers[going], spherical)
        table = problems.table()
        labels, squared[rows] = table.argmin(axis=1), table.min(axis=1)
        if step == most_steps:
            break
        least = tol * np.add.reduceat(problems.weights * squared[rows], problems.starts)
        has_stalled = ~(problems.move(labels) > least)
        ends = has_stalled & ~problems.transfer(labels, np.where(has_stalled, least, np.inf))
        centers[going] = problems.centers
        going[going] = ~ends
        if not going.any():
            break
    return squared


class _Problems:
    def __init__(self, block: Block, counts: Array, centers: Array, spherical: bool) -> None:
        self._spherical = spherical
        self.rows, self.weights, self.centers = block.rows, block.weights, centers
        self.starts, self._counts = counts.cumsum() - counts, counts
        self._owners = np.arange(len(counts)).repeat(counts)
        self._masses: Array = np.zeros(centers.shape[:2])

    def table(self) -> Array:
        each = self.centers.swapaxes(0, 1)
        return np.array([squared_norms(self.rows - one.repeat(self._counts, 0)) for one in each]).T

    def move(self, labels: Array, which: Array | slice = slice(None)) -> Array:
        """Moves these problems' centers to their means, and gives what that saves in each."""
        (count, k), clusters = self._masses.shape, self._owners * self._masses.shape[1] + labels
        self._masses = np.bincount(clusters, self.weights, count * k).reshape(count, k)
        offsets = self.rows - self.centers[self._owners, labels]
        sums = sum_by_label(offsets, clusters, self.weights, count * k).reshape(count, k, -1)
        shifts = sums / np.where(self._masses > 0, self._masses, 1)[:, :, None]
        means, savings = self.centers + shifts, self._masses * (shifts * shifts).sum(axis=2)
        if self._spherical:
            lengths = np.linalg.norm(means, axis=2)
            lengths[lengths == 0] = 1
            savings -= self._masses * (1 - lengths) ** 2
            means, self._masses = means / lengths[:, :, None], self._masses * lengths
        self.centers[which] = means[which]
        return np.asarray(savings.sum(axis=1))

    def transfer(self, labels: Array, least: Array) -> Array:
        """Makes each problem's best transfer, if it saves more than `least`. Gives where it did."""
        own, masses = (np.arange(len(labels)), labels), self._masses[self._owners]
        changes = np.tile(self.weights[:, None], masses.shape[1])
        changes[own] *= -1
        with np.errstate(all="ignore"):
            after, costs = masses + changes, self.table() * masses
            if self._spherical:
                after = (after + np.sqrt(after * after - changes * costs)) / 2
            costs /= after
            leaving = np.where(after[own] > _LEAST_REST * self.weights, costs[own], 0)
            costs[own] = np.inf
            savings = np.where(self.weights > 0, self.weights * (leaving - costs.min(axis=1)), 0)
        best = first_maxima(savings, np.append(self.starts, len(labels)))
        pays = savings[best] > least
        labels[best[pays]] = costs[best[pays]].argmin(axis=1)
        self.move(labels, pays)
        return np.asarray(pays)
