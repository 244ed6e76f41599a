"""Lloyd steps among thousands of centers: on rough labels until they stop paying, then exact."""

from dataclasses import dataclass, replace

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import Trip
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.refinement.lloyd import Move, Position, Steps
from kmpp_spark.core.rows import Array

# Rough labels cannot see a saving that is not well above their own errors. So the exact pass
# accepts this many times the tolerance.
_SLACK = 10
# How many times less a step is expected to save than the one before. It foretells the last pass.
_FALL = 2


@dataclass(frozen=True)
class RoughSteps(Steps):
    probes: float

    def measure(self, position: Position, may_be_last: bool) -> Trip[Tally]:
        if may_be_last or position.exact or position.costs[-1] == 0:
            return super().measure(position, may_be_last)
        return trip_for(self.shape, Tallying(self.quick_index(position.centers)))

    def has_converged(self, move: Move) -> bool:
        return move.saving <= _SLACK * move.least_saving

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        is_nearly_done = move.saving <= _SLACK / _FALL * move.least_saving
        return replace(plain, exact=is_nearly_done and not has_refilled)

    def quick_index(self, centers: Array) -> CenterIndex:
        return self.shape.space.index(centers).rough(self.probes)
