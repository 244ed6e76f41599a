"""Lets a program work on rows that are derived from the stored ones as each pass reads them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeAlias, cast

from kmpp_spark.core.passes.protocol import Pass, Program, Scan, Shuffle, T, Trip
from kmpp_spark.core.rows import Block

# It gives any number of blocks for one, and must be picklable.
Derive: TypeAlias = Callable[[Block], Iterable[Block]]


def relayed(program: Program[T], make: Callable[[Trip[Any]], Program[Any]]) -> Program[T]:
    """The program, with `make` standing in for each of its trips."""
    result = None
    while True:
        try:
            trip = program.send(result)
        except StopIteration as stop:
            return cast(T, stop.value)
        result = yield from make(trip)


def over(derive: Derive, program: Program[T]) -> Program[T]:
    """Some stored block must give it rows."""
    return relayed(program, partial(_made_over, derive))


def _made_over(derive: Derive, trip: Trip[T]) -> Program[T]:
    if isinstance(trip, Shuffle):
        return cast(T, (yield _DerivedShuffle(derive, trip)))
    (result,) = yield _DerivedPass(derive, trip)
    return cast(T, result)


@dataclass(frozen=True)
class _DerivedPass(Pass[list[T]]):
    """Its result is a list of one, or of none where no rows were derived."""

    derive: Derive
    task: Pass[T]

    def scan(self, partition: int) -> Scan[list[T]]:
        return _DerivedScan(self, partition)

    def merge(self, results: Sequence[list[T]]) -> list[T]:
        found = [result for own in results for result in own]
        return [self.task.merge(found)] if found else []

    def driver_bytes(self, pieces: int) -> int:
        return self.task.driver_bytes(pieces)


class _DerivedScan(Generic[T]):
    def __init__(self, task: _DerivedPass[T], partition: int) -> None:
        self._task, self._partition = task, partition
        self._scan: Scan[T] | None = None

    def add(self, block: Block) -> None:
        for own in self._task.derive(block):
            self._scan = self._scan or self._task.task.scan(self._partition)
            self._scan.add(own)

    def result(self) -> list[T]:
        return [] if self._scan is None else [self._scan.result()]


@dataclass(frozen=True)
class _DerivedShuffle(Shuffle[Any, T]):
    derive: Derive
    task: Shuffle[Any, T]

    @property
    def keys(self) -> int:
        return self.task.keys

    def scatter(self, partition: int, blocks: Iterable[Block]) -> Iterator[tuple[int, Any]]:
        return self.task.scatter(partition, (own for one in blocks for own in self.derive(one)))

    def gather(self, key: int, parts: Iterator[Any]) -> Any:
        return self.task.gather(key, parts)

    def merge(self, results: Sequence[Any]) -> T:
        return self.task.merge(results)

    def driver_bytes(self) -> int:
        return self.task.driver_bytes()
