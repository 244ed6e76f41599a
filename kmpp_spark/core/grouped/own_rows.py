"""A group's rows as a fit of that group alone would have them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.rows import Array, Block, densify, is_sparse, worth_keeping_sparse


@dataclass(frozen=True)
class LevelsInUse(BlockPass[Array]):
    """The coordinates of the levels that some row has."""

    numbers: int

    def measure(self, block: Block, place: Place) -> Array:
        rows = block.rows
        used = np.unique(rows.indices) if is_sparse(rows) else np.flatnonzero(rows.any(axis=0))
        return np.asarray(used[used >= self.numbers])

    def merge(self, results: Sequence[Array]) -> Array:
        return np.unique(np.concatenate(results))

    def driver_bytes(self, pieces: int) -> int:
        return 1024 * pieces


@dataclass(frozen=True)
class View:
    """Takes out what the other groups have put into a block: their levels, and their layout."""

    # The coordinates that stay. None keeps all.
    columns: Array | None
    categories: Categories
    # Whether the rows may come dense or sparse.
    is_mixed: bool
    # Once it is known.
    space: Space | None = None

    @classmethod
    def of(cls, shared: Space, levels: Array | None, is_mixed: bool) -> "View":
        if levels is None:
            return cls(None, shared.categories, is_mixed)
        places = shared.categories.spans(shared.numbers)
        own = tuple(
            tuple(known[n - span.start] for n in levels.tolist() if span.start <= n < span.stop)
            for span, known in zip(places, shared.categories.levels, strict=True)
        )
        columns = np.append(np.arange(shared.numbers), levels)
        return cls(columns, replace(shared.categories, levels=own), True)

    def narrowed(self, centers: Array | None) -> Array | None:
        return centers if centers is None or self.columns is None else centers[:, self.columns]

    def tidied(self, block: Block) -> Block:
        if not self.is_mixed:
            return block
        rows = block.rows if self.columns is None else block.rows[:, self.columns]
        stored = np.count_nonzero(rows.data if is_sparse(rows) else rows)
        if not worth_keeping_sparse(int(stored), rows.shape[0] * rows.shape[1]):
            return Block(np.ascontiguousarray(densify(rows)), block.given_weights)
        rows = sparse.csr_array(rows, dtype=np.float64, copy=True)
        rows.eliminate_zeros()
        rows.sort_indices()
        return Block(rows, block.given_weights)

    def blocks(self, block: Block) -> Iterator[Block]:
        own = self.tidied(block)
        return iter([own]) if self.space is None else self.space.embed_block(own)


def widened(own: Clusterings, views: Sequence[View], shared: Space) -> Clusterings:
    """From each group's own space, which its view has, to the coordinates of all groups."""
    spaces = [view.space for view in views if view.space is not None]
    scales = None if spaces[0].scales is None else np.array([one.scales for one in spaces])
    fills = None if spaces[0].fills is None else np.array([one.fills for one in spaces])
    own = replace(own, space=shared, scales=scales, fills=fills)
    if views[0].columns is None:
        return own
    columns = np.array([view.columns for view in views])

    def spread(values: Array, places: Array, filler: float) -> Array:
        wide = np.full((len(values), shared.width), filler)
        np.put_along_axis(wide, places, values, axis=1)
        return wide

    return replace(
        own,
        centers=spread(own.centers, columns[own.owners], 0.0),
        scales=None if scales is None else spread(scales, columns, 1.0),
        fills=None if fills is None else spread(fills, columns, 0.0),
    )
