"""One run of a fit as a program: seed, search, refine. Restarts are several of these."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.passes.dataset import Dataset, InMemory, Shape, execute
from kmpp_spark.core.passes.protocol import Program, Together
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.sample import LEAST_ROWS, collect, draw_sample, sample_rows, wanted_rows
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.passes.trimming import trimmed_share
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.ball import ball_step
from kmpp_spark.core.refinement.border import BorderSteps
from kmpp_spark.core.refinement.centroid_estimation import estimate_centroids
from kmpp_spark.core.refinement.lloyd import Position, Solution, Steps, lloyd
from kmpp_spark.core.refinement.medians import MedianSteps, MedianTallying
from kmpp_spark.core.refinement.momentum import MomentumSteps
from kmpp_spark.core.refinement.radii import measure_radii
from kmpp_spark.core.refinement.rough import RoughSteps
from kmpp_spark.core.refinement.trimmed import TrimmedSteps
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.search.breathing import Terms, improve
from kmpp_spark.core.search.groups import search_in_groups
from kmpp_spark.core.search.settling import improve_and_settle, settling_rows
from kmpp_spark.core.search.swaps import improve_medians
from kmpp_spark.core.seeding import SEEDINGS
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.recluster import recluster
from kmpp_spark.core.seeding.request import Request
from kmpp_spark.core.settings import Settings

# After a previous run, a center leaves its place only to save this share of a mean cluster's cost.
WORTH_A_NEW_CLUSTER = 0.1
# The most bundles that a rough step looks into for a row, on average.
_PROBES = 17
# Of the search's budget, for one of many codebooks.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Start:
    """What a fit may begin from, in the input's units."""

    # In place of seeding and search. The clusters keep this order.
    centers: Array | None = None
    # A previous run's centers. They are the seeds, and pass on their ids.
    previous: Array | None = None
    # Each restart's first seed, where loading has drawn it.
    first_rows: list[Array] | None = None
    # The previous run's, if it had any. They are only a first guess, so their units may differ.
    previous_prices: Array | None = None

    def embedded(self, space: Space) -> "Start":
        def embed(rows: Array | None, name: str) -> Array | None:
            if rows is not None and rows.shape[1] != space.width:
                raise ParamError(
                    f"`{name}` has centers of width {rows.shape[1]}, "
                    f"but the data's rows have width {space.width}."
                )
            return None if rows is None else np.asarray(space.embed(rows))

        return Start(
            embed(self.centers, "initialCenters"),
            embed(self.previous, "previousModel"),
            self.first_rows and [space.embed(row) for row in self.first_rows],
            self.previous_prices,
        )


def works_in_groups(shape: Shape, settings: Settings) -> bool:
    is_means = settings.objective == "k-means" and not settings.trim
    return settings.searches and is_means and shape.space.has_many(min(settings.k, shape.rows))


def finishes_on_driver(shape: Shape, settings: Settings) -> bool:
    if works_in_groups(shape, settings) and shape.rows > LEAST_ROWS:
        return False
    held = sample_rows(shape, settings.k, settings.sample_size, settings.search_effort)
    return settings.local_search and held == shape.rows


def gather(data: Dataset, settings: Settings) -> tuple[Dataset, Block | None]:
    """The data to go on with and, if that is now on the driver, all its rows."""
    if not finishes_on_driver(data.shape, settings):
        return data, None
    held = execute(collect(data.shape), data)
    return InMemory([held], data.shape.space), held


def restart_stream(settings: Settings, restart: int) -> Stream:
    return Stream(settings.seed).child(restart)


