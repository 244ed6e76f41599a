"""Codebooks, which turn a row into a few small numbers, and those back into a point near it.

A *book* is one k-means, and a *level* has the books that are fitted side by side. The three kinds
differ only in which rows each book of a level gets, and in how their centers make up a point.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, counted
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.rows import Array, Block, Matrix, squared_norms


@dataclass(frozen=True, eq=False)
class Codebooks(ABC):
    # The estimator's public name.
    estimator: ClassVar[str]

    # Rows are brought into it, and made dense, before any book sees them.
    space: Space
    # During a fit, those that are done. Their own spaces are plain.
    levels: tuple[Clusterings, ...] = ()
    # Into how many slices a row is cut.
    slices: int = 1

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached."""
        return type(self), (self.space, self.levels, self.slices)

    @property
    def length(self) -> int:
        """Of a row's codes."""
        return self.slices * len(self.levels)

    @property
    def book_space(self) -> Space:
        """The one in which a book is fitted."""
        return Space(self.space.width // self.slices, sparse=False)

    @property
    def center_count(self) -> int:
        return sum(len(level.centers) for level in self.levels)

    def with_level(self, level: Clusterings) -> "Codebooks":
        plain = Space(level.space.width, sparse=False)
        return replace(self, levels=(*self.levels, replace(level, space=plain)))

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        """The codes of valid rows in the input's units, and each row's distance from its codes."""
        codes, squared = [], []
        for piece in self.space.embed_block(Block(rows)):
            codes.append(self._codes(piece.rows))
            squared.append(squared_norms(self.space.project(self._points(codes[-1])) - piece.rows))
        return np.concatenate(codes), self.space.distances(np.concatenate(squared))

    def labels(self, rows: Matrix) -> Array:
        """As `assign`, the codes alone."""
        return np.concatenate(
            [self._codes(one.rows) for one in self.space.embed_block(Block(rows))]
        )

    def decode(self, codes: Array, has_extra: bool) -> Array:
        """The points of these codes, in the input's units. An extra last code tells nothing."""
        if codes.shape[1] not in (self.length, self.length + has_extra):
            raise DataError(
                f"A row has {counted(codes.shape[1], 'code')}, but this model gives {self.length}."
            )
        return self.space.restore(self._points(codes[:, : self.length]))

    def arrays(self) -> list[Array]:
        """For each code of a row, all centers that it may name, in the input's units."""
        return [self.space.restore(level.centers) for level in self.levels]

    def next_rows(self, block: Block) -> Iterator[tuple[Array, Block]]:
        """What the next level is fitted on, each row with its book. `block` is in the space."""
        for dense in Space(block.width, sparse=False).embed_block(block):
            for books, rows in self._next_rows(dense.rows):
                yield books, Block(rows, dense.given_weights)

    def next_row_bytes(self, stored: Shape) -> float:
        return (8 * self.space.width if stored.space.sparse else stored.row_bytes) / self.slices

    def next_sizes(self, rows: int) -> Array:
        """How many of all rows each book of the next level gets."""
        return np.full(self.slices, rows)

    @abstractmethod
    def next_name(self, book: int) -> str:
        """Of a book of the next level, for a message."""

    @abstractmethod
    def _next_rows(self, points: Array) -> Iterator[tuple[Array, Array]]: ...

    @abstractmethod
    def _codes(self, points: Array) -> Array: ...

    @abstractmethod
    def _points(self, codes: Array) -> Array:
        """It refuses codes that name no center."""

    @cached_property
    def _books(self) -> list[Clustering]:
        return [level.of(book) for level in self.levels for book in range(len(level))]

    def _centers_named(self, codes: Array) -> Iterator[Array]:
        """Where each code has a book of its own."""
        for book, own in zip(self._books, codes.T, strict=True):
            yield book.centers[_checked(own, len(book.centers))]


class Product(Codebooks):
    """One level, with a book for each slice. A point is their centers side by side."""

    estimator = "ProductQuantizer"

    def arrays(self) -> list[Array]:
        scales = np.split(self.space.restore(np.ones(self.space.width)), self.slices)
        return [book.centers * own for book, own in zip(self._books, scales, strict=True)]

    def next_name(self, book: int) -> str:
        return f"subspace {book}"

    def _next_rows(self, points: Array) -> Iterator[tuple[Array, Array]]:
        for book, own in enumerate(self._cut(points)):
            yield np.full(len(points), book), own

    def _codes(self, points: Array) -> Array:
        pairs = zip(self._books, self._cut(points), strict=True)
        return np.column_stack([book.index.labels(own) for book, own in pairs])

    def _points(self, codes: Array) -> Array:
        return np.hstack(list(self._centers_named(codes)))

    def _cut(self, points: Array) -> Iterator[Array]:
        return map(np.ascontiguousarray, np.split(points, self.slices, axis=1))


class Residual(Codebooks):
    """Each level has one book, for what the earlier ones left over. A point is a sum of centers."""

    estimator = "ResidualKMeans"

    def next_row_bytes(self, stored: Shape) -> float:
        return 8 * self.space.width if self.levels else super().next_row_bytes(stored)

    def next_name(self, book: int) -> str:
        return f"level {len(self.levels) + 1}"

    def _next_rows(self, points: Array) -> Iterator[tuple[Array, Array]]:
        for book in self._books:
            points = _less(points, book, book.index.labels(points))
        yield np.zeros(len(points), np.int64), points

    def _codes(self, points: Array) -> Array:
        codes = [self._books[0].index.labels(points)]
        for before, book in zip(self._books, self._books[1:], strict=False):
            points = _less(points, before, codes[-1])
            codes.append(book.index.labels(points))
        return np.column_stack(codes)

    def _points(self, codes: Array) -> Array:
        return np.asarray(sum(self._centers_named(codes)))


class Tree(Codebooks):
    """Each center of a level has a book in the next, for its own rows. A point is a leaf."""

    estimator = "HierarchicalKMeans"

    @property
    def book_space(self) -> Space:
        return replace(super().book_space, measure=self.space.measure)

    def paths(self) -> list[Array]:
        """By level, the codes that lead to each of its centers."""
        paths = [np.zeros((1, 0), np.int64)]
        for level in self.levels:
            paths.append(np.column_stack([paths[-1][level.owners], level.ids]))
        return paths[1:]

    def next_sizes(self, rows: int) -> Array:
        return self.levels[-1].sizes if self.levels else np.array([rows])

    def next_name(self, book: int) -> str:
        return f"cluster {self.paths()[-1][book].tolist()}" if self.levels else "level 1"

    def _next_rows(self, points: Array) -> Iterator[tuple[Array, Array]]:
        yield self._descent(points)[1], points

    def _codes(self, points: Array) -> Array:
        return self._descent(points)[0]

    def _points(self, codes: Array) -> Array:
        nodes = np.zeros(len(codes), np.int64)
        for level, own in zip(self.levels, codes.T, strict=True):
            nodes = level.edges[nodes] + _checked(own, level.counts[nodes])
        return np.asarray(self.levels[-1].centers[nodes])

    def _descent(self, points: Array) -> tuple[Array, Array]:
        """Each row's codes, and the place of its center among all of the last level."""
        nodes = np.zeros(len(points), np.int64)
        codes = np.empty((len(points), len(self.levels)), np.int64)
        for level, own in zip(self.levels, codes.T, strict=True):
            own[:] = level.label(points, nodes)[0][:, 0]
            nodes = level.edges[nodes] + own
        return codes, nodes


def _less(points: Array, book: Clustering, labels: Array) -> Array:
    """In float64 whatever the rows' type, so that equal values always get equal codes."""
    centers = book.centers.take(labels, axis=0)
    return np.asarray(np.subtract(points, centers, out=centers))


def _checked(codes: Array, counts: Array | int) -> Array:
    if len(wrong := codes[(codes < 0) | (codes >= counts)]):
        raise DataError(f"The code {wrong[0]} names no center here. Is it from another model?")
    return codes
