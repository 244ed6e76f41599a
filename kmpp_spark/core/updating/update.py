"""An update from end to end: plan on a sample, measure all new rows, and move to the means."""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.fitting.fit import Fit
from kmpp_spark.core.history.batch import Batch
from kmpp_spark.core.history.drift import Comparison, compare
from kmpp_spark.core.history.features import evidence_of, level_shares, mixed_evidence
from kmpp_spark.core.history.history import (
    ClusterTotals,
    History,
    evidence_in,
    left_out,
    subclusters_of,
)
from kmpp_spark.core.passes.dataset import Dataset, execute
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.ranged_tally import trip_for
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, join, squared_norms
from kmpp_spark.core.updating.past import Past
from kmpp_spark.core.updating.planning import joint_means, plan


@dataclass(frozen=True)
class Update:
    # Its sizes and costs are those of the new rows.
    fit: Fit
    # With what the model had seen before, if it knows.
    comparison: Comparison | None
    # How far each center has moved, as the model measures distance.
    moves: Array
    # The clusters that have left most of their earlier rows to others.
    relocated: list[int]


def update(
    data: Dataset,
    batch: Batch,
    clustering: Clustering,
    history: History | None,
    decay: float,
    stream: Stream,
) -> Update:
    """`batch` is what loading has found in `data`. One more pass follows."""
    space, k = clustering.space, len(clustering.centers)
    past, comparison = Past.of(clustering, history, decay), None
    if history is not None:
        comparison = compare(clustering, history, batch)
    planned, owners = plan(clustering, past, batch, comparison, stream)
    index = space.index(planned)
    new, old = execute(_measure(data, Tallying(index)), data), past.tally(index, owners)

    after = Clustering(space, joint_means(space, planned, old, new))
    new_costs, old_costs = (_costs_about(after, planned, one) for one in (new, old))
    old_costs += np.bincount(owners, past.scatters, k) * space.cost_factor
    sizes = new.sizes + np.bincount(owners, past.sizes, k)
    totals = ClusterTotals(sizes, new.weights + old.weights, new_costs + old_costs)
    if history is None or not past.weight:
        history = History.of(after, totals, batch.drawn, stream)
    else:
        history = _extended(history, after, totals, batch.drawn, past, owners, stream)

    moves = space.distances(squared_norms(after.centers - clustering.centers))
    relocated = _relocated(clustering, after, past, owners)
    costs = [float(batch.totals.costs.sum()), float(new_costs.sum())]
    fit = Fit(after, new.sizes.tolist(), new_costs.tolist(), costs, True, history)
    return Update(fit, comparison, moves, np.flatnonzero(relocated).tolist())


def _measure(data: Dataset, task: Tallying) -> Program[Tally]:
    tally: Tally = yield trip_for(data.shape, task)
    return tally


def _costs_about(after: Clustering, measured: Array, tally: Tally) -> Array:
    """What the rows of a tally cost once their centers have moved, if no row changes sides."""
    means = tally.means(measured)
    change = squared_norms(means - after.centers) - squared_norms(means - measured)
    return np.asarray(np.maximum(tally.costs + tally.weights * change, 0) * after.space.cost_factor)


def _relocated(before: Clustering, after: Clustering, past: Past, owners: Array) -> Array:
    k, weights = len(before.centers), past.points.weights
    held = np.bincount(past.owners, weights, k)
    is_relocated = 2 * np.bincount(owners, weights * (owners == past.owners), k) < held
    # With no earlier rows to go by: whether another center is now nearer to its old place.
    moved = np.flatnonzero((held == 0) & (before.centers != after.centers).any(axis=1))
    if len(moved):
        is_relocated[moved] = after.index.labels(before.centers[moved]) != moved
    return np.asarray(is_relocated)


def _extended(
    history: History,
    after: Clustering,
    totals: ClusterTotals,
    drawn: Reservoir,
    past: Past,
    owners: Array,
    stream: Stream,
) -> History:
    sample, share = drawn.sample, float(np.clip(1 - past.weight / totals.weights.sum(), 0, 1))
    labels, squared = after.index.assign(sample.rows)
    changes = after.index.kernel.distances(past.points.rows, owners) - past.squared
    earlier = history.distances.shifted(changes, past.points.weights)
    fresh = left_out(after, totals, drawn, labels, squared)
    levels = (1 - share) * history.levels + share * level_shares(sample, after.space)
    both, noise = join([past.points, sample]), np.append(0 * past.sizes, drawn.noise(squared))
    return replace(
        history,
        totals=totals,
        evidence=float(mixed_evidence(history.evidence, evidence_in(drawn), share)),
        sampled_evidence=float(
            mixed_evidence(history.sampled_evidence, evidence_of(sample.weights), share)
        ),
        distances=earlier.joined(fresh, sample.weights, share),
        histograms=history.histograms.joined(sample, share),
        levels=levels.astype(np.float32),
        subclusters=subclusters_of(after, totals, both, np.append(owners, labels), noise, stream),
    )
