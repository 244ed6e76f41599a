"""Blocks of rows, and the few operations that differ between dense and sparse ones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cmp_to_key
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
# (n, d): a float32 or float64 array, or a float64 CSR array with sorted, distinct indices.
Matrix: TypeAlias = Any
Item = TypeVar("Item")

# Spark's cache copies a value below 4 MB more often, and the JVM rounds a large array up to whole
# regions of its heap, which are powers of two. So a block is just below 8 MB, to fit its headers.
BLOCK_BYTES = (8 << 20) - (32 << 10)


@dataclass(frozen=True)
class Block:
    rows: Matrix
    given_weights: Array | None = None

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    @property
    def weights(self) -> Array:
        return np.ones(len(self)) if self.given_weights is None else self.given_weights

    @property
    def heaviest(self) -> float | None:
        return None if self.given_weights is None else float(self.given_weights.max(initial=0))

    def take(self, which: Array | slice) -> "Block":
        rows, weights = self.rows, self.given_weights
        # For narrow rows, NumPy's `take` is several times as fast as an index.
        is_quick = isinstance(which, np.ndarray) and which.dtype.kind == "i" and not is_sparse(rows)
        rows = rows.take(which, axis=0) if is_quick and rows.flags.c_contiguous else rows[which]
        return Block(rows, None if weights is None else weights[which])

    def split(self) -> Iterator["Block"]:
        """Even pieces of about BLOCK_BYTES."""
        pieces = max(1, round(stored_bytes(self.rows) / BLOCK_BYTES))
        for span in spans(len(self), -(-len(self) // pieces)):
            yield self.take(span)


def join(blocks: Sequence[Block]) -> Block:
    rows = stack([block.rows for block in blocks])
    if all(block.given_weights is None for block in blocks):
        return Block(rows)
    return Block(rows, np.concatenate([block.weights for block in blocks]))


def heaviest_of(weights: Iterable[float | None]) -> float | None:
    return max((weight for weight in weights if weight is not None), default=None)


def spans(count: int, step: int) -> Iterator[slice]:
    step = max(1, step)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def batched(items: Iterable[Item], size: Callable[[Item], int], least: int) -> Iterator[list[Item]]:
    """In lists that end as soon as their sizes add up to `least`."""
    batch, total = [], 0
    for item in items:
        batch.append(item)
        if (total := total + size(item)) >= least:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def is_sparse(rows: Matrix) -> bool:
    return not isinstance(rows, np.ndarray)


def stored_bytes(rows: Matrix) -> int:
    if is_sparse(rows):
        return int(rows.data.nbytes + rows.indices.nbytes + rows.indptr.nbytes)
    return int(rows.nbytes)


def worth_keeping_sparse(stored_values: int, cells: int) -> bool:
    # Above this density BLAS on the dense rows beats the sparse product, for little more memory.
    return stored_values * 5 < cells


def is_thin(centers: Array) -> bool:
    """Whether they are mostly zeros, and so are stored without them."""
    return worth_keeping_sparse(int(np.count_nonzero(centers)), centers.size)


def stack(parts: Sequence[Matrix]) -> Matrix:
    if len(parts) == 1:
        return parts[0]
    if any(map(is_sparse, parts)):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(part) for part in parts], "csr"))
    return np.concatenate(parts)


def densify(rows: Matrix) -> Array:
    """A new float64 array."""
    return np.asarray(rows.toarray(), np.float64) if is_sparse(rows) else rows.astype(np.float64)


def row_of_each_value(rows: Matrix) -> Array:
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))


def with_values(rows: Matrix, values: Array) -> Matrix:
    """Sparse rows of the same pattern that hold other values."""
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def row_totals(rows: Matrix, values: Array) -> Array:
    """Per sparse row, the sum of `values`, which has an entry for each stored value."""
    return np.asarray(with_values(rows, values) @ np.ones(rows.shape[1]))


def squared_norms(rows: Matrix) -> Array:
    if is_sparse(rows):
        return row_totals(rows, rows.data * rows.data)
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def sum_by_label(rows: Matrix, labels: Array, weights: Array, k: int) -> Matrix:
    """(k, d) weighted sums in float64, sparse if the rows are."""
    count = len(labels)
    membership = sparse.csc_array((weights, labels, np.arange(count + 1)), shape=(k, count))
    return (membership.tocsr() if is_sparse(rows) else membership) @ rows


def order_by(labels: Array) -> Array:
    """The stable order of labels from 0 up."""
    # NumPy sorts short integers by radix, several times as fast.
    return np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")


def edges_of_runs(ordered: Array) -> Array:
    """Where each run of equal values begins, and where the last one ends."""
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))


def first_maxima(values: Array, edges: Array) -> Array:
    """The place of the first greatest value between each two edges, which rise."""
    starts = edges[:-1]
    wins = np.flatnonzero(~(values < np.maximum.reduceat(values, starts).repeat(np.diff(edges))))
    return np.asarray(wins[wins.searchsorted(starts)])


def coordinate_order(points: Array) -> Array:
    """The stable order of dense points by their first coordinate, then their second, and so on."""
    order = np.argsort(points[:, 0], kind="stable")
    ties = np.flatnonzero(~(np.diff(points[order, 0]) > 0))
    if len(tied := np.union1d(ties, ties + 1)):
        order[tied] = order[tied][_full_order(points[order[tied]])]
    return order


def _full_order(points: Array) -> Array:
    if points.shape[1] <= 256:
        return np.asarray(np.lexsort(points.T[::-1]))

    def compare(left: int, right: int) -> int:
        column = np.argmax(points[left] != points[right])
        return int(np.sign(points[left, column] - points[right, column]))

    return np.array(sorted(range(len(points)), key=cmp_to_key(compare)))
