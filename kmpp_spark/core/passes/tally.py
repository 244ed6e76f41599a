"""The pass behind a Lloyd step: what each cluster holds, and what it costs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans, worth_keeping_sparse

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
    # Dense rows give sums of w·(x − c), which stay accurate far from the origin, for the clusters
    # whose size is above 0. Sparse rows give sparse (k, d) sums of w·x.
    sums: Matrix | None = None
    border: Sequence[BorderRows] = ()
    # If not, a rare row may have been counted for a center that is not its nearest.
    is_exact: bool = True

    @classmethod
    def of(cls, labels: Array, squared: Array, weights: Array, k: int, sums: Matrix) -> "Tally":
        terms = None, weights, weights * squared
        sizes, masses, costs = (np.bincount(labels, own, k) for own in terms)
        return cls(sizes, masses, costs, sums)

    def __add__(self, other: "Tally") -> "Tally":
        """Without the sums, which `Total` adds in place."""
        sizes, weights = self.sizes + other.sizes, self.weights + other.weights
        return Tally(sizes, weights, self.costs + other.costs)

    def within(self, clusters: slice) -> "Tally":
        """The share of a range of clusters, with dense sums."""
        assert self.sums is not None
        inside = np.zeros(len(self.sizes), bool)
        inside[clusters] = True
        first, count = (np.count_nonzero(self.sizes[s]) for s in (slice(clusters.start), clusters))
        figures: dict[str, Any] = {
            name: value * inside
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.ndim == 1
        }
        return replace(self, **figures, sums=self.sums[first : first + count])

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def whole(self) -> "Tally":
        """With any rows that trimming has left out."""
        return self

    @property
    def reach(self) -> float:
        """The squared distance beyond which trimming leaves rows out."""
        return np.inf

    def means(self, centers: Array) -> Array:
        """Each cluster's mean. An empty cluster keeps its center."""
        assert self.sums is not None
        empty = self.weights == 0
        weights = np.where(empty, 1, self.weights)[:, None]
        if not is_sparse(self.sums):
            means, occupied = centers.astype(np.float64), np.flatnonzero(self.sizes)
            for span in spans(len(occupied), _TILE_VALUES // centers.shape[1]):
                means[occupied[span]] += self.sums[span] / weights[occupied[span]]
            return means
        means = np.asarray(self.sums.toarray(), np.float64)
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
        found = self.index.kernel.tally(block.rows, labels, block.given_weights, self.with_sums)
        return Tally(*found[:4]), found.squared

    def scan(self, partition: int) -> "_Running":
        return _Running(self, partition)

    def merge(self, results: Iterable[Tally]) -> Tally:
        total = Total(self.index)
        for tally in results:
            total.add(tally)
        return total.result()

    def driver_bytes(self, pieces: int) -> int:
        k, width = self.index.centers.shape
        return int(pieces * 8 * k * (3 + width * self.with_sums))


class Total:
    """Adds up tallies. It holds dense sums only for the clusters that they have touched."""

    def __init__(self, index: CenterIndex) -> None:
        self._index = index
        self._figures: Tally | None = None
        self._border: list[BorderRows] = []
        self._sums: Matrix | None = None
        self._is_sparse = False
        # Each cluster's row in dense sums, in the order of arrival.
        self._slots = np.full(len(index.centers), -1)
        self.touched = 0

    def add(self, tally: Tally) -> None:
        self._figures = tally if self._figures is None else self._figures + tally
        self._border += tally.border
        if tally.sums is None:
            return
        if is_sparse(tally.sums):
            sums = tally.sums if self._sums is None else tally.sums + self._sums
            # A sum that has filled up takes more terms much sooner as a dense one.
            is_full = is_sparse(sums) and not worth_keeping_sparse(sums.size, np.prod(sums.shape))
            self._sums, self._is_sparse = sums.toarray() if is_full else sums, True
            return
        clusters = np.flatnonzero(tally.sizes)
        new = clusters[self._slots[clusters] < 0]
        self._slots[new] = self.touched + np.arange(len(new))
        if self._sums is None:
            # The system gives it memory only as far as it is written.
            self._sums = np.zeros(self._index.centers.shape)
        self.touched += len(new)
        for span in spans(len(clusters), _TILE_VALUES // tally.sums.shape[1]):
            slots: Array = self._slots[clusters[span]]
            self._sums[slots] += tally.sums[span]

    def result(self) -> Tally:
        assert self._figures is not None
        sums, slots = self._sums, self._slots[self._slots >= 0]
        if self._is_sparse:
            sums = sparse.csr_array(sums)
        elif sums is not None:
            sums = sums[: len(slots)] if np.all(np.diff(slots) > 0) else sums[slots]
        return replace(self._figures, sums=sums, border=self._border, is_exact=self._index.is_exact)


class _Running:
    def __init__(self, task: Tallying, partition: int) -> None:
        self._task, self._partition, self._position = task, partition, 0
        self.total = Total(task.index)

    def add(self, block: Block) -> None:
        self.total.add(self._task.measure(block, (self._partition, self._position)))
        self._position += 1

    def result(self) -> Tally:
        return self.total.result()


def mean_of_all(any_rows: Array) -> Program[Array]:
    """(1, d). It is summed as offsets from the first of `any_rows`."""
    tally: Tally = yield Tallying(CenterIndex(any_rows[:1]))
    return tally.means(any_rows[:1])
