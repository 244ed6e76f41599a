"""Lets the search of wide rows work on their leading axes, where the clusters differ on those.

The other axes then hold little but noise, to which a search on a sample would only fit itself. So
this is several times quicker, and finds centers that are as good or better on all rows.
"""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.tally import Tallying
from kmpp_spark.core.rows import Array, Block, is_sparse, spans, squared_norms, sum_by_label

_LEAST_AXES = 64
_FEATURES_AN_AXIS = 4
# Below this many multiply-adds a labelling, the search can afford every feature.
_WORTH_IT = 2e9
_TEST_ROWS_A_CLUSTER, _LEAST_TEST_ROWS = 8, 4096
# How much of the scatter between clusters may lie off the axes: of itself, and of that within them.
_MOST_LOST, _MOST_LOST_COST = 0.2, 0.03
# The share of the cost that may lie in rows that are further from the axes than most from a seed.
_MOST_HIDDEN = 1e-3
_TILE_ROWS = 1024


@dataclass(frozen=True)
class Subspace:
    origin: Array
    axes: Array
    # The sample's rows, on the axes.
    narrow: Array

    def coordinates(self, rows: Array) -> Array:
        return np.asarray((rows - self.origin) @ self.axes)

    def means(self, sample: Block, centers: Array) -> Array:
        """In full width, the mean of the rows that each center has in the subspace."""
        labels = CenterIndex(centers).labels(self.narrow)
        lifted = self.origin + centers @ self.axes.T
        return Tallying(CenterIndex(lifted)).of_labelled(sample, labels)[0].means(lifted)


def subspace_of(sample: Block, seeds: Array) -> Subspace | None:
    """The leading axes, if they hold nearly all that sets the seeds' clusters apart."""
    k, width = seeds.shape
    count = max(_LEAST_AXES, width // _FEATURES_AN_AXIS)
    if is_sparse(sample.rows) or width < 3 * count or len(sample) * seeds.size < _WORTH_IT:
        return None
    weighted = np.flatnonzero(sample.weights)
    step = max(1, len(weighted) // max(_LEAST_TEST_ROWS, _TEST_ROWS_A_CLUSTER * k))
    rows = sample.rows[weighted[::step]]
    if len(rows) < 4 * max(k, count):
        return None
    origin = rows.mean(axis=0, dtype=np.float64)
    labels, squared = CenterIndex(seeds).assign(rows)
    shifted = rows - origin
    shifted = (shifted / (np.abs(shifted).max() or 1)).astype(np.float32)
    # About the leading axes, by subspace iteration from some of the rows, so that nothing is drawn.
    axes = shifted[np.linspace(0, len(shifted) - 1, count).astype(np.intp)].T
    for _ in range(2):
        axes = np.linalg.qr(shifted.T @ (shifted @ axes))[0]
    apart = _scatter_between(shifted, labels)
    lost = apart - _scatter_between(shifted @ axes, labels)
    within = float(squared_norms(shifted).sum()) - apart
    if not lost < min(_MOST_LOST * apart, _MOST_LOST_COST * within):
        return None
    # That test saw only some rows. A rare one far off the axes may deserve a center of its own.
    narrow, off = _split(sample.rows, origin, axes)
    typical = np.average(squared, weights=sample.weights[weighted[::step]])
    hidden = np.average(np.maximum(off - typical, 0), weights=sample.weights)
    return Subspace(origin, axes, narrow) if hidden < _MOST_HIDDEN * typical else None


def _split(rows: Array, origin: Array, axes: Array) -> tuple[Array, Array]:
    """Each row's coordinates on the axes, and its squared distance from them."""
    origin, axes = origin.astype(rows.dtype), axes.astype(rows.dtype)
    narrow, off = np.empty((len(rows), axes.shape[1]), rows.dtype), np.empty(len(rows))
    for span in spans(len(rows), _TILE_ROWS):
        shifted = rows[span] - origin
        narrow[span] = shifted @ axes
        with np.errstate(over="ignore", invalid="ignore"):
            off[span] = squared_norms(shifted) - squared_norms(narrow[span])
    return narrow, off


def _scatter_between(rows: Array, labels: Array) -> float:
    """Of centered rows, less what random labels would give."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    sums = sum_by_label(rows, labels, np.ones(len(rows), rows.dtype), len(sizes))
    between = float(squared_norms(sums) @ (1 / sizes))
    within = float(squared_norms(rows).sum()) - between
    return between - within * (len(sizes) - 1) / (len(rows) - len(sizes))
