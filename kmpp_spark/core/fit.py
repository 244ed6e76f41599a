"""A fit from end to end: seed, search, refine, and number the clusters."""

import warnings
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.clustering import Clustering
from kmpp_spark.core.dataset import Dataset, InMemory, Shape, execute_together
from kmpp_spark.core.errors import FewerClustersWarning, ParamError
from kmpp_spark.core.lloyd import Position, Solution, lloyd
from kmpp_spark.core.observer import Observer
from kmpp_spark.core.passes import Program
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, coordinate_order, join
from kmpp_spark.core.search.breathing import improve
from kmpp_spark.core.search.sample import Collecting, draw_sample, sample_rows
from kmpp_spark.core.seeding import SEEDINGS
from kmpp_spark.core.seeding.request import Request
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.space import Space
from kmpp_spark.core.tally import Tally, Tallying


@dataclass(frozen=True)
class Fit:
    """Costs are as users see them, and all figures are those of the centers in `clustering`."""

    clustering: Clustering
    sizes: list[int]
    cluster_costs: list[float]
    cost_history: list[float]
    converged: bool

    @property
    def cost(self) -> float:
        return self.cost_history[-1]

    @property
    def iterations(self) -> int:
        return len(self.cost_history) - 1


@dataclass(frozen=True)
class Start:
    """What a fit may begin from, in the input's units."""

    # In place of seeding and search. The clusters keep this order.
    centers: Array | None = None
    # Each restart's first seed, where loading has drawn it.
    first_rows: list[Array] | None = None


def fit(
    data: Dataset, settings: Settings, start: Start | None = None, observer: Observer | None = None
) -> Fit:
    space, start = data.shape.space, start or Start()
    given = None if start.centers is None else _embed_given(space, start.centers)
    first_rows = start.first_rows
    held = None
    if finishes_on_driver(data.shape, settings):
        held = join(data.run(Collecting(int(data.shape.rows * data.shape.row_bytes))))
        # The first seeds are drawn again, so that the result does not depend on the partitions.
        data, first_rows = InMemory([held], space.spherical), None

    run = _Run(data.shape, settings, held, observer or Observer())
    programs = [
        run.program(restart, given, space.embed(first_rows[restart]) if first_rows else None)
        for restart in range(settings.restarts if given is None else 1)
    ]
    best = min(execute_together(programs, data), key=lambda solution: solution.tally.cost)

    _warn_if_short(best, settings.k)
    order = _by_falling_size(best) if given is None else np.arange(len(given))
    return Fit(
        Clustering(space, best.centers[order]),
        best.tally.sizes[order].tolist(),
        (best.tally.costs[order] * space.cost_factor).tolist(),
        [cost * space.cost_factor for cost in best.costs],
        best.converged,
    )


def finishes_on_driver(shape: Shape, settings: Settings) -> bool:
    held = sample_rows(shape, settings.k, settings.sample_size)
    return settings.local_search and held == shape.rows


def restart_stream(settings: Settings, restart: int) -> Stream:
    return Stream(settings.seed).child(restart)


@dataclass(frozen=True)
class _Run:
    shape: Shape
    settings: Settings
    # All the rows, when the driver holds them.
    held: Block | None
    observer: Observer

    def program(self, restart: int, given: Array | None, first: Array | None) -> Program[Solution]:
        settings, space = self.settings, self.shape.space
        stream = restart_stream(settings, restart)
        start, tally = self.observer.resume(restart), None
        if start is None and given is not None:
            start = Position(given)
        if start is None:
            self.observer.phase("seed")
            request = Request(self.shape, settings.k, stream, settings.init_steps, first)
            centers = yield from SEEDINGS[settings.init_mode](request)
            if settings.local_search and settings.max_iter > 0 and len(centers) > 1:
                self.observer.phase("search")
                centers, tally = yield from self._search(centers, stream)
            start = Position(centers)

        def report(position: Position) -> None:
            self.observer.step(restart, position, position.costs[-1] * space.cost_factor)

        self.observer.phase("refine")
        return (yield from lloyd(space, start, settings.max_iter, settings.tol, tally, report))

    def _search(self, seeds: Array, stream: Stream) -> Program[tuple[Array, Tally | None]]:
        """Better centers and their tally. The seeds stay if nothing beats them on all rows."""
        space = self.shape.space
        if self.held is None:
            size = sample_rows(self.shape, len(seeds), self.settings.sample_size)
            sample, cost = yield from draw_sample(self.shape, seeds, size, stream.child("sample"))
        else:
            sample, cost = self.held, (yield Tallying(space.index(seeds), with_sums=False)).cost
        if cost == 0:
            return seeds, None
        centers = space.project(improve(sample, seeds, space.spherical, stream.child("search")))
        del sample
        tally: Tally = yield Tallying(space.index(centers))
        return (centers, tally) if tally.cost <= cost else (seeds, None)


def _embed_given(space: Space, centers: Array) -> Array:
    if centers.shape[1] != space.width:
        raise ParamError(
            f"`initialCenters` has rows of width {centers.shape[1]}, "
            f"but the data's rows have width {space.width}."
        )
    return np.asarray(space.embed(centers))


def _by_falling_size(solution: Solution) -> Array:
    order = coordinate_order(solution.centers)
    return np.asarray(order[np.argsort(-solution.tally.sizes[order], kind="stable")])


def _warn_if_short(solution: Solution, k: int) -> None:
    found, occupied = len(solution.centers), int(np.count_nonzero(solution.tally.weights))
    if found < k:
        message = (
            f"k is {k}, but the number of distinct rows is {found}, so the model has k={found}."
        )
    elif occupied < k:
        message = f"Only {occupied} of the {k} clusters have any rows."
    else:
        return
    warnings.warn(message, FewerClustersWarning, stacklevel=2)
