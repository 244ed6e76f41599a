"""k-median steps: Weiszfeld's, with Vardi and Zhang's rule for a center that lies on a row."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.protocol import Place
from kmpp_spark.core.passes.tally import Tally, Tallying, offset_sums
from kmpp_spark.core.refinement.lloyd import Rule
from kmpp_spark.core.rows import Array, Block, squared_norms


@dataclass(frozen=True, kw_only=True)
class _MedianTally(Tally):
    """Its costs are sums of w·D, and its sums are weighted by w/D."""

    # Per cluster, the sum of w/D, and the weight of the rows that lie on the center.
    pulls: Array
    resting: Array

    def __add__(self, other: Tally) -> Tally:
        assert isinstance(other, _MedianTally)
        return _MedianTally(
            **vars(super().__add__(other)),
            pulls=self.pulls + other.pulls,
            resting=self.resting + other.resting,
        )


class _MedianTallying(Tallying):
    def measure(self, block: Block, place: Place) -> Tally:
        weights, k = block.weights, len(self.index.centers)
        labels, squared = self.index.assign(block.rows)
        distances = np.sqrt(squared)
        pulls = np.divide(weights, distances, out=np.zeros(len(block)), where=distances > 0)
        sums = offset_sums(self.index, block.rows, labels, pulls)
        return _MedianTally(
            **vars(Tally.of(labels, distances, weights, k, sums)),
            pulls=np.bincount(labels, pulls, k),
            resting=np.bincount(labels, weights * (distances == 0), k),
        )


def _move(space: Space, centers: Array, tally: Tally) -> tuple[Array, float]:
    assert isinstance(tally, _MedianTally)
    steps = Tally(tally.sizes, tally.pulls, tally.costs, tally.sums).means(centers) - centers
    # The rows on the center hold it back by their weight, and all the way if it is the median.
    force = tally.pulls * np.sqrt(squared_norms(steps))
    held = np.divide(tally.resting, force, out=np.ones(len(force)), where=force > tally.resting)
    steps *= (1 - held)[:, None]
    # Beside a row the steps are tiny, however far the median is, so what one step saves says
    # little. This is what would be saved if all rows lay at the cluster's mean distance.
    gradients = force * (1 - held)
    savings = np.divide(gradients, tally.weights, out=np.zeros(len(force)), where=force > 0) ** 2
    return centers + steps, float(tally.costs @ savings) / 2


MEDIANS = Rule(_MedianTallying, _move)
