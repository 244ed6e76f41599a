"""A fit from end to end: seed, search, refine, and number the clusters."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.balance.size_limits import Balance, SizeLimits
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import FewerClustersWarning, SizeLimitWarning
from kmpp_spark.core.fitting.limited import limited
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, gather
from kmpp_spark.core.fitting.stable_ids import Ancestor, inherit
from kmpp_spark.core.passes.dataset import Dataset, Shape, execute_together
from kmpp_spark.core.refinement.lloyd import Solution
from kmpp_spark.core.rows import coordinate_order
from kmpp_spark.core.settings import Settings


@dataclass(frozen=True)
class Fit:
    """Costs are as users see them, and all figures are those of the centers in `clustering`."""

    clustering: Clustering
    sizes: list[int]
    cluster_costs: list[float]
    cost_history: list[float]
    converged: bool
    # For each cluster, if there was a previous run.
    ancestors: list[Ancestor | None] | None = None
    # If there were limits on sizes.
    balance: Balance | None = None

    @property
    def cost(self) -> float:
        return self.cost_history[-1]

    @property
    def iterations(self) -> int:
        return len(self.cost_history) - 1


def fit(
    data: Dataset, settings: Settings, start: Start | None = None, observer: Observer | None = None
) -> Fit:
    space = data.shape.space
    k = min(settings.k, data.shape.rows)
    limits.check_model(k, space.width)
    limits.check_message(k, space.width, data.shape.message_limit)
    sizes = _size_limits(data.shape, settings)
    start = (start or Start()).embedded(space)
    data, held = gather(data, settings)
    if held is not None:
        # The first seeds are drawn again, so that the result does not depend on the partitions.
        start = replace(start, first_rows=None)

    run = Run(data.shape, settings, start, held, observer or Observer())
    program = partial(limited, run, sizes) if sizes else run.program
    solutions = execute_together([program(n) for n in range(settings.restarts)], data)
    best = min(
        solutions, key=lambda one: (sizes.miss(one.tally.weights) if sizes else 0, one.tally.cost)
    )
    _warn_if_short(best, settings.k)
    free_cost = min(one.free_cost or one.tally.cost for one in solutions)
    result = numbered(space, replace(best, free_cost=free_cost), start, sizes)
    if result.balance and result.balance.warning:
        warnings.warn(result.balance.warning, SizeLimitWarning, stacklevel=2)
    return result


def numbered(
    space: Space, solution: Solution, start: Start, sizes: SizeLimits | None = None
) -> Fit:
    """Clusters keep the order of given centers or a previous run, or else go by falling size."""
    centers, tally = solution.centers, solution.tally
    order, ancestors = np.arange(len(centers)), None
    if start.centers is None:
        order = coordinate_order(centers)
        order = order[np.argsort(-tally.sizes[order], kind="stable")]
    if start.previous is not None:
        inherited, ancestors = inherit(space, start.previous, centers[order])
        order = order[inherited]
    prices = None if solution.prices is None else solution.prices[order]
    free_cost = (solution.free_cost or 0) * space.cost_factor
    return Fit(
        Clustering(space, centers[order], prices),
        tally.sizes[order].tolist(),
        (tally.costs[order] * space.cost_factor).tolist(),
        [cost * space.cost_factor for cost in solution.costs],
        solution.converged,
        ancestors,
        Balance(sizes, tally.weights[order], free_cost) if sizes else None,
    )


def _size_limits(shape: Shape, settings: Settings) -> SizeLimits | None:
    total = shape.rows if shape.heaviest is None else shape.weight
    if sizes := SizeLimits.of(settings, settings.k, total, shape.heaviest):
        sizes.check(settings.k, total)
    return sizes


def _warn_if_short(solution: Solution, k: int) -> None:
    found, occupied = len(solution.centers), int(np.count_nonzero(solution.tally.weights))
    if found < k:
        # A previous model's centers may stay on with no rows.
        message = (
            f"k is {k}, but the number of distinct rows is {occupied}, so the model has k={found}."
        )
    elif occupied < k:
        message = f"Only {occupied} of the {k} clusters have any rows."
    else:
        return
    warnings.warn(message, FewerClustersWarning, stacklevel=2)
