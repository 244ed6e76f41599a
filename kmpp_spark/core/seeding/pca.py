"""The mean plus each of the top k principal axes, at unit length. It draws nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.passes.tally import mean_of_all
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, is_sparse, spans
from kmpp_spark.core.seeding.request import Request

# Up to this width one pass gives the whole covariance. Beyond it, subspace iteration estimates.
_EXACT_WIDTH = 1024
_ITERATIONS = 6
_SPARE_AXES = 10


def check_axes(k: int, width: int) -> None:
    if k > width:
        raise ParamError(
            f"`initMode=pca` needs an axis for each cluster, but `k` is {k} and the rows have "
            f"width {width}."
        )


def principal_axes(request: Request) -> Program[Array]:
    space, k = request.shape.space, request.k
    check_axes(k, space.width)
    mean = (yield from mean_of_all((yield from request.first_centers())))[0]
    if space.width <= max(_EXACT_WIDTH, k + _SPARE_AXES):
        basis = np.eye(space.width)
        image = yield _Scattering(mean, basis)
    else:
        image = Stream(0).generator().standard_normal((space.width, k + _SPARE_AXES))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(image)[0]
            image = yield _Scattering(mean, basis)
    axes = (basis @ np.linalg.eigh(basis.T @ image)[1][:, : -k - 1 : -1]).T
    # An axis has no sign of its own. Its largest entry is made positive.
    axes *= np.sign(axes[np.arange(k), np.abs(axes).argmax(axis=1)])[:, None]
    return np.asarray(space.project(mean + axes))


@dataclass(frozen=True)
class _Scattering(BlockPass[Array]):
    """The weighted scatter matrix times `basis`."""

    mean: Array
    basis: Array

    def measure(self, block: Block, place: Place) -> Array:
        image = np.zeros(self.basis.shape)
        # Dense rows are centered for accuracy. Sparse ones carry the mean along.
        carried = self.mean * is_sparse(block.rows)
        for span in spans(len(block), (1 << 21) // self.basis.shape[1]):
            rows = block.rows[span] if is_sparse(block.rows) else block.rows[span] - self.mean
            along = block.weights[span, None] * (rows @ self.basis - carried @ self.basis)
            image += rows.T @ along - np.outer(carried, along.sum(axis=0))
        return image

    def merge(self, results: Sequence[Array]) -> Array:
        return sum(results[1:], results[0])

    def driver_bytes(self, pieces: int) -> int:
        return pieces * self.basis.nbytes
