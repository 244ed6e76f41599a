"""Adds up the sums of many clusters on the executors, by ranges of clusters."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Shuffle, Trip
from kmpp_spark.core.passes.tally import Tally, Tallying, Total
from kmpp_spark.core.rows import Block, spans

_RANGE_BYTES = 16 << 20
# A task sends its sums on when they reach this size.
_HELD_BYTES = 256 << 20


def trip_for(shape: Shape, task: Tallying) -> Trip[Tally]:
    """The task or, where the driver should not get each partition's sums, a shuffle of them."""
    k, width = task.index.centers.shape
    touched = min(k * len(shape.partition_weights), shape.rows)
    is_heavy = task.with_sums and 8 * touched * width > shape.result_limit
    return _ByRange(task) if is_heavy and shape.space.has_many(k) else task


@dataclass(frozen=True)
class _ByRange(Shuffle[Tally, Tally]):
    task: Tallying

    @property
    def keys(self) -> int:
        return len(self._ranges())

    def scatter(self, partition: int, blocks: Iterable[Block]) -> Iterator[tuple[int, Tally]]:
        scan, row_bytes = self.task.scan(partition), self.task.index.centers[0].nbytes
        for block in blocks:
            scan.add(block)
            if scan.total.touched * row_bytes > _HELD_BYTES:
                yield from self._cut(scan.result())
                scan.total = Total(self.task.index)
        if scan.total.touched:
            yield from self._cut(scan.result())

    def gather(self, key: int, parts: Iterator[Tally]) -> Tally:
        return self.task.merge(parts)

    def merge(self, results: Sequence[Tally]) -> Tally:
        return self.task.merge(results)

    def driver_bytes(self) -> int:
        return self.task.driver_bytes(1)

    def _ranges(self) -> list[slice]:
        centers = self.task.index.centers
        # Each part carries a few figures of every cluster, so the parts must not be many.
        step = max(_RANGE_BYTES // centers[0].nbytes, len(centers) // 32 + 1)
        return list(spans(len(centers), step))

    def _cut(self, tally: Tally) -> Iterator[tuple[int, Tally]]:
        for key, clusters in enumerate(self._ranges()):
            if tally.sizes[clusters].any():
                yield key, tally.within(clusters)
