"""One run of a fit under limits on sizes: the fit without them, and then their prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from kmpp_spark.core.balance.annealing import annealed
from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.placement import place
from kmpp_spark.core.balance.size_limits import Balance, SizeLimits
from kmpp_spark.core.balance.steps import LimitedSteps, Outcome
from kmpp_spark.core.balance.weighing import Weighing
from kmpp_spark.core.fitting.restart import Run
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.refinement.lloyd import Position, Solution
from kmpp_spark.core.rows import Array
from kmpp_spark.core.threads import all_cores

# In standard errors of a cluster's size on the sample.
_HEADROOM = 0.3
# With less than this share of the weight beyond the limits, prices of 0 are a good enough start.
_WORTH_ANNEALING = 0.05


def limited(run: Run, limits: SizeLimits, restart: int) -> Program[Outcome]:
    position, settings = run.observer.resume(restart), run.settings
    if position is None or position.prices is None:
        free = yield from run.going_on(restart, position)
        loads, heaviest = free.tally.weights, np.zeros(len(free.centers))
        if limits.tolerance is not None and limits.miss(loads):
            heaviest = yield Weighing(run.shape.space.index(free.centers))
        # With one center, or one for each distinct row, prices have nothing to choose from.
        has_choice = len(free.centers) > 1 and free.tally.cost > 0
        # Nor can they help a row that is too heavy by itself, and has a cluster of its own.
        unavoidable = np.maximum(heaviest - limits.most, 0)
        if not (has_choice and limits.miss(loads, unavoidable)):
            return free, Balance(limits, loads, heaviest)
        run.observer.phase("balance")
        position = yield from _start(run, limits, restart, free)
    steps = LimitedSteps(
        run.shape,
        limits,
        settings.max_iter,
        settings.tol / settings.search_effort,
        run.terms(restart, "nudge").stream,
        is_on_driver=run.held is not None,
        effort=settings.search_effort,
        anneal=partial(_annealed, run, limits, restart),
    )
    return (yield from steps.run(position, partial(run.report, restart)))


def _start(run: Run, limits: SizeLimits, restart: int, free: Solution) -> Program[Position]:
    # The free fit has moved away from the centers that were given, which may suit the limits.
    given = run.start.previous if run.start.centers is None else run.start.centers
    is_given = given is not None and len(given) == len(free.centers)
    centers = given if given is not None and is_given else free.centers
    known = run.start.previous_prices
    prices = known if known is not None and is_given else np.zeros(len(centers))
    # Also with no local search: where centers stay in place, prices must push rows very far.
    if run.settings.max_iter > 0 and run.start.centers is None:
        sample, _ = yield from run.sample(restart, centers)
        if run.held is None:
            # A clump with too many centers easily draws rows in. One with too few is hard to drain.
            noise = (len(centers) / len(sample)) ** 0.5
            limits = limits.with_headroom(run.shape.weight / len(centers), _HEADROOM * noise)
        # Rows on the driver need no passes, so their placing may take the time of those too.
        terms = replace(run.terms(restart, "place"), share=1 if run.held is None else 3)
        centers, prices = place(run.shape.space, sample, centers, prices, limits, terms)
    elif not prices.any() and limits.miss(free.tally.weights) > _WORTH_ANNEALING * run.shape.weight:
        prices = yield from _annealed(run, limits, restart, centers)
    return Position(centers, prices=prices, free_cost=free.tally.cost)


def _annealed(run: Run, limits: SizeLimits, restart: int, centers: Array) -> Program[Array]:
    sample, _ = yield from run.sample(restart, centers)
    budget = Budget.of(run.shape.rows, len(sample), len(centers), run.settings.search_effort)
    # For its single-threaded BLAS, whose sums do not depend on the machine's cores.
    with all_cores():
        return annealed(sample, centers, limits, budget)
