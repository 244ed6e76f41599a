"""k-median steps: Weiszfeld's, with Vardi and Zhang's rule for a center that lies on a row."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.passes.protocol import Place, Trip
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.lloyd import Position, Steps
from kmpp_spark.core.rows import Array, Block, squared_norms


@dataclass(frozen=True, kw_only=True)
class _MedianTally(Tally):
    """Its costs are sums of w·D, and its sums are weighted by w/D."""

    # Per cluster, the sum of w/D, and the weight of the rows that lie on the center.
    pulls: Array
    resting: Array

    def __add__(self, other: Tally) -> Tally:
        assert isinstance(other, _MedianTally)
        pulls, resting = self.pulls + other.pulls, self.resting + other.resting
        return _MedianTally(**vars(super().__add__(other)), pulls=pulls, resting=resting)


class MedianTallying(Tallying):
    def measure(self, block: Block, place: Place) -> Tally:
        weights, k = block.weights, len(self.index.centers)
        labels, squared = self.index.assign(block.rows)
        distances = np.sqrt(squared)
        pulls = np.divide(weights, distances, out=np.zeros(len(block)), where=distances > 0)
        pulled = self.index.kernel.tally(block.rows, labels, pulls)
        tally = Tally.of(labels, distances, weights, k, pulled.sums)
        resting = np.bincount(labels, weights * (distances == 0), k)
        return _MedianTally(**vars(tally), pulls=pulled.weights, resting=resting)


class MedianSteps(Steps):
    def measure(self, position: Position, may_be_last: bool) -> Trip[Tally]:
        return trip_for(self.shape, MedianTallying(self.shape.space.index(position.centers)))

    def move(self, centers: Array, tally: Tally) -> tuple[Array, float]:
        assert isinstance(tally, _MedianTally)
        steps = Tally(tally.sizes, tally.pulls, tally.costs, tally.sums).means(centers) - centers
        # The rows on the center hold it back by their weight, and all the way if it is the median.
        force = tally.pulls * np.sqrt(squared_norms(steps))
        held = np.divide(tally.resting, force, out=np.ones(len(force)), where=force > tally.resting)
        steps *= (1 - held)[:, None]
        # Beside a row the steps are tiny, however far the median is, so what one step saves says
        # little. This is what would be saved if all rows lay at the cluster's mean distance.
        gradients = force * (1 - held)
        shares = np.divide(gradients, tally.weights, out=np.zeros(len(force)), where=force > 0)
        return centers + steps, float(tally.costs @ shares**2) / 2
