"""Where the centers should go, judged on the driver from the past and a sample of the new rows."""

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.stable_ids import inherit
from kmpp_spark.core.history.batch import Batch
from kmpp_spark.core.history.drift import Comparison
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, join, squared_norms
from kmpp_spark.core.search.breathing import Terms, improve
from kmpp_spark.core.updating.past import Past

# A center leaves its place only to save this share of a mean cluster's cost.
_WORTH_RELOCATING = 0.01
# A few wild rows are no drift, but at this ratio to the usual cost they would drag centers along.
_COSTLY = 2
# Of a fit's least budget, so that the search takes less time than loading does.
_SEARCH_SHARE = 0.05
# For the same reason, it takes only this share of a small batch.
_SEARCHED_SHARE, _LEAST_SEARCHED = 0.25, 2048
# Which id a relocated center takes matters little, and the best match of thousands takes seconds.
_MOST_PAIRS = 1 << 16
# The work of all steps together is in multiply-adds.
_STEP_WORK, _LEAST_STEPS, _MOST_STEPS, _TOL = 1e9, 1, 10, 1e-4
# A sample moves a center only if the squared shift is this many times what chance would give.
_BEYOND_CHANCE = 2


def plan(
    clustering: Clustering, past: Past, batch: Batch, comparison: Comparison | None, stream: Stream
) -> tuple[Array, Array]:
    """Centers in the order of their ids, and the cluster of each of the past's points."""
    cost = past.cost + batch.totals.costs.sum() / clustering.space.cost_factor
    is_usual = comparison and not comparison.has_drifted and comparison.cost_ratio < _COSTLY
    if is_usual or len(clustering.centers) == 1 or not batch.totals.costs.any():
        return _stepped(clustering, past, batch, cost)
    return _searched(clustering, past, batch, cost, stream)


def joint_means(space: Space, centers: Array, old: Tally, new: Tally) -> Array:
    """Of the rows of both tallies. A cluster with none keeps its center."""
    weights = old.weights + new.weights
    shares = np.divide(new.weights, weights, out=np.zeros(len(weights)), where=weights > 0)
    means = old.means(centers)
    means += shares[:, None] * (new.means(centers) - means)
    # Rows that cancel out have no direction.
    stays = (weights == 0) | (space.spherical & ~means.any(axis=1))
    return np.where(stays[:, None], centers, space.project(means))


def _stepped(clustering: Clustering, past: Past, batch: Batch, cost: float) -> tuple[Array, Array]:
    """Lloyd steps, in which every cluster stays about where it is."""
    space, centers, owners = clustering.space, clustering.centers, past.owners
    sample, index = batch.drawn.sample, clustering.index
    steps = _STEP_WORK / ((1 + sample.rows.size) * len(centers))
    for step in range(int(np.clip(steps, _LEAST_STEPS, _MOST_STEPS))):
        labels = index.labels(sample.rows) if step else batch.labels
        new, squared = Tallying(index).of_labelled(sample, labels)
        old = past.tally(index, owners)
        moved, weights = joint_means(space, centers, old, new), old.weights + new.weights
        pulls = sample.weights / weights[labels]
        noise = np.bincount(labels, pulls**2 * batch.drawn.noise(squared), len(centers))
        shifts = squared_norms(moved - centers)
        is_sure = shifts > _BEYOND_CHANCE * noise
        index = space.index(centers := np.where(is_sure[:, None], moved, centers))
        if past.is_divided:
            owners = index.labels(past.points.rows)
        if weights @ (shifts * is_sure) <= _TOL * cost:
            break
    return centers, owners


def _searched(
    clustering: Clustering, past: Past, batch: Batch, cost: float, stream: Stream
) -> tuple[Array, Array]:
    """A fit's search, which also takes centers from where they help least."""
    space, before = clustering.space, clustering.centers
    points, hidden = past.spread_out(stream.child("spread").generator())
    # The search's toll is a share of the cost that it sees.
    toll = _WORTH_RELOCATING * cost / max(cost - hidden, 1e-9 * cost)
    terms = Terms(space.spherical, stream.child("search"), toll, share=_SEARCH_SHARE)
    size = max(_LEAST_SEARCHED, int(_SEARCHED_SHARE * batch.totals.sizes.sum()))
    sample = batch.drawn.thinned([size, size // 4]).sample
    found = space.project(improve(join([points, sample]), before, terms))
    centers = found[inherit(space, before, found, _MOST_PAIRS)[0]]
    return centers, space.index(centers).labels(past.points.rows) if past.weight else past.owners
