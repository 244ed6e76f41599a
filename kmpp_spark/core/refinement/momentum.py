"""Lloyd steps that go on past the means, in the direction in which those have been moving.

Among rows with no gaps the centers creep for dozens of steps, and this about halves their number.
Unlike border rows it takes no work between the passes, so it suits many fits that run side by side.
"""

from dataclasses import dataclass, field, replace

from kmpp_spark.core.refinement.lloyd import Move, Position, Steps
from kmpp_spark.core.rows import Array

_MOMENTUM = 0.7


@dataclass(frozen=True)
class MomentumSteps(Steps):
    # Where the move before this one has led, unless there was none or it refilled a cluster.
    _last_means: list[Array] = field(default_factory=list)

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        before = self._last_means.pop() if self._last_means else None
        if has_refilled:
            return plain
        self._last_means.append(move.end)
        if before is None or self.has_converged(move):
            return plain
        further = move.end + _MOMENTUM * (move.end - before)
        return replace(plain, centers=self.shape.space.project(further), fallback=plain.centers)
