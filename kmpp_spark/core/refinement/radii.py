"""k-center's cost. Its centers stay on the rows that the seeding chose, so it takes no steps."""

from dataclasses import replace

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.protocol import Place, Program
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.lloyd import Solution
from kmpp_spark.core.rows import Array, Block


def measure_radii(space: Space, centers: Array) -> Program[Solution]:
    tally: Tally = yield _RadiusTallying(space.index(centers), with_sums=False)
    tally = replace(tally, costs=space.distances(tally.costs))
    return Solution(centers, tally, (tally.cost,), converged=True)


class _RadiusTally(Tally):
    """Its costs are each cluster's largest, not their sum."""

    def __add__(self, other: Tally) -> Tally:
        largest = np.maximum(self.costs, other.costs)
        return _RadiusTally(self.sizes + other.sizes, self.weights + other.weights, largest)

    @property
    def cost(self) -> float:
        return float(self.costs.max())


class _RadiusTallying(Tallying):
    def measure(self, block: Block, place: Place) -> Tally:
        tally, squared = self.of_labelled(block, labels := self.index.labels(block.rows))
        largest = np.zeros(len(tally.sizes))
        np.maximum.at(largest, labels, np.where(block.weights > 0, squared, 0))
        return _RadiusTally(tally.sizes, tally.weights, largest)
