"""Fits codebooks level by level, on rows that are loaded once.

A level of one book is the usual fit, on rows that each pass derives from the stored ones. A level
of many is a fit by groups: one shuffle takes each book's rows to a task. A book that is too large
for that sends a sample, and then takes steps on all its rows, in passes that such books share.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kmpp_spark.core.errors import DataError, FewerClustersWarning, SizeLimitWarning, counted
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, finishes_on_driver
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.core.grouped import plan
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.grouped.dealing import Part, by_unit, groups_of
from kmpp_spark.core.grouped.fitting import Fits, GroupFitter
from kmpp_spark.core.grouped.plan import Plan
from kmpp_spark.core.limits import check_message, check_model
from kmpp_spark.core.passes.dataset import Dataset, InMemory, Shape, execute, in_step
from kmpp_spark.core.passes.protocol import Program, Shuffle
from kmpp_spark.core.passes.sample import collect, wanted_rows
from kmpp_spark.core.passes.views import over
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, edges_of_runs, order_by
from kmpp_spark.core.settings import Settings
from kmpp_spark.vectors.codebooks import Codebooks, Tree

# A task takes up to so many rows for each of a book's centers, whose means are then within 0.1% of
# the least cost. Wide rows are fewer, down to the usual sample.
_ROWS_A_CENTER, _TASK_BYTES = 1024, 64 << 20


def fit_codebooks(
    data: Dataset,
    codebooks: Codebooks,
    ks: Sequence[int],
    settings: Settings,
    slots: int,
    observer: Observer,
    start: Start | None = None,
) -> Codebooks:
    """Gives `codebooks` a level for each of `ks`. `slots` is how many tasks can run at once.

    `start` has the first seeds that loading has drawn.
    """
    start = (start or Start()).embedded(data.shape.space)
    # Loading has done all that concerns the rows' values.
    settings = replace(settings, standardize=False, handle_invalid="error")
    for k in ks:
        own = replace(settings, k=k, distance_measure=codebooks.book_space.measure)
        level = _Level(data, codebooks, own, observer)
        codebooks = codebooks.with_level(level.fit(slots, start))
        start = Start()
    return codebooks


class _Level:
    def __init__(
        self, data: Dataset, above: Codebooks, settings: Settings, observer: Observer
    ) -> None:
        self._data, self._above, self._observer = data, above, observer
        self._sizes, self._space = above.next_sizes(data.shape.rows), above.book_space
        self._centers = np.minimum(self._sizes, settings.k)
        self._row_bytes = above.next_row_bytes(data.shape)
        self._fitter = GroupFitter(settings, self._space, company=len(self._sizes))

    def fit(self, slots: int, start: Start) -> Clusterings:
        count, width = self._above.center_count + int(self._centers.sum()), self._space.width
        check_model(count, width)
        check_message(count, width, self._data.shape.message_limit)
        fits = self._fit_one(start) if len(self._sizes) == 1 else self._fit_many(slots)
        return self._concluded(fits)

    def _fit_one(self, start: Start) -> Fits:
        shape, rows = self._shape(0), _Rows(self._above, np.ones(1, bool))
        if not finishes_on_driver(shape, self._fitter.settings):
            run = Run(shape, self._fitter.settings, start, None, self._observer)
            return execute(over(rows, self._fitter.solved(0, run)), self._data)
        held = execute(over(rows, collect(shape)), self._data)
        data = InMemory([held], self._space)
        run = Run(data.shape, self._fitter.settings, Start(), held, self._observer)
        return execute(self._fitter.solved(0, run), data)

    def _fit_many(self, slots: int) -> Fits:
        self._observer.phase("fit")
        settings, limit = self._fitter.settings, self._data.shape.result_limit
        most = min(_ROWS_A_CENTER * settings.k, _TASK_BYTES / self._row_bytes)
        most = settings.sample_size or max(most, wanted_rows(settings.k, None, 1))
        sizes = np.maximum(self._sizes, 1)
        sent = np.minimum(sizes, most)
        # No book is cut into pieces.
        held = np.minimum(sent * self._row_bytes, plan.PIECE_BYTES)
        how = Plan.of(sent, held, 8 * self._space.width * self._centers, slots)
        shuffle = _Dealing(self._above, self._fitter, how, sent / sizes, int(self._centers.sum()))
        fits, samples = self._data.shuffle(shuffle)
        if (is_large := sizes > most).any():
            starts = _centers_by_book(samples)
            programs = [
                over(_OfBook(book), self._finished(book, starts.get(book)))
                for book in np.flatnonzero(is_large).tolist()
            ]
            shared = over(_Rows(self._above, is_large), in_step(programs, limit))
            for own in execute(shared, self._data):
                fits.absorb(own)
        return fits

    def _finished(self, book: int, centers: Array | None) -> Program[Fits]:
        """Steps on all of a book's rows, from the centers of its sample."""
        shape, settings = self._shape(book), self._fitter.settings
        if shape.heaviest is not None:
            survey = yield Surveying(with_moments=False)
            if survey.weight == 0:
                return Fits()
            weights = shape.partition_weights * (survey.weight / shape.weight)
            shape = replace(shape, partition_weights=weights, heaviest=survey.heaviest)
        # A sample may lack the distinct rows that all have, and knows of no least size.
        can_fill = settings.k * (settings.min_cluster_size or 0) <= shape.weight
        if centers is not None and len(centers) == settings.k and can_fill:
            start, settings = Start(centers), replace(settings, restarts=1)
        else:
            start = Start()
        run = Run(shape, settings, start, None, self._observer, company=len(self._sizes))
        return (yield from self._fitter.solved(book, run))

    def _shape(self, book: int) -> Shape:
        """How a book's rows lie in the partitions is only a guess, and so is any weight."""
        whole, rows = self._data.shape, int(self._sizes[book])
        weights = whole.partition_weights * (rows / whole.rows)
        return replace(
            whole,
            space=self._space,
            rows=rows,
            row_bytes=self._row_bytes,
            partition_weights=weights,
        )

    def _concluded(self, fits: Fits) -> Clusterings:
        above, k = self._above, self._fitter.settings.k
        for book, error in sorted(fits.refused.items()):
            # A cluster whose rows have no weight, or hardly differ, just stays whole.
            if not (isinstance(error, DataError) and isinstance(above, Tree) and above.levels):
                raise type(error)(f"In {above.next_name(book)}: {error}")
        fitted = [book for books, _ in fits.parts for book in books.tolist()]
        if len(whole := np.setdiff1d(np.arange(len(self._sizes)), fitted)):
            fits.parts.append((whole, _unsplit(above.levels[-1], whole)))
        _, level = fits.joined()
        occupied = level.by_group((level.sizes > 0).astype(int))
        if len(short := np.flatnonzero(occupied < k)):
            also = ", nor than it can fill to `minClusterSize`"
            message = (
                f"Fewer than {k:,} clusters have rows in {self._some(short)}. A codebook gets no "
                f"more clusters than it has distinct rows"
                f"{also * bool(self._fitter.settings.min_cluster_size)}."
            )
            self._observer.warn(FewerClustersWarning(message))
        if fits.beyond_limits:
            message = f"The limits on sizes are not met in {self._some(fits.beyond_limits)}."
            self._observer.warn(SizeLimitWarning(message))
        return level

    def _some(self, books: Sequence[int] | Array) -> str:
        name, count = self._above.next_name(min(books)), len(self._sizes)
        return (
            f"{len(books):,} of {counted(count, 'codebook')}, such as {name}" if count > 1 else name
        )


