"""The pass behind a Lloyd step: what each cluster holds, and what it costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans, squared_norms, sum_by_label

_TILE_VALUES = 1 << 17


@dataclass(frozen=True)
class BorderRows:
    """Rows that were drawn for lying near another cluster, and the chance that each had."""

    rows: Block
    labels: Array
    chances: Array


@dataclass(frozen=True)
class Tally:
    sizes: Array
    weights: Array
    costs: Array
    # (k, d). Dense rows give sums of w·(x − c), which stay accurate far from the origin. Sparse
    # rows give sparse sums of w·x.
    sums: Matrix | None = None
    border: Sequence[BorderRows] = ()
    # If not, a rare row may have been counted for a center that is not its nearest.
    is_exact: bool = True

    @classmethod
    def of(cls, labels: Array, squared: Array, weights: Array, k: int, sums: Matrix) -> "Tally":
        return cls(
            np.bincount(labels, minlength=k),
            np.bincount(labels, weights, k),
            np.bincount(labels, weights * squared, k),
            sums,
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sizes + other.sizes,
            self.weights + other.weights,
            self.costs + other.costs,
            None if self.sums is None else self.sums + other.sums,
        )

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def means(self, centers: Array) -> Array:
        """Each cluster's mean. An empty cluster keeps its center."""
        assert self.sums is not None
        empty = self.weights == 0
        weights = np.where(empty, 1, self.weights)[:, None]
        if not is_sparse(self.sums):
            return np.asarray(centers + self.sums / weights)
        means: Array = self.sums.toarray()
        means /= weights
        means[empty] = centers[empty]
        return means


@dataclass(frozen=True)
class Tallying(BlockPass[Tally]):
    index: CenterIndex
    with_sums: bool = True

    def measure(self, block: Block, place: Place) -> Tally:
        return self.of_labelled(block, self.index.labels(block.rows))[0]

    def of_labelled(self, block: Block, labels: Array) -> tuple[Tally, Array]:
        """The block's tally, and each row's squared distance."""
        rows, weights, k = block.rows, block.weights, len(self.index.centers)
        if is_sparse(rows) or not self.with_sums:
            sums = sum_by_label(rows, labels, weights, k) if self.with_sums else None
            squared = self.index.squared_distances(rows, labels)
            return Tally.of(labels, squared, weights, k, sums), squared
        squared, sums = np.empty(len(block)), np.zeros(self.index.centers.shape)
        for members, clusters, numbers in _tiles(labels, *sums.shape):
            offsets = self.index.centers[clusters].take(numbers, axis=0)
            np.subtract(rows[members], offsets, out=offsets)
            squared[members] = squared_norms(offsets)
            sums[clusters] += sum_by_label(offsets, numbers, weights[members], len(sums[clusters]))
        return Tally.of(labels, self.index.snap(squared), weights, k, sums), squared

    def merge(self, results: Sequence[Tally]) -> Tally:
        return replace(sum(results[1:], results[0]), is_exact=self.index.is_exact)

    def driver_bytes(self, pieces: int) -> int:
        k, width = self.index.centers.shape
        return int(pieces * 8 * k * (3 + width * self.with_sums))


def _tiles(labels: Array, k: int, width: int) -> Iterator[tuple[Array | slice, slice, Array]]:
    """Rows that fit the CPU's cache, the range of their clusters, and their places in it."""
    tiles = spans(len(labels), _TILE_VALUES // width)
    if 4 * k * width <= _TILE_VALUES:
        yield from ((span, slice(None), labels[span]) for span in tiles)
        return
    # In the order of their labels, so that a tile touches a small part of a large table.
    order = np.argsort(labels, kind="stable")
    for span in tiles:
        own = labels[order[span]]
        yield order[span], slice(own[0], own[-1] + 1), own - own[0]


def offset_sums(index: CenterIndex, rows: Matrix, labels: Array, weights: Array) -> Matrix:
    """A tally's `sums`, under weights that are known only once the distances are."""
    k = len(index.centers)
    if is_sparse(rows):
        return sum_by_label(rows, labels, weights, k)
    pieces = index.offsets(rows, labels, max(1 << 17, 2 * index.centers.size))
    return sum(sum_by_label(offsets, labels[span], weights[span], k) for span, offsets in pieces)


def mean_of_all(any_rows: Array) -> Program[Array]:
    """(1, d). It is summed as offsets from the first of `any_rows`."""
    tally: Tally = yield Tallying(CenterIndex(any_rows[:1]))
    return tally.means(any_rows[:1])
