"""The space that a fit works in: missing values filled, features scaled, rows normalised.

There, every distance is Euclidean. For unit vectors ‖x − c‖² = 2(1 − cos), so cosine k-means is
k-means with the centers kept on the sphere and the cost halved.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kmpp_spark.core.nearest import CenterIndex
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

# Normalising two parallel rows leaves them a few roundings apart. They are the same direction.
_SAME_DIRECTION = 1e-29


@dataclass(frozen=True, eq=False)
class Space:
    width: int
    # The layout that rows are brought into. None takes them as they come.
    sparse: bool | None = None
    spherical: bool = False
    scales: Array | None = None
    fills: Array | None = None

    def embed(self, rows: Matrix) -> Matrix:
        """Maps rows from the input's units into this space, in the layout that they came in."""
        if self.fills is None and self.scales is None and not self.spherical:
            return rows
        stored, columns = (rows.data, rows.indices) if is_sparse(rows) else (rows, slice(None))
        values = stored.astype(np.float64)
        if self.fills is not None:
            np.copyto(values, self.fills[columns], where=np.isnan(values))
        if self.scales is not None:
            values /= self.scales[columns]
        return self.project(with_values(rows, values) if is_sparse(rows) else values)

    def embed_block(self, block: Block) -> Iterator[Block]:
        """As `embed`, and into this space's layout: in pieces, where that makes the rows larger."""
        if is_sparse(block.rows) and self.sparse is False:
            for span in spans(len(block), BLOCK_BYTES // (4 * self.width)):
                piece = block.take(span)
                yield Block(self.embed(densify(piece.rows)), piece.given_weights)
        elif self.sparse and not is_sparse(block.rows):
            rows = sparse.csr_array(block.rows, dtype=np.float64)
            yield Block(self.embed(rows), block.given_weights)
        else:
            yield Block(self.embed(block.rows), block.given_weights)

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
        """Centers in the input's units."""
        return centers.copy() if self.scales is None else centers * self.scales

    def index(self, centers: Array) -> CenterIndex:
        return CenterIndex(centers, _SAME_DIRECTION if self.spherical else 0.0)

    @property
    def cost_factor(self) -> float:
        """Turns a sum of squared distances in this space into the cost that users see."""
        return 0.5 if self.spherical else 1.0

    def distances(self, squared: Array) -> Array:
        """The distances that users see: Euclidean, or 1 − cos."""
        return squared / 2 if self.spherical else np.sqrt(squared)
