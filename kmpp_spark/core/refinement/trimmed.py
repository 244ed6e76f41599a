"""The steps of trimmed k-means (Cuesta-Albertos, Gordaliza and Matrán, 1997).

Each center moves to the mean of its rows, less those that are among the farthest of all.
"""

from dataclasses import dataclass, replace

from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.tally import Tally
from kmpp_spark.core.passes.trimming import Cutoff, TrimmedTally, TrimmedTallying
from kmpp_spark.core.refinement.lloyd import Move, Position, Steps

# A pass is repeated if its cutoff was so far off that the cost is wrong by this share.
_SLACK, _SLACK_ON_THE_DRIVER = 0.01, 1e-12
# From no guess at all, each pass narrows the cutoff 25 times.
_MOST_PASSES = 6


@dataclass(frozen=True)
class TrimmedSteps(Steps):
    share: float
    # Passes are then nearly free.
    is_on_driver: bool

    def tally(self, position: Position, may_be_last: bool) -> Program[Tally]:
        index, guess = self.shape.space.index(position.centers), position.cutoff or 0.0
        cutoff, slack = Cutoff(guess, guess), _SLACK_ON_THE_DRIVER if self.is_on_driver else _SLACK
        for _ in range(_MOST_PASSES):
            found: TrimmedTally = yield TrimmedTallying(index, cutoff=cutoff)
            cutoff, cost = found.exact_cut(self.share)
            if abs(found.cost - cost) <= slack * cost and found.weights.any():
                break
        # The cost is that of the right cutoff, also where the sums are of a near one.
        costs = found.costs * (cost / found.cost) if found.cost else found.costs
        return replace(found, costs=costs, cutoff=cutoff)

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        return replace(plain, cutoff=move.tally.reach)