@dataclass(frozen=True)
class Run:
    shape: Shape
    settings: Settings
    # Already in the space.
    start: Start
    # All the rows, when the driver holds them.
    held: Block | None
    observer: Observer
    # How much of the driver's effort this run gets, where several values of k share it.
    share: float = 1
    # As in the search's `Terms`. Beside a Spark job, the full budget goes unnoticed.
    rounds: float = np.inf
    # How many codebooks are fitted side by side. Only the sum of their costs counts, so each of
    # several gets a shorter search, and steps that need no work between the passes.
    company: int = 1

    @property
    def trimmed_share(self) -> float:
        return trimmed_share(self.shape, self.settings.trim)

    def program(self, restart: int) -> Program[Solution]:
        return self.going_on(restart, self.observer.resume(restart))

    def going_on(self, restart: int, position: Position | None) -> Program[Solution]:
        tally = None
        if position is None and self.start.centers is not None:
            position = Position(self.start.centers)
        if position is None:
            self.observer.phase("seed")
            centers = yield from self.seed(restart)
            if self.settings.searches and len(centers) > 1:
                self.observer.phase("search")
                centers, tally = yield from self._search(restart, centers)
            position = Position(centers)
        self.observer.phase("refine")
        return (yield from self.refine(restart, position, tally))

    def seed(self, restart: int) -> Program[Array]:
        settings, first_rows = self.settings, self.start.first_rows
        request = Request(
            self.shape,
            settings.k,
            restart_stream(settings, restart),
            settings.init_steps,
            first_rows[restart] if first_rows else None,
            settings.epsilon,
            settings.sample_size,
        )
        # k-center's centers must be rows, which yesterday's need not be.
        if self.start.previous is not None and settings.objective != "k-center":
            return recluster(replace(request, start=None), self.start.previous)
        return SEEDINGS[settings.init_mode](request)

    def sample(self, restart: int, seeds: Array, size: int = 0) -> Program[tuple[Block, float]]:
        """The rows to search on, and the k-means cost of the seeds on all rows."""
        if self.held is not None:
            tally: Tally = yield Tallying(self.shape.space.index(seeds), with_sums=False)
            return self.held, tally.cost
        stream = restart_stream(self.settings, restart).child("sample")
        size = size or self.searched_rows(len(seeds))
        return (yield from draw_sample(self.shape, seeds, size, stream))

    def refine(self, restart: int, start: Position, tally: Tally | None) -> Program[Solution]:
        settings, space = self.settings, self.shape.space
        if settings.objective == "k-center":
            return measure_radii(space, start.centers)
        if settings.refinement == "ball" and settings.max_iter > 0:
            return ball_step(self.shape, start.centers)
        if settings.refinement == "centroid-estimation" and settings.max_iter > 0:
            stream = restart_stream(settings, restart).child("estimate")
            return estimate_centroids(
                self.shape, start.centers, settings.epsilon, settings.omega, stream
            )

        steps, tol = self._steps(restart, len(start.centers)), settings.tol / settings.search_effort
        if settings.searches and self.held is None:
            # Passes are most of a quick fit's time, so it takes only steps that save much.
            tol /= min(settings.search_effort, 1)
        return lloyd(steps, start, settings.max_iter, tol, tally, partial(self.report, restart))

    def report(self, restart: int, position: Position) -> None:
        self.observer.step(restart, position, position.costs[-1] * self.shape.space.cost_factor)

    def terms(self, restart: int, name: str) -> Terms:
        stream = restart_stream(self.settings, restart).child(name)
        toll = 0 if self.start.previous is None else WORTH_A_NEW_CLUSTER
        spherical, effort = self.shape.space.spherical, self.settings.search_effort
        share = max(1 / self.company, _LEAST_SHARE)
        terms = Terms(spherical, stream, toll, effort, share, self.rounds, self.trimmed_share)
        return replace(terms, is_thrifty=self.company > 1)

    def searched_rows(self, k: int) -> int:
        settings = self.settings
        return sample_rows(self.shape, k, settings.sample_size, settings.search_effort)

    def _steps(self, restart: int, k: int) -> Steps:
        """Only a searched k-means goes beyond plain steps."""
        settings, shape = self.settings, self.shape
        if settings.objective == "k-median":
            return MedianSteps(shape)
        if settings.trim:
            return TrimmedSteps(shape, self.trimmed_share, self.held is not None)
        if settings.searches and self.company > 1 and not shape.space.has_many(k):
            return MomentumSteps(shape)
        if not settings.searches or self.start.centers is not None:
            return Steps(shape)
        if works_in_groups(shape, replace(settings, k=k)):
            return RoughSteps(shape, _PROBES * settings.search_effort**0.25)
        # Sparse rows are too wide to gain from border rows.
        if settings.refinement != "lloyd" or shape.space.sparse or settings.k == 1:
            return Steps(shape)
        stream = restart_stream(settings, restart).child("border")
        return BorderSteps(shape, stream, self.share / settings.restarts)

    def _search(self, restart: int, seeds: Array) -> Program[tuple[Array, Tally | None]]:
        """Better centers and their tally. The seeds stay if nothing beats them on all rows."""
        space, terms = self.shape.space, self.terms(restart, "search")
        if isinstance(steps := self._steps(restart, len(seeds)), RoughSteps):
            return (yield from self._search_in_groups(seeds, terms, steps.probes))
        drawn = searched = self.searched_rows(len(seeds))
        if isinstance(steps, BorderSteps) and self.settings.sample_size is None:
            drawn = settling_rows(self.shape, searched, steps.share)
        sample, cost = yield from self.sample(restart, seeds, drawn)
        if cost == 0:
            return seeds, None
        if self.settings.objective == "k-median":
            centers = improve_medians(sample, seeds, terms.stream, terms.toll, terms.effort)
            del sample
            both = [MedianTallying(space.index(some)) for some in (seeds, centers)]
            before, tally = yield Together(both)
            cost = before.cost
        else:
            if drawn > searched:
                centers = improve_and_settle(sample, seeds, searched, terms)
            else:
                centers = space.project(improve(sample, seeds, terms))
            del sample
            if isinstance(steps, BorderSteps):
                tally = yield steps.with_border(centers, 0, cost)
            else:
                tally = yield Tallying(space.index(centers))
        return (centers, tally) if tally.cost <= cost else (seeds, None)

    def _search_in_groups(
        self, seeds: Array, terms: Terms, probes: float
    ) -> Program[tuple[Array, Tally | None]]:
        shape, k = self.shape, len(seeds)
        size = wanted_rows(k, self.settings.sample_size, terms.effort)
        centers, audit = yield from search_in_groups(shape, seeds, size, terms, probes)
        if audit.rough_cost == 0:
            return seeds, None
        # A group may have had too few distinct rows for the centers that it was to gain.
        top_up = Request(shape, k, terms.stream.child("top up"), start=centers)
        centers = yield from kmeans_plus_plus(top_up)
        tally = yield trip_for(shape, Tallying(shape.space.index(centers).rough(probes)))
        # Rough labels never understate a cost. An exact pass is needed only for a close call.
        if tally.cost <= audit.floor:
            return centers, tally
        before = yield trip_for(shape, Tallying(shape.space.index(seeds)))
        return (centers, tally) if tally.cost <= before.cost else (seeds, before)
