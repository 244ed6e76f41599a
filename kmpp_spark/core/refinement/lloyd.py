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
from kmpp_spark.core.refinement.border import BorderSteps
from kmpp_spark.core.refinement.empty_clusters import refill
from kmpp_spark.core.rows import Array, squared_norms

# A move that saves less than this share of the cost is rounding in the sums.
_ROUNDING = 1e-22
# Steps on border rows are cheaper than passes, so they go on to this share of the tolerance.
_BORDER_TOL = 0.03
# How many times less a step is expected to save than the one before. It foretells the last pass.
_FIRST_FALL, _LATER_FALL = 30, 2
_ROUGH_SLACK = 10


@dataclass(frozen=True)
class Position:
    """All that is needed to go on: the centers to measure next, and the costs before them."""

    centers: Array
    costs: tuple[float, ...] = ()
    # Where `centers` are an estimate: those of the plain step, which cannot raise the cost.
    fallback: Array | None = None
    # Whether the next pass is expected to be the last, or for another reason may use no shortlists.
    exact: bool = True
    # Once a fit has gone on to its limits on sizes, and what it cost without them.
    prices: Array | None = None
    free_cost: float | None = None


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
class Rule:
    """What a step measures, and where that moves the centers."""

    measure: Callable[[CenterIndex], Tallying]
    # Gives the next centers, and what moving there saves before any row changes its cluster.
    move: Callable[[Space, Array, Tally], tuple[Array, float]]


def lloyd(
    shape: Shape,
    start: Position,
    max_steps: int,
    tol: float,
    rule: Rule | None = None,
    first_tally: Tally | None = None,
    on_step: Callable[[Position], None] = lambda position: None,
    border: BorderSteps | None = None,
    probes: float | None = None,
) -> Program[Solution]:
    """One pass a step, and one more to measure where the last step led.

    With `border`, a step goes further than the means, and is taken back if that raised the cost.
    Passes may then use shortlists, but for the one that gives the result. With `probes`, steps
    label roughly until they stop paying, and an exact pass then has a wider tolerance.
    """
    space, position, known, rule = shape.space, start, first_tally, rule or MEANS

    def measure(centers: Array, costs: tuple[float, ...]) -> Trip[Tally]:
        is_inner = 0 < len(costs) < max_steps and costs[-1] > 0
        if border and is_inner:
            return border.measure(centers, len(costs), costs[-1], position.exact)
        index = space.index(centers).rough(probes if is_inner and not position.exact else None)
        return trip_for(shape, rule.measure(index))

    while True:
        centers, costs = position.centers, position.costs
        tally: Tally = known or (yield measure(centers, costs))
        is_estimate = position.fallback is not None or not tally.is_exact
        if is_estimate and costs and not tally.cost < costs[-1]:
            retried = centers if position.fallback is None else position.fallback
            position = Position(retried, costs)
            continue
        steps, costs = len(costs), (*costs, tally.cost)
        moved, saving = rule.move(space, centers, tally)
        empty = tally.weights == 0
        must_refill = bool(empty.any()) and tally.cost > 0
        least_saving = max(tol, _ROUNDING) * tally.cost
        # Rough labels cannot see a saving that is not well above their own errors.
        slack = _ROUGH_SLACK if probes and tally.is_exact else 1
        converged = not must_refill and saving <= slack * least_saving
        # The first step is always taken: centers found on a sample are not yet means.
        if tally.is_exact and (steps >= max_steps or (converged and steps > 0)):
            means = tally.means(centers) if rule is MEANS else None
            return Solution(centers, replace(tally, sums=None, border=()), costs, converged, means)
        further = None
        if must_refill:
            moved = yield from refill(space.index(moved[~empty]).rough(probes), moved, empty)
        elif border and not converged:
            further = border.ahead(centers, tally, _BORDER_TOL * least_saving)
        fall = _ROUGH_SLACK / _LATER_FALL if probes else _LATER_FALL if steps else _FIRST_FALL
        exact = not (border or probes) or saving <= fall * least_saving
        exact = exact and not (probes and must_refill)
        target, fallback = (moved, None) if further is None else (further, moved)
        position = Position(target, costs, fallback, exact)
        stays = tally.is_exact and np.array_equal(position.centers, centers)
        known = tally if stays and further is None else None
        on_step(position)


def one_step(shape: Shape, cost_before: float, centers: Array) -> Program[Solution]:
    """The solution of a method that moves the centers once, and is then done."""
    measured = yield from lloyd(shape, Position(centers, (cost_before,)), max_steps=1, tol=0)
    return replace(measured, converged=True)


def _move(space: Space, centers: Array, tally: Tally) -> tuple[Array, float]:
    means = tally.means(centers)
    moved = space.project(means)
    # Rows that cancel out have no direction, and a cluster of no cost has nothing to gain.
    stays = (tally.costs == 0) | (space.spherical & ~means.any(axis=1))
    moved[stays] = centers[stays]
    savings = squared_norms(moved - centers)
    if space.spherical:
        savings *= np.sqrt(squared_norms(means))
    return moved, float(tally.weights @ savings)


MEANS = Rule(Tallying, _move)
