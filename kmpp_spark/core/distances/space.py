"""The space that a fit works in: logarithms taken, gaps filled, features scaled, rows normalised.

It also says how distances and costs are measured. For unit vectors ‖x − c‖² = 2(1 − cos), so
cosine k-means is Euclidean k-means with the centers kept on the sphere and the cost halved.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from kmpp_spark.core import limits
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.rows import (
    BLOCK_BYTES,
    Array,
    Block,
    Matrix,
    densify,
    is_sparse,
    spans,
    squared_norms,
    with_values,
)

# Each objective sums a power of the distances. An infinite power leaves only the largest.
POWERS = {"k-means": 2, "k-median": 1, "k-center": np.inf}
# Normalising two parallel rows leaves them a few roundings apart. They are the same direction.
_SAME_DIRECTION = 1e-29

# Its exponential is still a value that a row may have.
_LARGEST_LOGARITHM = 200


@dataclass(frozen=True, eq=False)
class Space:
    width: int
    # The layout that rows are brought into. None takes them as they come.
    sparse: bool | None = None
    measure: str = "euclidean"
    # Where there are logarithms, both are of those.
    scales: Array | None = None
    fills: Array | None = None
    objective: str = "k-means"
    categories: Categories = field(default_factory=Categories)
    preparation: Preparation = field(default_factory=Preparation)

    @property
    def numbers(self) -> int:
        """How many coordinates come before those of the categories."""
        return self.width - self.categories.width

    @property
    def weights(self) -> Array:
        """For each coordinate, what its squared difference is multiplied by, after scaling."""
        return self.preparation.weights(self.numbers, self.categories)

    @property
    def is_logged(self) -> Array:
        return self.preparation.is_logged(self.numbers, self.width)

    @property
    def divisors(self) -> Array | None:
        if not (self.categories or self.preparation.number_weights):
            return self.scales
        return np.asarray((1 if self.scales is None else self.scales) / np.sqrt(self.weights))

    @property
    def is_plain(self) -> bool:
        """Whether rows are in it as they are."""
        return (
            self.fills is None
            and self.divisors is None
            and not (self.spherical or self.preparation)
        )

    @property
    def spherical(self) -> bool:
        return self.measure == "cosine"

    @property
    def power(self) -> float:
        return POWERS[self.objective]

    def embed(self, rows: Matrix) -> Matrix:
        """Maps rows from the input's units into this space, in the layout that they came in."""
        return self.embed_logged(self.preparation.logged(rows, self.numbers))

    def embed_logged(self, rows: Matrix) -> Matrix:
        """As `embed`, for rows of which any logarithms have been taken."""
        if self.is_plain:
            return rows
        stored, columns = (rows.data, rows.indices) if is_sparse(rows) else (rows, slice(None))
        values = stored.astype(np.float64)
        if self.fills is not None:
            np.copyto(values, self.fills[columns], where=np.isnan(values))
        if (divisors := self.divisors) is not None:
            values /= divisors[columns]
        return self.project(with_values(rows, values) if is_sparse(rows) else values)

    def embed_block(self, block: Block) -> Iterator[Block]:
        """As `embed`, and into this space's layout: in pieces, where that makes the rows larger."""
        if is_sparse(block.rows) and self.sparse is False:
            for span in spans(len(block), BLOCK_BYTES // (8 * self.width)):
                piece = block.take(span)
                yield Block(self.embed(densify(piece.rows)), piece.given_weights)
        elif self.sparse and not is_sparse(block.rows):
            rows = sparse.csr_array(block.rows, dtype=np.float64)
            yield Block(self.embed(rows), block.given_weights)
        else:
            yield replace(block, rows=self.embed(block.rows))

    def embed_blocks(self, blocks: Iterable[Block]) -> Iterator[Block]:
        return (piece for block in blocks for piece in self.embed_block(block))

    def project(self, points: Matrix) -> Matrix:
        """The nearest places where a center may lie. A zero vector stays as it is."""
        if not self.spherical:
            return points
        norms = np.sqrt(squared_norms(points))
        norms[norms == 0] = 1
        if is_sparse(points):
            return with_values(points, points.data / np.repeat(norms, np.diff(points.indptr)))
        return points / norms[:, None]

    def restore(self, centers: Array) -> Array:
        """Centers in the input's units, which for levels are shares."""
        points = self.unscaled(centers)
        if self.spherical and self.preparation.logs:
            # Only the direction counts. Small weights make it so long that it would overflow.
            points /= np.maximum(np.abs(points).max(axis=-1, keepdims=True) / _LARGEST_LOGARITHM, 1)
        return self.preparation.unlogged(points, self.numbers)

    def unscaled(self, points: Array) -> Array:
        """As `restore`, but logarithms stay. So it also takes differences."""
        divisors = self.divisors
        return points.copy() if divisors is None else points * divisors

    def restore_spreads(self, means: Array, spreads: Array) -> Array:
        """Standard deviations. For logarithms, half the range from mean − one to mean + one."""
        reach = self.restore(means + spreads) - self.restore(means - spreads)
        return np.where(self.is_logged, reach / 2, self.unscaled(spreads))

    def index(self, centers: Array, prices: Array | None = None) -> CenterIndex:
        return CenterIndex(
            centers, self.resolution, prices, self.measure, self.has_many(len(centers))
        )

    @property
    def resolution(self) -> float:
        """Squared distances up to this count as zero."""
        return _SAME_DIRECTION if self.spherical else 0.0

    def has_many(self, k: int) -> bool:
        """Whether so many centers are handled in bundles and groups of nearby ones."""
        return k >= limits.MANY_CLUSTERS and not self.sparse

    @property
    def cost_factor(self) -> float:
        """Turns the cost of a tally into the cost that users see."""
        return 0.5 if self.spherical and self.objective == "k-means" else 1.0

    def cost(self, weights: Array, squared: Array) -> float:
        """The cost that users see, of rows at these squared distances."""
        if self.objective == "k-center":
            return float(self.distances(squared[weights > 0]).max(initial=0))
        terms = squared if self.objective == "k-means" else np.sqrt(squared)
        return float(weights @ terms) * self.cost_factor

    def costs_by_cluster(self, labels: Array, weights: Array, squared: Array, k: int) -> Array:
        """As `cost`, for each of k clusters."""
        if self.objective == "k-center":
            largest = np.zeros(k)
            np.maximum.at(largest, labels, np.where(weights > 0, squared, 0))
            return self.distances(largest)
        terms = squared if self.objective == "k-means" else np.sqrt(squared)
        return np.bincount(labels, weights * terms, k) * self.cost_factor

    def total(self, costs: Iterable[float]) -> float:
        """The cost of several sets of rows together."""
        return float(max(costs, default=0) if self.objective == "k-center" else sum(costs))

    def distances(self, squared: Array) -> Array:
        """The distances that users see. For cosine that is 1 − cos."""
        return squared / 2 if self.spherical else np.sqrt(squared)

    def squared(self, distances: Array) -> Array:
        """The inverse of `distances`."""
        return 2 * distances if self.spherical else distances * distances
