"""Several Lloyd steps for one pass.

Nearly all rows keep their cluster from one step to the next. So a pass returns, beside its exact
sums, a sample of the rows that lie near a border between two clusters. The driver takes steps on
those alone: the exact sums, corrected by the border rows that change sides. That is an estimate,
so the next pass checks it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Place, Trip
from kmpp_spark.core.passes.tally import BorderRows, Tally, Tallying
from kmpp_spark.core.randomness import Stream, capped_chances
from kmpp_spark.core.refinement.lloyd import Move, Position, Steps
from kmpp_spark.core.rows import Array, Block, join, squared_norms
from kmpp_spark.core.threads import Threads, all_cores

# An eighth of the rows, within these bounds: more would take longer than the passes they save.
_LEAST_ROWS, _MOST_ROWS = 1 << 15, 1 << 17
_COMFORTABLE_BYTES = 32 << 20
_LEAST_ROWS_A_CLUSTER = 16
# A costly block gives more rows than its size would, up to this many times.
_MOST_SKEW = 4
# Rows this near to the front of their block, by their gap, are about equally likely to cross.
_FRONT = 0.1
# In multiply-adds, for the steps between two passes.
_WORK = 2e10
_LEAST_STEPS, _MOST_STEPS = 3, 12
_MOMENTUM = 0.7
# Steps on border rows are cheaper than passes, so they go on to this share of the tolerance.
_FINER = 0.03


@dataclass(frozen=True)
class BorderSteps(Steps):
    stream: Stream
    # Runs that travel together each take a share of the rows.
    share: float = 1

    def measure(self, position: Position, may_be_last: bool) -> Trip[Tally]:
        if may_be_last or position.costs[-1] == 0:
            return super().measure(position, may_be_last)
        return self.with_border(position.centers, len(position.costs), position.costs[-1])

    def with_border(self, centers: Array, step: int, cost_before: float) -> Tallying:
        """The pass that gives a tally with border rows."""
        shape, index = self.shape, self.shape.space.index(centers)
        room = max(shape.rows_within(_COMFORTABLE_BYTES), _LEAST_ROWS_A_CLUSTER * len(centers))
        limit = shape.rows_within(shape.result_limit / _MOST_SKEW)
        count = self.share * min(np.clip(shape.rows / 8, _LEAST_ROWS, _MOST_ROWS), room, limit)
        stream = self.stream.child(step)
        return _Bordering(index, shape=shape, count=count, cost_before=cost_before, stream=stream)

    def after(self, move: Move, plain: Position, has_refilled: bool) -> Position:
        if has_refilled or self.has_converged(move) or not move.tally.border:
            return plain
        further = self.ahead(move.start, move.tally, _FINER * move.least_saving)
        return plain if further is None else replace(plain, centers=further, fallback=plain.centers)

    def ahead(self, centers: Array, tally: Tally, least_saving: float) -> Array | None:
        """Where steps on the border rows lead from `centers`. None if no row changes sides."""
        project, means = self.shape.space.project, tally.means(centers)
        estimate, shifts = _Estimate(means, tally), np.zeros(means.shape)
        steps, velocity = int(_WORK / (estimate.rows.size * len(centers))), shifts
        with all_cores() as threads:
            for _ in range(np.clip(steps, _LEAST_STEPS, _MOST_STEPS)):
                # Lloyd creeps on in one direction, so each step starts where that would lead.
                start = project(means + shifts + _MOMENTUM * velocity)
                before, shifts = shifts, estimate.shifts_after_a_step(start, threads)
                velocity = shifts - before
                if tally.weights @ squared_norms(velocity) <= least_saving:
                    break
        return project(means + shifts) if shifts.any() else None


class _Estimate:
    """The means of all rows under other centers, as shifts from the means that the pass found."""

    def __init__(self, means: Array, tally: Tally) -> None:
        border, whole = join([part.rows for part in tally.border]), tally.weights.sum()
        self.rows, self._from_means = border.rows, kernel_for(means)
        # As shares of the whole, whose squares cannot overflow.
        self._seen, self._masses = border.weights / whole, tally.weights / whole
        self._labels = np.concatenate([part.labels for part in tally.border])
        chances = np.concatenate([part.chances for part in tally.border])
        # The weight of the rows that were not drawn, and that each drawn row stands for.
        self._unseen = self._seen * (1 / chances - 1)

    def shifts_after_a_step(self, centers: Array, threads: Threads) -> Array:
        labels = kernel_for(centers, threads=threads).label(self.rows)
        crossed = np.flatnonzero(labels != self._labels)
        # Each such row counts twice: it joins one cluster and leaves another.
        twice, signs = np.repeat(crossed, 2), np.tile([1.0, -1.0], len(crossed))
        clusters = np.column_stack([labels[crossed], self._labels[crossed]]).ravel()
        tally = partial(self._from_means.tally, self.rows[twice], clusters)
        seen, unseen = tally(signs * self._seen[twice]), tally(signs * self._unseen[twice])
        # In many dimensions the unseen rows' pull is mostly sampling noise, and following it
        # raises the cost. So each cluster believes only the part that exceeds its variance.
        touched, pulls = np.flatnonzero(seen.sizes), squared_norms(unseen.sums)
        noise = np.bincount(clusters, self._unseen[twice] ** 2 * unseen.squared)[touched]
        trust = np.divide(pulls - noise, pulls, out=np.zeros(len(pulls)), where=pulls > noise)
        flows = seen.weights[touched] + trust * unseen.weights[touched]
        masses = np.maximum(self._masses[touched] + flows, self._masses[touched] / 2 + 1e-300)
        shifts = np.zeros(centers.shape)
        shifts[touched] = (seen.sums + trust[:, None] * unseen.sums) / masses[:, None]
        return shifts


@dataclass(frozen=True, kw_only=True)
class _Bordering(Tallying):
    shape: Shape
    count: float
    # What all rows cost a step ago, against which a block weighs its own cost.
    cost_before: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> Tally:
        (labels,), _, gaps = self.index.kernel.nearest(block.rows)
        tally, squared = self.of_labelled(block, labels)
        if tally.cost == 0:
            return tally
        # A row matters by how likely it is to cross, and by how hard it then pulls.
        closeness = gaps / np.maximum(squared + gaps, np.finfo(float).tiny)
        some = np.sort(closeness[:: 1 + len(block) // 512])
        front = max(some[int(_FRONT * len(some))], 1e-6)
        importance = block.weights * squared / (closeness + front) ** 2
        even = len(block) / self.shape.rows
        share = min(0.2 * even + 0.8 * tally.cost / self.cost_before, _MOST_SKEW * even)
        chances = capped_chances(importance, share * self.count)
        kept = np.flatnonzero(self.stream.child(*place).generator().random(len(block)) < chances)
        drawn = BorderRows(block.take(kept), labels[kept], chances[kept])
        return replace(tally, border=[drawn] if len(kept) else [])

    def driver_bytes(self, pieces: int) -> int:
        rows = min(self.count, self.shape.rows)
        return super().driver_bytes(pieces) + int(rows * (self.shape.row_bytes + 24))
