"""Fits many tiny groups at once. One at a time, Python's own work would be most of each fit.

A group gets k-means++ seeds. Each trial then moves one center to a row that is drawn by D², lets
all centers settle, and is kept if the cost fell. All groups use the same random numbers, and no
sum spans two of them, so a group's result does not depend on its company.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.restart import WORTH_A_NEW_CLUSTER, restart_stream
from kmpp_spark.core.fitting.stable_ids import inherit
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.grouped.ranges import nearest_in_ranges
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.passes.tally import Tally
from kmpp_spark.core.refinement.lloyd import ROUNDING, means_and_savings
from kmpp_spark.core.rows import Array, Block, first_maxima
from kmpp_spark.core.settings import Settings

_TRIALS_A_CENTER = 16
_TOL, _MOST_STEPS = 5e-4, 100
# The trials of a larger group take longer than the usual search. In rows × features × k².
_MOST_WORK, _FEATURES_A_PAIR = 3e6, 4


def is_tiny(rows: int, width: int, settings: Settings) -> bool:
    """Whether it is small enough, and asks for nothing but the usual k-means."""
    methods = settings.objective, settings.refinement, settings.init_mode
    return (
        rows * (width + _FEATURES_A_PAIR) * settings.k**2 <= _MOST_WORK
        and methods == ("k-means", "lloyd", "k-means++")
        and settings.searches
        and (settings.sample_size or rows) >= rows
        and not (settings.size_options or settings.trim)
    )


@dataclass(frozen=True)
class _Placed:
    # (groups, k, d). Only the first `found` of a group count.
    centers: Array
    found: Array
    # By row, and by group.
    squared: Array
    costs: Array


class TinyGroups:
    """Dense rows in their groups' spaces, group after group. `space` is what those share."""

    def __init__(self, block: Block, counts: Array, space: Space, settings: Settings) -> None:
        self._block = Block(np.ascontiguousarray(block.rows, np.float64), block.weights)
        self._counts, self._space, self._settings = counts, space, settings
        self._k = min(settings.k, int(counts.max()))
        self._edges, self._owners = (
            np.append(0, counts.cumsum()),
            np.arange(len(counts)).repeat(counts),
        )
        self._places = np.arange(len(block)) - self._edges[self._owners]

    def fit(self, previous: Array | None = None) -> tuple[Clusterings, Array]:
        """`previous` is (groups, k, d). It also gives whether each group has converged."""
        runs = [self._run(restart, previous) for restart in range(self._settings.restarts)]
        best = runs[0]
        for run in runs[1:]:
            best = self._better(best, run)
        centers, tally, converged = self._step(best)
        groups, ids = np.divmod(np.arange(len(centers)), self._k)
        if previous is None:
            order = np.lexsort((*centers.T[::-1], -tally.sizes, groups))
        else:
            order = self._inherited(previous, centers.reshape(previous.shape))
        order = order[ids[order] < best.found[groups]]
        costs = tally.costs[order] * self._space.cost_factor
        return Clusterings(
            self._space, best.found, centers[order], tally.sizes[order], costs
        ), converged

    def _run(self, restart: int, previous: Array | None) -> _Placed:
        stream, k = restart_stream(self._settings, restart).child("tiny"), self._k
        if previous is None:
            seeds = self._seed([stream.child("seed", n).generator() for n in range(k)])
            best, toll = self._better(seeds, self._settled(seeds.centers, seeds.found)), 0.0
        else:
            best = self._settled(previous, np.full(len(previous), k))
            toll = WORTH_A_NEW_CLUSTER / k
        for trial in range(ceil(_TRIALS_A_CENTER * k * self._settings.search_effort) * (k > 1)):
            centers = best.centers.copy()
            centers[:, trial % k] = self._draw(best.squared, stream.child(trial).generator())
            best = self._better(best, self._settled(centers, best.found), toll)
        return best

    def _seed(self, randoms: list[np.random.Generator]) -> _Placed:
        count, squared = len(self._counts), np.ones(len(self._block))
        centers, found = np.empty((count, self._k, self._block.width)), np.zeros(count, int)
        for place, random in enumerate(randoms):
            found += self._costs(squared) > 0
            centers[:, place] = self._draw(squared, random)
            kernel = kernel_for(centers[:, place], resolution=self._space.resolution)
            to_new = kernel.distances(self._block.rows, self._owners)
            squared = np.minimum(squared, to_new) if place else to_new
        return _Placed(centers, found, squared, self._costs(squared))

    def _draw(self, squared: Array, random: np.random.Generator) -> Array:
        """Over an exponential draw, a cost is its group's greatest with a chance in proportion."""
        handicaps = 1 / (random.exponential(size=self._counts.max()) + 1e-20)
        urges = self._block.weights * squared * handicaps[self._places]
        return np.asarray(self._block.rows[first_maxima(urges, self._edges)])

    def _settled(self, centers: Array, found: Array) -> _Placed:
        kernel = kernel_for(centers.reshape(-1, self._block.width))
        moved, squared = kernel.relax(
            self._block, self._edges, self._space.spherical, _TOL, _MOST_STEPS
        )
        return _Placed(moved, found, squared, self._costs(squared))

    def _better(self, held: _Placed, trial: _Placed, toll: float = 0) -> _Placed:
        wins = trial.costs < (1 - toll) * held.costs
        centers = np.where(wins[:, None, None], trial.centers, held.centers)
        squared = np.where(wins.repeat(self._counts), trial.squared, held.squared)
        return _Placed(centers, held.found, squared, np.where(wins, trial.costs, held.costs))

    def _costs(self, squared: Array) -> Array:
        return np.asarray(np.add.reduceat(self._block.weights * squared, self._edges[:-1]))

    def _step(self, start: _Placed) -> tuple[Array, Tally, Array]:
        """Lloyd steps with exact labels, and whether each group has converged."""
        space, block, settings, k = self._space, self._block, self._settings, self._k
        centers = space.project(start.centers.reshape(-1, block.width))
        firsts, tol = k * self._owners, max(settings.tol / settings.search_effort, ROUNDING)
        ends = firsts + start.found[self._owners]
        for taken in range(settings.max_iter + 1):
            kernel = kernel_for(centers, resolution=space.resolution)
            labels = firsts + nearest_in_ranges(kernel, block.rows, firsts, ends)[0][:, 0]
            tally = Tally(*kernel.tally(block.rows, labels, block.weights)[:4])
            moved, savings = means_and_savings(space, centers, tally)
            saved, costs = (one.reshape(-1, k).sum(axis=1) for one in (savings, tally.costs))
            converged = (saved <= tol * costs) & (taken > 0)
            if converged.all() or taken == settings.max_iter:
                break
            centers = np.where(converged.repeat(k)[:, None], centers, moved)
        return centers, tally, converged

    def _inherited(self, previous: Array, centers: Array) -> Array:
        """The order of all centers that keeps the previous ids."""
        count, k, width = centers.shape
        order, firsts = np.arange(count * k).reshape(count, k), k * np.arange(count).repeat(k)
        kernel = kernel_for(previous.reshape(-1, width))
        nearest = nearest_in_ranges(kernel, centers.reshape(-1, width), firsts, firsts + k)[0]
        # Most groups' centers are each still nearest to their own predecessor.
        for group in np.flatnonzero((nearest.reshape(count, k) != np.arange(k)).any(axis=1)):
            order[group] = k * group + inherit(self._space, previous[group], centers[group])[0]
        return order.ravel()
