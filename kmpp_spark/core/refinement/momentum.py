"""Lloyd steps that go on past the means, in the direction in which those have been moving.

Among rows with no gaps the centers creep for dozens of steps, and this about halves their number.
Unlike border rows it takes no work between the passes, so it suits many fits that run side by side.
"""

from dataclasses import dataclass, field, replace

from kmpp_spark.core.refinement.lloyd import Move, Position, Steps

_MOMENTUM = 0.7


@dataclass(frozen=True)
class MomentumSteps(Steps):
    # The move before this one, once there is any.
    _earlier: list[Move] = field(default_factory=list)

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        earlier, self._earlier[:] = list(self._earlier), [] if has_refilled else [move]
        if has_refilled or not earlier or self.has_converged(move):
            return plain
        further = move.end + _MOMENTUM * (move.end - earlier[0].end)
        return replace(plain, centers=self.shape.space.project(further), fallback=plain.centers)
