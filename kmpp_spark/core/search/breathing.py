"""Moves centers from where they help least to where they would help most.

One breath adds a few centers, lets them settle, and removes as many (after Fritzke's breathing
k-means). It is kept only if the cost fell. Breaths spend a budget and refill it by what they
save, so the search goes on for as long as it pays. The budget counts work, not time, so a seed
always gives the same result.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.search.cells import Cells
from kmpp_spark.core.search.points import A_ROUND_OF_CALLS, Points
from kmpp_spark.core.search.removals import least_missed, removal_losses
from kmpp_spark.core.search.splits import Splits
from kmpp_spark.core.search.subspace import subspace_of
from kmpp_spark.core.threads import Threads, all_cores

# A full budget: so many labellings of the whole sample, but no less than a few tenths of a second.
_LABELLINGS = 2
_LEAST_WORK = 2e10
# Saving this share of the cost refills it.
_WORTHWHILE = 0.01
_MOST_BUDGETS = 20
_PATIENCE = 20
_USUAL_DEPTH = 5
_ROUGH_TOL, _SETTLED_TOL, _FINAL_TOL = 1e-3, 1e-4, 1e-6
_FINAL_SHARE = 0.3


@dataclass(frozen=True)
class Terms:
    spherical: bool
    stream: Stream
    # Each center that a breath moves must save so many times the mean cost of a cluster.
    toll: float = 0
    effort: float = 1
    # Searches that run side by side each take a share of the least budget.
    share: float = 1
    # Nor is that more than so many rounds over the sample take. Few make a small fit cheap.
    rounds: float = np.inf
    # The share of the weight, the farthest, that has no say.
    trim: float = 0
    # Whether only what breaths have saved keeps the search going, and not what splits promise.
    is_thrifty: bool = False

    def for_group(self, group: int) -> "Terms":
        return replace(self, stream=self.stream.child(group))


@dataclass(frozen=True)
class Found:
    centers: Array
    # The search's last state, whose filled slots are in the order of `centers`.
    cells: Cells
    splits: Splits


def improve(sample: Block, seeds: Array, terms: Terms) -> Array:
    """Centers that should cost less than `seeds`. The caller checks that on all rows."""
    return search(sample, seeds, terms).centers


def search(sample: Block, seeds: Array, terms: Terms, change: int = 0) -> Found:
    """As `improve`, with `change` more centers if the rows allow it."""
    # A subspace shows neither the whole cost, of which a toll is a share, nor the farthest rows.
    subspace = None if terms.toll or terms.trim else subspace_of(sample, seeds)
    with all_cores() as threads:
        if subspace is None:
            return _search(sample, seeds, terms, threads, change)
        narrow, flat = Block(subspace.narrow, sample.given_weights), replace(terms, spherical=False)
        found = _search(narrow, subspace.coordinates(seeds), flat, threads, change)
    return replace(found, centers=subspace.means(sample, found.centers))


def _search(sample: Block, seeds: Array, terms: Terms, threads: Threads, change: int) -> Found:
    points = Points(sample, seeds, terms.spherical, threads, terms.trim)
    k, effort, random = len(seeds), terms.effort, terms.stream.generator()
    labelling = points.price(len(points.weights) * k)
    least = min(terms.share * _LEAST_WORK, terms.rounds * (labelling + A_ROUND_OF_CALLS))
    budget = effort * max(least, _LABELLINGS * labelling)
    cells = Cells(points, points.enter(seeds), spare=max(change, 0) + max(_USUAL_DEPTH, k // 3))
    # With a toll, what the first breath saves must not be mere settling.
    cells.relax(*((_SETTLED_TOL, 30) if terms.toll else (_ROUGH_TOL, 3)))
    splits = Splits(cells)
    if change > 0:
        _grow(cells, splits, change, random)
    elif count := min(-change, k // 2):
        _breathe_out(cells, count, 0, random)
    patience = min(effort, effort**0.5) * _PATIENCE
    cells = _breathe(cells, splits, budget, patience, terms.toll / k, terms.is_thrifty, random)
    end = points.work + _FINAL_SHARE * budget
    while points.work + labelling < end and cells.relax(_FINAL_TOL, 5):
        pass
    return Found(points.leave(cells.centers[cells.filled]), cells, splits)


def _grow(cells: Cells, splits: Splits, count: int, random: np.random.Generator) -> None:
    while count:
        splits.refresh(cells, random)
        chosen = np.argsort(-splits.savings, kind="stable")[:count]
        chosen = chosen[splits.savings[chosen] > 0]
        if len(chosen) == 0:
            return
        _breathe_in(cells, chosen, splits.halves(chosen))
        splits.forget(chosen)
        count -= len(chosen)


def _breathe(
    cells: Cells,
    splits: Splits,
    budget: float,
    patience: float,
    toll: float,
    is_thrifty: bool,
    random: np.random.Generator,
) -> Cells:
    points = cells.points
    most = int((~cells.filled).sum())
    end, latest_end = points.work + budget, points.work + _MOST_BUDGETS * budget
    failures = 0
    while (
        failures < patience and points.work < (end if is_thrifty else latest_end) and cells.cost > 0
    ):
        splits.refresh(cells, random)
        savings = np.sort(splits.savings)[::-1]
        losses = np.sort(removal_losses(cells)[0])
        promising = int((savings > losses).sum())
        # A split that saves more than a removal loses is as good as sure, and so needs no budget.
        if points.work >= end and (failures > 1 or not promising):
            break
        depth = max(promising >> failures, 1 + int(random.integers(_USUAL_DEPTH)))
        depth = min(depth, most, int((savings > 0).sum()))
        if depth == 0:
            break
        # After a failure, the order is shaken so that the next breath tries something else.
        shake = min(failures, 4) / 4
        ranking = splits.savings * np.exp(shake * random.standard_normal(len(savings)))
        chosen = np.argsort(-ranking, kind="stable")[:depth]

        trial = cells.copy()
        _breathe_in(trial, chosen, splits.halves(chosen))
        _breathe_out(trial, depth, shake / 2, random)
        bar = cells.cost * (1 - toll * depth)
        failures = 0 if trial.cost < bar * (1 - 1e-4) else failures + 1
        if trial.cost < bar:
            earned = budget * (1 - trial.cost / cells.cost) / _WORTHWHILE
            end, cells = min(end + earned, points.work + budget), trial
        splits.forget(chosen)
    return cells


def _breathe_in(cells: Cells, chosen: Array, halves: Array) -> None:
    vacant = np.flatnonzero(~cells.filled)[: len(chosen)]
    cells.place(np.concatenate([chosen, vacant]), cells.points.project(np.concatenate(halves)))
    cells.relax(_ROUGH_TOL, 3)


def _breathe_out(cells: Cells, count: int, shake: float, random: np.random.Generator) -> None:
    # A deep breath wins or loses by a wide margin, so it need not settle as finely.
    tol = _SETTLED_TOL * np.clip(count / _USUAL_DEPTH, 1, 30)
    while count:
        losses, neighbours = removal_losses(cells)
        losses *= np.exp(shake * random.standard_normal(len(losses)))
        leaving = least_missed(losses, neighbours, count)
        cells.vacate(leaving)
        count -= len(leaving)
    cells.relax(tol, 30)
