"""What a program may know of the rows, how programs are run, and the in-memory dataset."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, cast

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.protocol import (
    Pass,
    Program,
    Shuffle,
    T,
    Together,
    Trip,
    scan_partition,
)
from kmpp_spark.core.rows import Array, Block, heaviest_of, is_sparse, stored_bytes


@dataclass(frozen=True)
class Shape:
    """The facts about a dataset that size its passes."""

    space: Space
    rows: int
    row_bytes: float
    partition_weights: Array
    # The most that one pass may send to the driver.
    result_limit: int
    # The most that one pass may send to the executors, where that is less than a model may hold.
    message_limit: int | None = None
    # The greatest weight of a row, if there is a weight column.
    heaviest: float | None = None

    @property
    def weight(self) -> float:
        return float(self.partition_weights.sum())

    def rows_within(self, size: float) -> int:
        # A row travels with its weight, its distance and an index.
        return max(1, int(size / (self.row_bytes + 24)))


class Dataset(Protocol):
    @property
    def shape(self) -> Shape: ...

    def run(self, task: Pass[T]) -> T:
        """One trip over all rows, each mapped into `shape.space`."""

    def shuffle(self, task: Shuffle[Any, T]) -> T: ...


class InMemory:
    """Rows on this machine. They are already in their space, and are measured as in `like`."""

    def __init__(
        self, partitions: Sequence[Block], like: Space | None = None, result_limit: int = 1 << 30
    ) -> None:
        self._partitions = [list(block.split()) for block in partitions]
        rows, first = sum(map(len, partitions)), partitions[0]
        like = like or Space(first.width)
        self.shape = Shape(
            Space(first.width, is_sparse(first.rows), like.measure, objective=like.objective),
            rows,
            sum(stored_bytes(block.rows) for block in partitions) / rows,
            np.array([block.weights.sum() for block in partitions]),
            result_limit,
            heaviest=heaviest_of(block.heaviest for block in partitions),
        )

    def run(self, task: Pass[T]) -> T:
        scans = (scan_partition(task, *numbered) for numbered in enumerate(self._partitions))
        return task.merge([result for results in scans for result in results])

    def shuffle(self, task: Shuffle[Any, T]) -> T:
        parts = defaultdict(list)
        for partition, blocks in enumerate(self._partitions):
            for key, part in task.scatter(partition, blocks):
                parts[key].append(part)
        return task.merge([task.gather(key, iter(parts[key])) for key in sorted(parts)])


class WithRider(Generic[T]):
    """A dataset whose first pass also makes another one, which so takes no trip of its own."""

    def __init__(self, data: Dataset, rider: Pass[T]) -> None:
        self.shape, self._data, self._rider = data.shape, data, rider
        self._found: list[T] = []

    def run(self, task: Pass[Any]) -> Any:
        if self._found:
            return self._data.run(task)
        result, *self._found = self._data.run(Together([task, self._rider]))
        return result

    def shuffle(self, task: Shuffle[Any, Any]) -> Any:
        return self._data.shuffle(task)

    def rider_result(self) -> T:
        """If there have only been shuffles, this takes a pass after all."""
        self._found = self._found or [self._data.run(self._rider)]
        return self._found[0]


def execute(program: Program[T], data: Dataset) -> T:
    result = None
    while True:
        try:
            trip = program.send(result)
        except StopIteration as stop:
            return cast(T, stop.value)
        # Either may be as large as the model, so neither stays for longer than it is needed.
        del result
        result = data.shuffle(trip) if isinstance(trip, Shuffle) else data.run(trip)
        del trip


def execute_together(programs: Sequence[Program[T]], data: Dataset) -> list[T]:
    return execute(in_step(programs, data.shape.result_limit), data)


def in_step(programs: Sequence[Program[T]], result_limit: int) -> Program[list[T]]:
    """Several programs as one, so that they share their trips over the rows."""
    waiting: dict[int, Trip[Any]] = {}
    finished: dict[int, T] = {}

    def advance(number: int, result: Any) -> None:
        try:
            waiting[number] = programs[number].send(result)
        except StopIteration as stop:
            waiting.pop(number, None)
            finished[number] = stop.value

    for number in range(len(programs)):
        advance(number, None)
    while waiting:
        for number, task in list(waiting.items()):
            if isinstance(task, Shuffle):
                advance(number, (yield task))
        passes = {number: task for number, task in waiting.items() if isinstance(task, Pass)}
        for group in list(_groups_within(passes, result_limit)):
            results = yield Together([passes.pop(number) for number in group])
            for number, result in zip(group, results, strict=True):
                advance(number, result)
    return [finished[number] for number in range(len(programs))]


def _groups_within(tasks: dict[int, Pass[Any]], limit: int) -> Iterator[list[int]]:
    group: list[int] = []
    size = 0
    for number, task in tasks.items():
        if group and size + task.driver_bytes(1) > limit:
            yield group
            group, size = [], 0
        group.append(number)
        size += task.driver_bytes(1)
    if group:
        yield group
