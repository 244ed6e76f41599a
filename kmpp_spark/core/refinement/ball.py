"""The ball step (Ostrovsky et al., 2006, §4.2 A).

Each center moves to the mean of the rows within a third of the way to its nearest other center.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.nearest import nearest_others
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Place, Program
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.lloyd import Solution, one_step
from kmpp_spark.core.rows import Array, Block


def ball_step(shape: Shape, centers: Array) -> Program[Solution]:
    space, reach = shape.space, np.full(1, np.inf)
    if len(centers) > 1:
        reach = nearest_others(centers)[1] / 9
    balls: Tally = yield trip_for(shape, _Balls(space.index(centers), squared_radii=reach))
    return (yield from one_step(shape, balls.cost, space.project(balls.means(centers))))


@dataclass(frozen=True, kw_only=True)
class _Balls(Tallying):
    """The weights and sums of the rows in each ball, and the costs of all rows."""

    squared_radii: Array

    def measure(self, block: Block, place: Place) -> Tally:
        k = len(self.index.centers)
        # A row in a center's ball is nearer to it than to any other.
        labels, squared = self.index.assign(block.rows)
        inside = block.weights * (squared <= self.squared_radii[labels])
        balls, _ = self.of_labelled(Block(block.rows, inside), labels)
        return replace(balls, costs=np.bincount(labels, block.weights * squared, k))
