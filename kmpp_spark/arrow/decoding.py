"""Turns the Arrow columns of a batch into checked blocks of rows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from kmpp_spark.arrow.levels import MALFORMED, Coder
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.limits import check_width
from kmpp_spark.core.rows import (
    Array,
    Block,
    Matrix,
    densify,
    is_sparse,
    stack,
    worth_keeping_sparse,
)
from kmpp_spark.core.validation import MALFORMED_ROW, Faults, Rules, bad_weights

# Rows of one width, and their positions in the batch.
_Group: TypeAlias = tuple[Array, Matrix]


@dataclass(frozen=True)
class Layout:
    """The columns of a batch: any keys of groups, the numbers, any categories, and any weight.

    "scalars" has a column for each name, and "packed" one list of them. "array" has one list
    column. "vector" has the size, indices and values of Spark's vector type, in which a dense
    vector has no indices.
    """

    kind: Literal["scalars", "packed", "array", "vector"]
    names: tuple[str, ...]
    weight: str | None = None
    categories: Categories = field(default_factory=Categories)
    keys: int = 0

    @property
    def labels(self) -> list[str]:
        return [f"column {name!r}" for name in self.names]

    def codes(self, columns: Sequence[pa.Array]) -> Array:
        """(rows, categories)"""
        end = len(columns) - (self.weight is not None)
        own = zip(self._coders, columns[end - len(self.categories) : end], strict=True)
        return np.column_stack([coder.codes(values) for coder, values in own])

    @cached_property
    def _coders(self) -> list[Coder]:
        return list(map(Coder, self.categories.levels))


def decode(
    columns: Sequence[pa.Array],
    layout: Layout,
    rules: Rules,
    faults: Faults,
    width: int | None = None,
) -> list[tuple[Array, Block]]:
    """The good rows, by width, each with its position. With `width`, any other is a fault."""
    count, labels = len(columns[0]), layout.labels
    weights, usable = None, np.ones(count, bool)
    if layout.weight is not None:
        weights = _floats(columns[-1])
        usable = ~bad_weights(weights, f"column {layout.weight!r}", faults)
    if categories := layout.categories:
        codes = layout.codes(columns)
        is_malformed = (codes == MALFORMED).any(axis=1)
        faults.note("the data", MALFORMED_ROW, is_malformed.sum())
        usable &= ~is_malformed

    decoded = []
    for positions, rows in _groups(columns[layout.keys :], count, layout, faults):
        if width is not None and (found := rows.shape[1] + categories.width) != width:
            note_width(faults, layout, found, width, len(positions))
            continue
        good = ~rules.bad_rows(rows, labels, faults) & usable[positions]
        if not good.all():
            positions, rows = positions[good], rows[np.flatnonzero(good)]
        if len(positions):
            rows = categories.widened(rows, codes[positions]) if categories else rows
            decoded.append(
                (positions, Block(rows, None if weights is None else weights[positions]))
            )
    faults.rows += count - sum(len(block) for _, block in decoded)
    return decoded


def note_width(faults: Faults, layout: Layout, found: int, expected: int, count: int) -> None:
    """The widths are those of whole rows."""
    found, expected = (width - layout.categories.width for width in (found, expected))
    faults.note(layout.labels[0], f"a length of {found} where {expected} is expected", count)


def _groups(
    columns: Sequence[pa.Array], count: int, layout: Layout, faults: Faults
) -> Iterator[_Group]:
    everything = np.arange(count)
    if len(everything) == 0:
        return
    if layout.kind == "scalars":
        by_column = np.array([_floats(column) for column in columns[: len(layout.names)]])
        yield everything, np.ascontiguousarray(by_column.reshape(-1, len(everything)).T)
        return
    label = layout.labels[0]
    if layout.kind in ("array", "packed"):
        yield from _dense_groups(columns[0], everything, label, faults)
        return
    sizes, indices, values = columns[:3]
    if indices.null_count == len(indices):
        yield from _dense_groups(values, everything, label, faults)
        return
    is_dense = indices.is_null().to_numpy(zero_copy_only=False)
    dense, others = everything[is_dense], everything[~is_dense]
    by_width = defaultdict(list)
    for positions, rows in (
        *_dense_groups(_take(values, dense), dense, label, faults),
        *_sparse_groups(
            _take(sizes, others),
            _take(indices, others),
            _take(values, others),
            others,
            label,
            faults,
        ),
    ):
        by_width[rows.shape[1]].append((positions, rows))
    yield from map(_in_batch_order, by_width.values())


def _dense_groups(
    lists: pa.Array, positions: Array, label: str, faults: Faults
) -> Iterator[_Group]:
    lengths = _lengths(lists)
    faults.note(label, "a null in place of the features", lists.null_count)
    for width, members in _by_width(lengths, label, faults):
        yield positions[members], _floats(_take(lists, members).flatten()).reshape(-1, width)


def _sparse_groups(
    sizes: pa.Array,
    indices: pa.Array,
    values: pa.Array,
    positions: Array,
    label: str,
    faults: Faults,
) -> Iterator[_Group]:
    widths, lengths = sizes.fill_null(0).to_numpy().copy(), _lengths(indices)
    # SciPy trusts its indices, and one out of range would crash the worker.
    owners = np.repeat(np.arange(len(lengths)), lengths)
    columns = indices.flatten().to_numpy(zero_copy_only=False)
    malformed = lengths != _lengths(values)
    malformed[owners[~((columns >= 0) & (columns < widths[owners]))]] = True
    faults.note(label, "a sparse vector whose indices do not fit it", malformed.sum())
    widths[malformed] = -1
    for width, members in _by_width(widths, label, faults):
        starts = np.concatenate([[0], np.cumsum(lengths[members])]).astype(np.int32)
        stored = _floats(_take(values, members).flatten()).copy()
        columns = _take(indices, members).flatten().to_numpy().copy()
        rows = sparse.csr_array((stored, columns, starts), shape=(len(members), width))
        rows.sum_duplicates()
        yield positions[members], rows


def _by_width(widths: Array, label: str, faults: Faults) -> Iterator[tuple[int, Array]]:
    faults.note(label, "an empty list of features", (widths == 0).sum())
    uniform = len(widths) and widths.min() == widths.max()
    for width in widths[:1] if uniform else np.unique(widths):
        if width > 0:
            check_width(int(width))
            yield int(width), np.flatnonzero(widths == width)


def _in_batch_order(groups: list[_Group]) -> _Group:
    positions = np.concatenate([positions for positions, _ in groups])
    rows = stack([rows for _, rows in groups])
    if is_sparse(rows) and not worth_keeping_sparse(rows.size, rows.shape[0] * rows.shape[1]):
        rows = densify(rows)
    order = np.argsort(positions)
    return positions[order], rows[order] if len(groups) > 1 else rows


def _take(column: pa.Array, members: Array) -> pa.Array:
    return column if len(members) == len(column) else column.take(members)


def _lengths(lists: pa.Array) -> Array:
    """-1 for a null list."""
    return np.asarray(pc.list_value_length(lists).fill_null(-1).to_numpy())


def _floats(column: pa.Array) -> Array:
    """float32 if the column is, else float64. Nulls become NaN."""
    values = column.to_numpy(zero_copy_only=False)
    return np.asarray(values, np.float32 if pa.types.is_float32(column.type) else np.float64)
