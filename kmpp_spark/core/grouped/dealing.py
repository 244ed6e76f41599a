"""The two sides of the shuffle that brings each group's rows together.

They arrive in an order that depends on the input's layout, and so on the other groups. They are
then put in the order of their hashes, which does not.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from zlib import crc32

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.grouped import plan
from kmpp_spark.core.grouped.plan import Plan
from kmpp_spark.core.hashing import weighted_keys_of
from kmpp_spark.core.rows import (
    Array,
    Block,
    batched,
    edges_of_runs,
    join,
    order_by,
    spans,
    stored_bytes,
)


@dataclass(frozen=True)
class Part:
    """Some rows of one unit, each with its group and its hash."""

    block: Block
    groups: Array
    hashes: Array

    @classmethod
    def joined(cls, parts: Sequence["Part"]) -> "Part":
        blocks, groups, hashes = zip(*((p.block, p.groups, p.hashes) for p in parts), strict=True)
        return cls(join(blocks), np.concatenate(groups), np.concatenate(hashes))

    def take(self, which: Array) -> "Part":
        return Part(self.block.take(which), self.groups[which], self.hashes[which])


@dataclass(frozen=True, kw_only=True)
class PieceBlock(Block):
    """A stored block of a large group."""

    group: int
    piece: int


def dealt(
    rows: Iterable[tuple[Array, Block]], how: Plan, space: Space
) -> Iterator[tuple[int, Part]]:
    """From rows with their groups, parts with their units."""
    # By its text, as a level's place depends on the levels that other groups have.
    levels = [(place, level) for place, own in enumerate(space.categories.levels) for level in own]
    marks = [crc32(ascii(level).encode()) + (1 << 32) for level in levels]
    names = np.append(np.arange(space.numbers), np.array(marks, np.int64))

    def hashed(groups: Array, block: Block) -> Part:
        return Part(block, groups.astype(np.int32), weighted_keys_of(block, names))

    return by_unit(starmap(hashed, rows), how)


def by_unit(parts: Iterable[Part], how: Plan) -> Iterator[tuple[int, Part]]:
    """The same rows in fewer parts, of one unit each."""
    for waiting in _piled(parts, plan.PIECE_BYTES):
        pile = Part.joined(waiting)
        order = order_by(units := how.units(pile.groups, pile.hashes))
        for start, end in pairwise(edges_of_runs(units[order])):
            yield int(units[order[start]]), pile.take(order[start:end])


def groups_of(lot: Iterable[Part]) -> Iterator[tuple[int, Block]]:
    whole = Part.joined(list(lot))
    whole = whole.take(np.lexsort((whole.hashes, whole.groups)))
    for start, end in pairwise(edges_of_runs(whole.groups)):
        yield int(whole.groups[start]), whole.block.take(slice(start, end))


def blocks_of(piece: Iterable[Part], how: Plan, unit: int) -> Iterator[PieceBlock]:
    """Equal rows share a piece, however many they are. So they are counted, and held only once."""
    pile, distinct, copies = None, np.zeros(0, np.int64), np.zeros(0, np.int64)
    for waiting in _piled(piece, 4 * plan.PIECE_BYTES):
        pile = Part.joined(waiting if pile is None else [pile.take(distinct), *waiting])
        waiting.clear()
        order = np.argsort(pile.hashes)
        starts = edges_of_runs(pile.hashes[order])[:-1]
        copies = np.pad(copies, (0, len(order) - len(copies)), constant_values=1)
        distinct, copies = order[starts], np.add.reduceat(copies[order], starts)
    assert pile is not None
    group, ends = int(pile.groups[0]), copies.cumsum()
    number, has_copies = unit - int(how.first_units[group]), ends[-1] > len(ends)
    for span in spans(int(ends[-1]), int(how.block_rows[group])):
        which = ends.searchsorted(np.arange(span.start, span.stop), "right") if has_copies else span
        own = pile.block.take(distinct[which])
        yield PieceBlock(own.rows, own.given_weights, group=group, piece=number)


def _piled(parts: Iterable[Part], size: int) -> Iterator[list[Part]]:
    return batched(parts, lambda part: stored_bytes(part.block.rows), size)
