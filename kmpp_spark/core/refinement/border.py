"""Several Lloyd steps for one pass.

Nearly all rows keep their cluster from one step to the next. So a pass returns, beside its exact
sums, a sample of the rows that lie near a border between two clusters. The driver takes steps on
those alone: the exact sums, corrected by the border rows that change sides. That is an estimate,
so the next pass checks it.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.shortlist import shortlisting
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Place
from kmpp_spark.core.passes.tally import BorderRows, Tally, Tallying
from kmpp_spark.core.randomness import Stream, capped_chances
from kmpp_spark.core.rows import Array, Block, join, squared_norms, sum_by_label
from kmpp_spark.core.search.points import Points
from kmpp_spark.core.search.threads import all_cores

# An eighth of the rows, within these bounds: more would take longer than the passes they save.
_LEAST_ROWS, _MOST_ROWS = 1 << 15, 1 << 17
_COMFORTABLE_BYTES = 32 << 20
_LEAST_ROWS_A_CLUSTER = 16
# A costly block gives more rows than its size would, up to this many times.
_MOST_SKEW = 4
# Rows this near to the front of their block, by their gap, are about equally likely to cross.
_FRONT = 0.1
_WORK = 2e10
_LEAST_STEPS, _MOST_STEPS = 3, 12
_MOMENTUM = 0.7


@dataclass(frozen=True)
class BorderSteps:
    shape: Shape
    stream: Stream
    # Runs that travel together each take a share of the rows.
    share: float = 1

    def measure(self, centers: Array, step: int, cost_before: float, exact: bool) -> Tallying:
        """The pass that gives a tally with border rows."""
        shape, index = self.shape, self.shape.space.index(centers)
        index = index if exact else shortlisting(index) or index
        room = max(
            shape.rows_within(_COMFORTABLE_BYTES), _LEAST_ROWS_A_CLUSTER * len(index.centers)
        )
        limit = shape.rows_within(shape.result_limit / _MOST_SKEW)
        count = self.share * min(np.clip(shape.rows / 8, _LEAST_ROWS, _MOST_ROWS), room, limit)
        stream = self.stream.child(step)
        return _Bordering(index, shape=shape, count=count, cost_before=cost_before, stream=stream)

    def ahead(self, centers: Array, tally: Tally, least_saving: float) -> Array | None:
        """Where steps on the border rows lead from `centers`. None if no row changes sides."""
        if not tally.border:
            return None
        space, means = self.shape.space, tally.means(centers)
        rows = join([part.rows for part in tally.border])
        with all_cores() as threads:
            points = Points(rows, centers, space.spherical, threads)
            estimate = _Estimate(points, rows.weights, points.enter(means), tally)
            steps = int(_WORK / points.price(len(rows) * len(centers)))
            shifts = velocity = np.zeros(means.shape)
            for _ in range(np.clip(steps, _LEAST_STEPS, _MOST_STEPS)):
                # Lloyd creeps on in one direction, so each step starts where that would lead.
                start = shifts + _MOMENTUM * velocity
                before, shifts = shifts, estimate.shifts_after_a_step(start)
                velocity = shifts - before
                if tally.weights @ squared_norms(velocity) * points.unit**2 <= least_saving:
                    break
        return space.project(means + shifts * points.unit) if shifts.any() else None


class _Estimate:
    """The means of all rows under other centers, as shifts from the means that the pass found."""

    def __init__(self, points: Points, weights: Array, means: Array, tally: Tally) -> None:
        self._points, self._weights, self._means = points, weights, means
        self._masses = tally.weights
        self._labels = np.concatenate([part.labels for part in tally.border])
        chances = np.concatenate([part.chances for part in tally.border])
        # The weight of the rows that were not drawn, and that each drawn row stands for.
        self._unseen = weights * (1 / chances - 1)

    def shifts_after_a_step(self, shifts: Array) -> Array:
        points, k = self._points, len(self._means)
        labels = points.labels(points.project(self._means + shifts))
        crossed = np.flatnonzero(labels != self._labels)
        # Each such row counts twice: it joins one cluster and leaves another.
        twice, signs = np.tile(crossed, 2), np.repeat([1.0, -1.0], len(crossed))
        clusters = np.concatenate([labels[crossed], self._labels[crossed]])
        offsets = points.rows[twice] - self._means[clusters]
        seen, unseen = signs * self._weights[twice], signs * self._unseen[twice]

        # In many dimensions the unseen rows' pull is mostly sampling noise, and following it
        # raises the cost. So each cluster believes only the part that exceeds its variance.
        pulls = squared_norms(sum_by_label(offsets, clusters, unseen, k))
        noise = np.bincount(clusters, unseen**2 * squared_norms(offsets), k)
        trust = np.divide(pulls - noise, pulls, out=np.zeros(k), where=pulls > noise)
        flows = seen + trust[clusters] * unseen
        masses = np.maximum(self._masses + np.bincount(clusters, flows, k), self._masses / 2)
        return np.asarray(sum_by_label(offsets, clusters, flows / masses[clusters], k))


@dataclass(frozen=True, kw_only=True)
class _Bordering(Tallying):
    shape: Shape
    count: float
    # What all rows cost a step ago, against which a block weighs its own cost.
    cost_before: float
    stream: Stream

    def measure(self, block: Block, place: Place) -> Tally:
        labels, gaps = self.index.labels_and_gaps(block.rows)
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
