"""Boils a small weighted set of candidate centers down to k, on the driver."""

from kmpp_spark.core.passes.dataset import InMemory, execute
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.lloyd import Position, Steps, lloyd
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.request import Request

_STEPS = 30


def recluster(request: Request, candidates: Array) -> Program[Array]:
    """Weighs each candidate by its rows, clusters them, and tops up by D² if they are too few."""
    space, k = request.shape.space, request.k
    tally: Tally = yield Tallying(space.index(candidates), with_sums=False)
    centers = candidates[tally.weights > 0]
    if len(centers) > k:
        small = InMemory([Block(centers, tally.weights[tally.weights > 0])], space)
        seeding = kmeans_plus_plus(Request(small.shape, k, request.stream.child("recluster")))
        seeds = Position(execute(seeding, small))
        centers = execute(lloyd(Steps(small.shape), seeds, _STEPS, tol=0), small).centers
    top_up = Request(request.shape, k, request.stream.child("top up"), start=centers)
    return (yield from kmeans_plus_plus(top_up))
