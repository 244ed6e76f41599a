"""Fits groups: tiny ones together, others one by one in a task, and large ones by shared passes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import KmppError
from kmpp_spark.core.fitting.fit import cluster_order, size_limits, solve
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, gather, restart_stream
from kmpp_spark.core.fitting.survey import Survey, Surveying
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.grouped.own_rows import LevelsInUse, View, widened
from kmpp_spark.core.grouped.shared_passes import Within
from kmpp_spark.core.grouped.tiny import TinyGroups, is_tiny
from kmpp_spark.core.passes.dataset import InMemory, Shape, execute
from kmpp_spark.core.passes.protocol import Program, Together
from kmpp_spark.core.rows import Array, Block, batched, densify, is_sparse, join
from kmpp_spark.core.seeding.request import first_draw, first_row
from kmpp_spark.core.settings import SIZE_OPTIONS, Settings
from kmpp_spark.core.threads import in_task

# Tiny groups go through their trials in batches that stay in the CPU's cache.
_BATCH_VALUES = 1 << 17


@dataclass
class Fits:
    """What has become of some groups."""

    # Each with the numbers of its groups.
    parts: list[tuple[Array, Clusterings]] = field(default_factory=list)
    unconverged: list[int] = field(default_factory=list)
    beyond_limits: list[int] = field(default_factory=list)
    # Those that a fit of their own would refuse.
    refused: dict[int, KmppError] = field(default_factory=dict)

    def absorb(self, other: "Fits") -> None:
        self.parts += other.parts
        self.unconverged += other.unconverged
        self.beyond_limits += other.beyond_limits
        self.refused |= other.refused

    def joined(self) -> tuple[Array, Clusterings]:
        """In the order of the groups. There must be some."""
        groups, parts = zip(*self.parts, strict=True)
        order = np.argsort(numbers := np.concatenate(groups))
        return numbers[order], Clusterings.joined(parts).take(order)


@dataclass(frozen=True)
class PreviousGroups:
    # In the input's units, and in today's coordinates.
    clusterings: Clusterings
    # For each of today's groups, its number there or -1.
    places: Array


@dataclass(frozen=True)
class _Small:
    group: int
    # In its space.
    block: Block
    view: View
    start: Start


@dataclass(frozen=True)
class GroupFitter:
    settings: Settings
    # What all groups share.
    space: Space
    # Those of the numbers, for messages.
    names: Sequence[str] = ()
    # Whether the rows may come dense or sparse.
    is_mixed: bool = False
    initial_centers: Array | None = None
    previous: PreviousGroups | None = None
    # As in a `Run`.
    company: int = 1

    def fit_lot(self, lot: Iterable[tuple[int, Block]]) -> Fits:
        """For a task, from each group's number and rows."""
        fits, by_shape = Fits(), defaultdict[tuple[int, bool], list[_Small]](list)
        others: list[_Small] = []
        for group, block in lot:
            try:
                small = self._prepared(group, block)
            except KmppError as error:
                fits.refused[group] = error
                continue
            kind = small.block.width, small.start.previous is None
            (by_shape[kind] if self._is_tiny(small) else others).append(small)
        with in_task():
            for alike in by_shape.values():
                for batch in batched(
                    alike, lambda one: len(one.block) * one.block.width, _BATCH_VALUES
                ):
                    others += self._fit_tiny(batch, fits)
            for small in others:
                fits.absorb(self._fit_alone(small))
        return replace(fits, parts=[fits.joined()]) if fits.parts else fits

    def fit_large(
        self, group: int, pieces: int, result_limit: int, observer: Observer
    ) -> Program[Fits]:
        """Its passes are over the blocks of all large groups."""
        within, levels = Within(group, pieces, View(None, self.space.categories, False)), None
        if self.space.categories:
            levels = yield from within.make(LevelsInUse(self.space.numbers))
        view = View.of(self.space, levels, self.is_mixed)
        streams = [restart_stream(self.settings, n) for n in range(self.settings.restarts)]
        first_look = Together([self._surveying(view), *map(first_draw, streams)])
        survey, *stocks = yield from replace(within, view=view).make(first_look)
        try:
            space = self._space(survey, view)
        except KmppError as error:
            return Fits(refused={group: error})
        weights = np.array([survey.partition_weights.get(n, 0.0) for n in range(pieces)])
        shape = Shape(
            space,
            survey.rows,
            survey.row_bytes(space),
            weights,
            result_limit,
            heaviest=survey.heaviest,
        )
        first_rows = [first_row(*drawn) for drawn in zip(stocks, streams, strict=True)]
        view = replace(view, space=space)
        start = replace(self._start(group, view), first_rows=first_rows).embedded(space)
        run = Run(shape, self.settings, start, None, observer)
        return (yield from replace(within, view=view).run(self.solved(group, run, view)))

    def _surveying(self, view: View) -> Surveying:
        levels, preparation = view.categories.width, self.space.preparation
        return Surveying(self.settings.needs_moments, False, levels, preparation)

    def _space(self, survey: Survey, view: View) -> Space:
        return survey.space(self.settings, self.names, view.categories)

    def _start(self, group: int, view: View) -> Start:
        if self.previous is None or self.previous.places[group] < 0:
            return Start(view.narrowed(self.initial_centers))
        before = self.previous.clusterings.of(self.previous.places[group])
        return Start(previous=view.narrowed(before.centers), previous_prices=before.prices)

    def _prepared(self, group: int, block: Block) -> _Small:
        shared, place = self.space, (0, 0)
        levels = LevelsInUse(shared.numbers).measure(block, place) if shared.categories else None
        view = View.of(shared, levels, self.is_mixed)
        block = view.tidied(block)
        space = self._space(self._surveying(view).measure(block, place), view)
        view, start = replace(view, space=space), self._start(group, view).embedded(space)
        return _Small(group, join(list(space.embed_block(block))), view, start)

    def _is_tiny(self, small: _Small) -> bool:
        previous, count = small.start.previous, len(small.block)
        suits = previous is None or len(previous) == self.settings.k <= count
        return (
            suits
            and small.start.centers is None
            and is_tiny(count, small.block.width, self.settings)
        )

    def _fit_tiny(self, batch: list[_Small], fits: Fits) -> list[_Small]:
        """Adds to `fits`. It gives the groups that are left with an empty cluster."""
        blocks = [one.block for one in batch]
        block, counts = join(blocks), np.array(list(map(len, blocks)))
        if is_sparse(block.rows):
            block = Block(densify(block.rows), block.given_weights)
        starts = [one.start.previous for one in batch]
        space = Space(block.width, measure=self.space.measure)
        tiny = TinyGroups(block, counts, space, self.settings)
        own, converged = tiny.fit(None if starts[0] is None else np.array(starts))
        own = widened(own, [one.view for one in batch], self.space)
        groups, is_whole = (
            np.array([one.group for one in batch]),
            own.by_group(own.sizes, np.minimum) > 0,
        )
        if is_whole.any():
            fits.parts.append((groups[is_whole], own.take(np.flatnonzero(is_whole))))
        fits.unconverged += groups[is_whole & ~converged].tolist()
        return [batch[place] for place in np.flatnonzero(~is_whole)]

    def _fit_alone(self, small: _Small) -> Fits:
        data, held = gather(InMemory([small.block], self.space), self.settings)
        # A group's search has the full budget. With a third, one in 17 was over 1% more costly.
        run = Run(data.shape, self.settings, small.start, held, Observer(), company=self.company)
        return execute(self.solved(small.group, run, small.view), data)

    def solved(self, group: int, run: Run, view: View | None = None) -> Program[Fits]:
        """With no `view`, the run is in the space that all groups share."""
        settings, is_too_light = _within_means(run)
        try:
            best, balance = yield from solve(
                replace(run, settings=settings), size_limits(run.shape, settings)
            )
        except KmppError as error:
            return Fits(refused={group: error})
        space, tally = run.shape.space, best.tally
        order, _ = cluster_order(space, best.centers, tally.sizes, run.start)
        figures = best.centers[order], tally.sizes[order], tally.costs[order] * space.cost_factor
        prices = None if best.prices is None else best.prices[order]
        own = Clusterings(space, np.array([len(order)]), *figures, prices)
        is_beyond = is_too_light or (balance is not None and not balance.is_met)
        return Fits(
            [(np.array([group]), own if view is None else widened(own, [view], self.space))],
            [] if best.converged or settings.max_iter == 0 else [group],
            [group] if is_beyond else [],
        )


def _within_means(run: Run) -> tuple[Settings, bool]:
    """With no more clusters than the group can fill, and whether it cannot even fill one."""
    settings, shape = run.settings, run.shape
    if not settings.min_cluster_size or run.start.centers is not None:
        return settings, False
    if shape.heaviest is None:
        most = shape.rows // int(np.ceil(settings.min_cluster_size))
    else:
        most = int(min(shape.weight / settings.min_cluster_size, settings.k))
    if most == 0:
        no_limits: dict[str, Any] = dict.fromkeys(SIZE_OPTIONS)
        return replace(settings, k=1, **no_limits), True
    return replace(settings, k=min(settings.k, most)), False
