"""A fit from end to end: seed, search, refine, and number the clusters."""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.balance.size_limits import Balance, SizeLimits
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import FewerClustersWarning, SizeLimitWarning, counted
from kmpp_spark.core.fitting.limited import limited
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, gather
from kmpp_spark.core.fitting.stable_ids import Ancestor, inherit, without_heirs
from kmpp_spark.core.fitting.trimmed import trimmed
from kmpp_spark.core.history.history import ClusterTotals, History, drawing_for
from kmpp_spark.core.passes.dataset import Dataset, Shape, WithRider, execute, in_step
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.passes.tally import Tally
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.lloyd import Solution
from kmpp_spark.core.rows import Array, coordinate_order
from kmpp_spark.core.settings import Settings


@dataclass(frozen=True)
class Fit:
    """Costs are as users see them, and all figures are those of the centers in `clustering`."""

    clustering: Clustering
    sizes: list[int]
    cluster_costs: list[float]
    # With `trim`, these leave out the trimmed rows.
    cost_history: list[float]
    converged: bool
    history: History
    # For each cluster, if there was a previous run.
    ancestors: list[Ancestor | None] | None = None
    # If there were limits on sizes.
    balance: Balance | None = None
    trim: float = 0

    @property
    def cost(self) -> float:
        return sum(self.cluster_costs) if self.trim else self.cost_history[-1]

    @property
    def trimmed_cost(self) -> float | None:
        return self.cost_history[-1] if self.trim else None

    @property
    def iterations(self) -> int:
        return len(self.cost_history) - 1


def fit(
    data: Dataset,
    settings: Settings,
    start: Start | None = None,
    observer: Observer | None = None,
    rounds: float = np.inf,
) -> Fit:
    """`rounds` is as in a `Run`."""
    shape, space, observer = data.shape, data.shape.space, observer or Observer()
    k = min(settings.k, data.shape.rows)
    limits.check_model(k, space.width)
    limits.check_message(k, space.width, data.shape.message_limit)
    sizes = size_limits(data.shape, settings)
    start = (start or Start()).embedded(space)
    data, held = gather(data, settings)
    if held is not None:
        # The first seeds are drawn again, so that the result does not depend on the partitions.
        start = replace(start, first_rows=None)

    data = drawing_for_history(data, settings)
    run = Run(data.shape, settings, start, held, observer, rounds=rounds)
    best, balance = execute(solve(run, sizes), data)
    if shortfall := _shortfall(best, settings.k, shape, start):
        observer.warn(FewerClustersWarning(shortfall))
    result = numbered(space, best, start, data.rider_result(), balance, settings.trim)
    if result.balance and result.balance.warning:
        observer.warn(SizeLimitWarning(result.balance.warning))
    return result


def solve(run: Run, sizes: SizeLimits | None) -> Program[tuple[Solution, Balance | None]]:
    """The best restart, with a tally of all rows and the clusters that a previous run passes on."""
    best, balance = yield from _best_restart(run, sizes)
    best = replace(best, tally=best.tally.whole)
    if run.start.previous is None:
        return best, balance
    return _with_all_ids(run.shape.space, best, balance, run.start.previous, run.settings.k)


def _best_restart(run: Run, sizes: SizeLimits | None) -> Program[tuple[Solution, Balance | None]]:
    restarts, limit = range(run.settings.restarts), run.shape.result_limit
    if sizes is None:
        programs = [trimmed(run, n) if run.settings.trim else run.program(n) for n in restarts]
        solutions = yield from in_step(programs, limit)
        return min(solutions, key=lambda one: one.tally.cost), None
    outcomes = yield from in_step([limited(run, sizes, n) for n in restarts], limit)
    best, balance = min(outcomes, key=lambda pair: (*pair[1].misses, pair[0].tally.cost))
    free_cost = min(one.free_cost or one.tally.cost for one, _ in outcomes)
    return best, replace(balance, free_cost=free_cost * run.shape.space.cost_factor)


def drawing_for_history(data: Dataset, settings: Settings) -> WithRider[Reservoir]:
    return WithRider(data, drawing_for(data.shape, Stream(settings.seed).child("history")))


def numbered(
    space: Space,
    solution: Solution,
    start: Start,
    drawn: Reservoir,
    balance: Balance | None = None,
    trim: float = 0,
) -> Fit:
    centers, tally = solution.centers, solution.tally.whole
    order, ancestors = cluster_order(space, centers, tally.sizes, start)
    prices = None if solution.prices is None else solution.prices[order]
    clustering = Clustering(space, centers[order], prices)
    totals = ClusterTotals(
        tally.sizes[order], tally.weights[order], tally.costs[order] * space.cost_factor
    )
    return Fit(
        clustering,
        totals.sizes.tolist(),
        totals.costs.tolist(),
        [cost * space.cost_factor for cost in solution.costs],
        solution.converged,
        History.of(clustering, totals, drawn, Stream(0)),
        ancestors,
        balance and balance.rearranged(lambda figures: figures[order]),
        trim,
    )


def cluster_order(
    space: Space, centers: Array, sizes: Array, start: Start
) -> tuple[Array, list[Ancestor | None] | None]:
    """Clusters keep the order of given centers or a previous run, or else go by falling size."""
    order = np.arange(len(centers))
    if start.centers is None:
        order = coordinate_order(centers)
        order = order[np.argsort(-sizes[order], kind="stable")]
    if start.previous is None:
        return order, None
    inherited, ancestors = inherit(space, start.previous, centers[order])
    return order[inherited], ancestors


def size_limits(shape: Shape, settings: Settings) -> SizeLimits | None:
    total = shape.rows if shape.heaviest is None else shape.weight
    if sizes := SizeLimits.of(settings, settings.k, total, shape.heaviest):
        sizes.check(settings.k, total)
    return sizes


def _with_all_ids(
    space: Space, solution: Solution, balance: Balance | None, previous: Array, k: int
) -> tuple[Solution, Balance | None]:
    """Where the distinct rows are too few for k clusters, the other previous ones stay, empty."""
    tally, kept = solution.tally, np.flatnonzero(solution.tally.sizes)
    # Only if each row lies on a center can no added center take it.
    if len(kept) >= min(k, len(previous)) or (len(solution.centers) == k and tally.cost > 0):
        return solution, balance
    idle = previous[without_heirs(space, previous, solution.centers[kept])[: k - len(kept)]]

    def padded(figures: Array, filler: float = 0) -> Array:
        return np.pad(figures[kept], (0, len(idle)), constant_values=filler)

    prices = solution.prices
    solution = replace(
        solution,
        centers=np.vstack([solution.centers[kept], idle]),
        tally=Tally(padded(tally.sizes), padded(tally.weights), padded(tally.costs)),
        means=None,
        prices=None if prices is None else padded(prices, prices.max()),
    )
    return solution, balance and balance.rearranged(padded)


def _shortfall(solution: Solution, k: int, shape: Shape, start: Start) -> str | None:
    found, occupied = len(solution.centers), int(np.count_nonzero(solution.tally.weights))
    if occupied == k:
        return None
    which = "" if shape.heaviest is None else " with a weight above 0"
    words = f"Only {occupied} of the {k} clusters have any rows{which}."
    if found < k:
        words = f"k is {k}, but the number of distinct rows{which} is {occupied}, "
        words += f"so the model has k={found}."
    if start.previous is not None:
        words += (
            f" A fit forgets the earlier rows of `previousModel`: it fits the centers to "
            f"{counted(shape.rows, 'row')} alone, and a cluster with none keeps its id and center."
        )
        if shape.space.categories:
            words += " But levels that these rows lack leave all centers, so ids may later change."
    return words