def _centers_by_book(fits: Fits) -> dict[int, Array]:
    return {
        book: own.of(place).centers
        for books, own in fits.parts
        for place, book in enumerate(books.tolist())
    }


def _unsplit(level: Clusterings, clusters: Array) -> Clusterings:
    """For each of these clusters, a book that has only that cluster."""
    figures = level.centers[clusters], level.sizes[clusters], level.costs[clusters]
    return Clusterings(level.space, np.ones(len(clusters), np.int64), *figures)


@dataclass(frozen=True)
class _Dealing(Shuffle[Part, tuple[Fits, Fits]]):
    """Gives the fits of the books that were sent whole, and those of the others' samples."""

    above: Codebooks
    fitter: GroupFitter
    plan: Plan
    # By book, the share of its rows that is sent.
    shares: Array
    center_count: int

    @property
    def keys(self) -> int:
        return self.plan.lots

    def scatter(self, partition: int, blocks: Iterable[Block]) -> Iterator[tuple[int, Part]]:
        stream = Stream(self.fitter.settings.seed).child("books", len(self.above.levels), partition)
        random = stream.generator()

        def sent() -> Iterator[Part]:
            for books, block in (one for own in blocks for one in self.above.next_rows(own)):
                # With equal hashes, the rows keep their order.
                part = Part(block, books.astype(np.int32), np.zeros(len(block), np.uint8))
                kept = np.flatnonzero(random.random(len(block)) < self.shares[books])
                if len(kept):
                    yield part if len(kept) == len(block) else part.take(kept)

        return by_unit(sent(), self.plan)

    def gather(self, key: int, parts: Iterator[Part]) -> tuple[Fits, Fits]:
        lot, fitter = list(groups_of(parts)), self.fitter
        # Limits in rows are for all rows.
        relative = replace(fitter.settings, min_cluster_size=None, max_cluster_size=None)
        return (
            fitter.fit_lot(one for one in lot if self.shares[one[0]] == 1),
            replace(fitter, settings=relative).fit_lot(
                one for one in lot if self.shares[one[0]] < 1
            ),
        )

    def merge(self, results: Sequence[tuple[Fits, Fits]]) -> tuple[Fits, Fits]:
        whole, samples = Fits(), Fits()
        for own, sampled in results:
            whole.absorb(own)
            samples.absorb(sampled)
        return whole, samples

    def driver_bytes(self) -> int:
        return 8 * self.center_count * (self.fitter.space.width + 3)


@dataclass(frozen=True, kw_only=True)
class _BookBlock(Block):
    book: int


@dataclass(frozen=True)
class _Rows:
    """Derives the rows of some books of the next level, once for all of them."""

    above: Codebooks
    is_wanted: Array

    def __call__(self, stored: Block) -> Iterator[Block]:
        for books, block in self.above.next_rows(stored):
            order = order_by(books)
            for start, end in pairwise(edges_of_runs(books[order])):
                if self.is_wanted[book := int(books[order[start]])]:
                    own = block if end - start == len(block) else block.take(order[start:end])
                    yield _BookBlock(own.rows, own.given_weights, book=book)


@dataclass(frozen=True)
class _OfBook:
    book: int

    def __call__(self, block: Block) -> list[Block]:
        return [block] if isinstance(block, _BookBlock) and block.book == self.book else []
