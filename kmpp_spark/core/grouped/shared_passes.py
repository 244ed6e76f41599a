"""Lets a program see one large group's pieces as its partitions, among the blocks of all."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any, Generic, cast

from kmpp_spark.core.grouped.dealing import PieceBlock
from kmpp_spark.core.grouped.own_rows import View
from kmpp_spark.core.passes.protocol import Pass, Program, Scan, Shuffle, T
from kmpp_spark.core.passes.views import relayed
from kmpp_spark.core.rows import Block


@dataclass(frozen=True)
class Within:
    group: int
    pieces: int
    view: View

    def run(self, program: Program[T]) -> Program[T]:
        return relayed(program, self.make)

    def make(self, trip: Pass[T] | Shuffle[Any, T]) -> Program[T]:
        if isinstance(trip, Shuffle):
            return cast(T, (yield _GroupShuffle(self, trip)))
        by_piece = yield _GroupPass(self, trip)
        return trip.merge([result for _, result in sorted(by_piece, key=itemgetter(0))])

    def blocks(self, block: Block) -> Iterator[tuple[int, Block]]:
        """With their piece. None if it is another group's."""
        if isinstance(block, PieceBlock) and block.group == self.group:
            yield from ((block.piece, own) for own in self.view.blocks(block))


@dataclass(frozen=True)
class _GroupPass(Pass[list[tuple[int, T]]]):
    """The pieces' results stay apart until the end. Which share a task depends on other groups."""

    within: Within
    task: Pass[T]

    def scan(self, partition: int) -> Scan[list[tuple[int, T]]]:
        return _PieceScans(self)

    def merge(self, results: Sequence[list[tuple[int, T]]]) -> list[tuple[int, T]]:
        return [result for some in results for result in some]

    def driver_bytes(self, pieces: int) -> int:
        return self.task.driver_bytes(self.within.pieces)


class _PieceScans(Generic[T]):
    def __init__(self, task: _GroupPass[T]) -> None:
        self._task, self._scans = task, dict[int, Scan[T]]()

    def add(self, block: Block) -> None:
        for piece, own in self._task.within.blocks(block):
            if piece not in self._scans:
                self._scans[piece] = self._task.task.scan(piece)
            self._scans[piece].add(own)

    def result(self) -> list[tuple[int, T]]:
        return [(piece, scan.result()) for piece, scan in self._scans.items()]


@dataclass(frozen=True)
class _GroupShuffle(Shuffle[tuple[int, Any], T]):
    within: Within
    task: Shuffle[Any, T]

    @property
    def keys(self) -> int:
        return self.task.keys

    def scatter(self, partition: int, blocks: Iterable[Block]) -> Iterator[tuple[int, Any]]:
        own = (one for block in blocks for one in self.within.blocks(block))
        for piece, numbered in groupby(own, key=itemgetter(0)):
            for key, part in self.task.scatter(piece, map(itemgetter(1), numbered)):
                yield key, (piece, part)

    def gather(self, key: int, parts: Iterator[tuple[int, Any]]) -> Any:
        return self.task.gather(key, map(itemgetter(1), sorted(parts, key=itemgetter(0))))

    def merge(self, results: Sequence[Any]) -> T:
        return self.task.merge(results)

    def driver_bytes(self) -> int:
        return self.task.driver_bytes()
