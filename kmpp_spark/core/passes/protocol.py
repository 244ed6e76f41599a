"""The one interface between the algorithms and the data.

A `Pass` says what to compute from each partition and how to merge the results. A `Program` is
an algorithm written as a generator: it yields passes and is sent their results. It never touches
the data, so it runs unchanged on Spark and in memory, and several can share each trip over the
rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from kmpp_spark.core.rows import Block

T = TypeVar("T")
Part = TypeVar("Part")
T_co = TypeVar("T_co", covariant=True)
# A block's partition, and its position there.
Place: TypeAlias = tuple[int, int]


class Scan(Protocol[T_co]):
    """The running state of a pass in one partition. It is given at least one block."""

    def add(self, block: Block) -> None: ...

    def result(self) -> T_co: ...


class Pass(ABC, Generic[T]):
    """Must be picklable, and must give the same result when a partition is scanned again."""

    @abstractmethod
    def scan(self, partition: int) -> Scan[T]: ...

    @abstractmethod
    def merge(self, results: Sequence[T]) -> T:
        """Combines results, given in partition order, without changing them."""

    @abstractmethod
    def driver_bytes(self, pieces: int) -> int:
        """About how much reaches the driver if the result arrives in so many unmerged pieces."""


class Shuffle(ABC, Generic[Part, T]):
    """A trip over the rows whose parts meet by key, on the executors. It travels alone."""

    @property
    @abstractmethod
    def keys(self) -> int:
        """How many there are. They count from 0."""

    @abstractmethod
    def scatter(self, partition: int, blocks: Iterable[Block]) -> Iterator[tuple[int, Part]]:
        """Any number of parts, each with its key."""

    @abstractmethod
    def gather(self, key: int, parts: Iterator[Part]) -> Any:
        """Is given a key's parts, if it has any, in the order of their partitions."""

    @abstractmethod
    def merge(self, results: Sequence[Any]) -> T:
        """Combines on the driver what was gathered, in the order of the keys."""

    @abstractmethod
    def driver_bytes(self) -> int: ...


Trip: TypeAlias = Pass[T] | Shuffle[Any, T]
Program: TypeAlias = Generator[Trip[Any], Any, T]


def scan_partition(task: Pass[T], partition: int, blocks: Iterable[Block]) -> list[T]:
    """The partition's result, or an empty list if it has no blocks."""
    scan = None
    for block in blocks:
        if scan is None:
            scan = task.scan(partition)
        scan.add(block)
    return [] if scan is None else [scan.result()]


class BlockPass(Pass[T]):
    """A pass that measures each block on its own."""

    @abstractmethod
    def measure(self, block: Block, place: Place) -> T: ...

    def scan(self, partition: int) -> Scan[T]:
        return _Fold(self, partition)


class _Fold(Generic[T]):
    def __init__(self, task: BlockPass[T], partition: int) -> None:
        self._task = task
        self._partition = partition
        self._position = 0
        self._so_far: list[T] = []

    def add(self, block: Block) -> None:
        measured = self._task.measure(block, (self._partition, self._position))
        self._so_far = [self._task.merge([*self._so_far, measured]) if self._so_far else measured]
        self._position += 1

    def result(self) -> T:
        return self._so_far[0]


class Together(Pass[list[Any]]):
    """Several passes in one trip over the rows."""

    def __init__(self, tasks: Sequence[Pass[Any]]) -> None:
        self._tasks = tasks

    def scan(self, partition: int) -> Scan[list[Any]]:
        return _Scans([task.scan(partition) for task in self._tasks])

    def merge(self, results: Sequence[list[Any]]) -> list[Any]:
        by_task = zip(*results, strict=True)
        return [task.merge(own) for task, own in zip(self._tasks, by_task, strict=True)]

    def driver_bytes(self, pieces: int) -> int:
        return sum(task.driver_bytes(pieces) for task in self._tasks)


class _Scans:
    def __init__(self, scans: list[Scan[Any]]) -> None:
        self._scans = scans

    def add(self, block: Block) -> None:
        for scan in self._scans:
            scan.add(block)

    def result(self) -> list[Any]:
        return [scan.result() for scan in self._scans]
