"""A fitted clustering that labels rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.rows import Array, Block, Matrix, densify


@dataclass(frozen=True, eq=False)
class Clustering:
    space: Space
    # In the space, not in the input's units: converting there and back could move a tie.
    centers: Array
    # Under limits on sizes, what each cluster adds to a squared distance in the space.
    prices: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.space, self.index)

    @cached_property
    def index(self) -> CenterIndex:
        return self.space.index(self.centers, self.prices)

    @cached_property
    def _unpriced_index(self) -> CenterIndex:
        return self.index if self.prices is None else self.space.index(self.centers)

    def labels(self, rows: Matrix) -> Array:
        """Of one or more valid rows in the input's units."""
        pieces = self.space.embed_block(Block(rows))
        return np.concatenate([self.index.labels(piece.rows) for piece in pieces])

    def assign(self, rows: Matrix) -> tuple[Array, Array]:
        """As `labels`, with the distances that users see."""
        pieces = self.space.embed_block(Block(rows))
        labels, squared = zip(*(self.index.assign(piece.rows) for piece in pieces), strict=True)
        return np.concatenate(labels), self.space.distances(np.concatenate(squared))

    def nearest(self, rows: Matrix, count: int) -> tuple[Array, Array]:
        """As `assign`, with a column for each of the `count` nearest centers, prices aside."""
        index, labels, squared = self._unpriced_index, [], []
        for piece in self.space.embed_block(Block(rows)):
            labels.append(index.kernel.nearest(piece.rows, count).labels)
            squared.append([index.kernel.distances(piece.rows, own) for own in labels[-1]])
        # Of centers that tie, a later one may measure a rounding nearer.
        rising = np.maximum.accumulate(np.concatenate(squared, axis=1))
        return np.concatenate(labels, axis=1).T, self.space.distances(rising.T)

    def residuals(self, rows: Matrix, labels: Array) -> Array:
        """Each row less its center, in the input's units. By cosine, both have unit length."""
        points = densify(self.space.embed(rows))
        return np.asarray(self.space.restore(points) - self.space.restore(self.centers[labels]))

    def cost(self, block: Block) -> float:
        pieces = self.space.embed_block(block)
        return self.space.total(
            self.space.cost(piece.weights, self.index.assign(piece.rows)[1]) for piece in pieces
        )


def confidences(distances: Array) -> Array:
    """From each row's distances to its two nearest centers. With no second one, it is sure."""
    first = distances[:, 0]
    second = distances[:, 1] if distances.shape[1] > 1 else np.full(len(first), np.nan)
    ratios = np.divide(first, second, out=np.ones(len(first)), where=second > 0)
    return np.select([np.isnan(first), np.isnan(second)], [np.nan, 1.0], 1 - ratios)


def _rebuild(space: Space, index: CenterIndex) -> Clustering:
    clustering = Clustering(space, index.centers, index.prices)
    vars(clustering).update(index=index)
    return clustering
