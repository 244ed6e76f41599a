"""Lloyd steps: label every row, then move each center to the mean of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Program, Trip
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.empty_clusters import refill
from kmpp_spark.core.rows import Array, squared_norms

# A move that saves less than this share of the cost is rounding in the sums.
ROUNDING = 1e-22


@dataclass(frozen=True)
class Position:
    """All that is needed to go on: the centers to measure next, and the costs before them."""

    centers: Array
    costs: tuple[float, ...] = ()
    # Where `centers` are an estimate: those of the plain step, which cannot raise the cost.
    fallback: Array | None = None
    # Whether the next pass must label exactly, as it is expected to be the last.
    exact: bool = True
    # Once a fit has gone on to its limits on sizes, and what it cost without them.
    prices: Array | None = None
    free_cost: float | None = None
    # With trimming, a guess at the squared distance beyond which rows are left out.
    cutoff: float | None = None

    def has_misled(self, tally: Tally) -> bool:
        """Whether estimated centers or rough labels have kept the cost from falling."""
        is_estimate = self.fallback is not None or not tally.is_exact
        return is_estimate and bool(self.costs) and not tally.cost < self.costs[-1]


@dataclass(frozen=True)
class Solution:
    """Centers, with the tally of those very centers."""

    centers: Array
    tally: Tally
    # The cost at the start and after each step.
    costs: tuple[float, ...]
    converged: bool
    # The mean of each center's rows, for k-means.
    means: Array | None = None
    # As in a position.
    prices: Array | None = None
    free_cost: float | None = None


@dataclass(frozen=True)
class Move:
    """From measured centers to the next ones."""

    start: Array
    tally: Tally
    end: Array
    # What it saves before any row changes its cluster, and the least that is worth a step.
    saving: float
    least_saving: float


@dataclass(frozen=True)
class Steps:
    """The textbook's way of stepping. Each other way overrides a part of it."""

    shape: Shape

    def tally(self, position: Position, may_be_last: bool) -> Program[Tally]:
        tally: Tally = yield self.measure(position, may_be_last)
        return tally

    def measure(self, position: Position, may_be_last: bool) -> Trip[Tally]:
        return trip_for(self.shape, Tallying(self.shape.space.index(position.centers)))

    def move(self, centers: Array, tally: Tally) -> tuple[Array, float]:
        return move_to_means(self.shape.space, centers, tally)

    def has_converged(self, move: Move) -> bool:
        return move.saving <= move.least_saving

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        """Where to measure next, given where the move has led."""
        return plain

    def quick_index(self, centers: Array) -> CenterIndex:
        """For a pass whose labels need not be exact."""
        return self.shape.space.index(centers)


def lloyd(
    steps: Steps,
    position: Position,
    max_steps: int,
    tol: float,
    known: Tally | None = None,
    on_step: Callable[[Position], None] = lambda position: None,
) -> Program[Solution]:
    """One pass a step, and one more to measure where the last step led.

    `known` is the tally of `position`, if a pass has already made it.
    """
    while True:
        centers, taken = position.centers, len(position.costs)
        tally = known or (yield from steps.tally(position, not 0 < taken < max_steps))
        if position.has_misled(tally):
            plain = centers if position.fallback is None else position.fallback
            position = Position(plain, position.costs)
            continue

        moved, saving = steps.move(centers, tally)
        move = Move(centers, tally, moved, saving, max(tol, ROUNDING) * tally.cost)
        costs, empty = (*position.costs, tally.cost), tally.weights == 0
        must_refill = bool(empty.any()) and tally.cost > 0
        converged = steps.has_converged(move) and not must_refill
        # The first step is always taken: centers found on a sample are not yet means.
        if tally.is_exact and (taken >= max_steps or (converged and taken > 0)):
            means = tally.means(centers) if steps.shape.space.objective == "k-means" else None
            return Solution(centers, replace(tally, sums=None, border=()), costs, converged, means)

        if must_refill:
            moved = yield from refill(steps.quick_index(moved[~empty]), moved, empty, tally.reach)
        position = steps.after(move, Position(moved, costs), must_refill)
        has_stayed = position.fallback is None and np.array_equal(position.centers, centers)
        known = tally if has_stayed and tally.is_exact else None
        on_step(position)


def one_step(shape: Shape, cost_before: float, centers: Array) -> Program[Solution]:
    """The solution of a method that moves the centers once, and is then done."""
    measured = yield from lloyd(Steps(shape), Position(centers, (cost_before,)), 1, tol=0)
    return replace(measured, converged=True)


def move_to_means(space: Space, centers: Array, tally: Tally) -> tuple[Array, float]:
    """The next centers, and what moving there saves before any row changes its cluster."""
    moved, savings = means_and_savings(space, centers, tally)
    return moved, float(savings.sum())


def means_and_savings(space: Space, centers: Array, tally: Tally) -> tuple[Array, Array]:
    """As `move_to_means`, with the saving of each cluster."""
    means = tally.means(centers)
    moved = space.project(means)
    # Rows that cancel out have no direction, and a cluster of no cost has nothing to gain.
    stays = (tally.costs == 0) | (space.spherical & ~means.any(axis=1))
    moved[stays] = centers[stays]
    savings = squared_norms(moved - centers)
    if space.spherical:
        savings *= np.sqrt(squared_norms(means))
    return moved, tally.weights * savings
