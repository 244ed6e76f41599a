"""Whether new rows are unlike those that a model has seen.

Every comparison is one of shares: of the rows that lie beyond a distance, in a cluster, below a
value or at a level. Shares need no assumption about tails, and one wild row cannot move them. A
difference counts only if chance does not explain it and it is also large enough to matter.
"""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.history.batch import Batch
from kmpp_spark.core.history.distances import optimism
from kmpp_spark.core.history.features import Histograms, evidence_of, level_shares
from kmpp_spark.core.history.history import ClusterTotals, History
from kmpp_spark.core.rows import Array, Block, squared_norms

# About the chance of a false alarm from each kind of comparison, were there no least effect.
_FALSE_ALARMS = 0.004
# The least squared Hellinger distances that matter. For a feature, that is from 50% to 60% of the
# rows, or from none to 1%. A new cluster shows only faintly in each of its neighbours.
_LEAST_FOR_FEATURES, _LEAST_FOR_CLUSTERS = 0.005, 0.002
# Parts with few rows, and clusters that were fitted to theirs, vary more than χ² says.
_OVERDISPERSION = 1.4
_FAR_SHARES = np.array([0.25, 0.1, 0.03, 0.01, 0.002])
# Many rows may lie at one distance, which the slightest move of their center changes. So a row is
# far only if it passes a squared distance by this share of it, and of the usual mean.
_FAR_MARGIN = 0.02


@dataclass(frozen=True)
class Shift:
    """The share that has changed most."""

    place: int
    usual: float
    now: float
    # The Hellinger distance between the shares, from 0 to 1.
    distance: float
    has_drifted: bool


@dataclass(frozen=True)
class Comparison:
    now: ClusterTotals
    # By cluster: its share of the weight, and its cost for a unit of weight. NaN with no weight.
    usual_shares: Array
    usual_costs: Array
    costs: Array
    cost_ratio: float
    # At the place of one of `far_distances`, which are as users see them.
    far: Shift
    far_distances: Array
    clusters: Shift
    usual: Histograms
    histograms: Histograms
    # For each row of the histograms, at the place of a cut.
    numbers: list[Shift]
    # For each category, at the place of a level, or after the last for all that the model lacks.
    categories: list[Shift]

    @property
    def has_drifted(self) -> bool:
        shifts = [self.far, self.clusters, *self.numbers, *self.categories]
        return any(shift.has_drifted for shift in shifts)


def compare(clustering: Clustering, history: History, batch: Batch) -> Comparison:
    space, past, now, sample = clustering.space, history.totals, batch.totals, batch.drawn.sample
    usual_shares, shares = (one.weights / one.weights.sum() for one in (past, now))
    by_cluster = _Test(history.evidence, batch.evidence, _LEAST_FOR_CLUSTERS)
    histograms = Histograms.of(sample, history.histograms.columns, history.histograms.cuts)
    return Comparison(
        now,
        usual_shares,
        *_costs(clustering, past, now),
        *_far_rows(clustering, history, batch),
        by_cluster.of_parts(usual_shares, shares),
        history.histograms,
        histograms,
        _numbers(history.histograms, histograms),
        _categories(space, history, sample),
    )


def _far_rows(clustering: Clustering, history: History, batch: Batch) -> tuple[Shift, Array]:
    distances, sizes, sample = history.distances, history.totals.sizes, batch.drawn.sample
    centers, mean = clustering.centers, np.diff(distances.shares) @ distances.squared[:-1]
    # The rows may come as float32 one day. Beside a large offset, that rounding would hide all.
    rounding = min(1e-13 * squared_norms(centers).max(), 1e-6 * np.ptp(centers, axis=0).max() ** 2)
    # The borders have also adapted to the rows, which flatters them about as much as the means do.
    leeway = _FAR_MARGIN + optimism(np.array(len(sizes) / sizes.sum()))
    bars = leeway * distances.quantiles(1 - _FAR_SHARES) + _FAR_MARGIN * mean + rounding
    usual = np.maximum(_FAR_SHARES, 1 - distances.shares[-1])
    now = (batch.squared > bars[:, None]) @ sample.weights / sample.weights.sum()
    test = _Test(history.sampled_evidence, evidence_of(sample.weights), _LEAST_FOR_CLUSTERS)
    # Rows that lie nearer than usual are no cause for alarm.
    return test.of_each(usual, np.maximum(now, usual)), clustering.space.distances(bars)


def _numbers(usual: Histograms, now: Histograms) -> list[Shift]:
    count = len(usual.columns)
    return [
        _Test(float(usual.evidence[n]), float(now.evidence[n]), _LEAST_FOR_FEATURES, count).of_each(
            usual.below[n], now.below[n]
        )
        for n in range(count)
    ]


def _categories(space: Space, history: History, sample: Block) -> list[Shift]:
    evidence, now = evidence_of(sample.weights), level_shares(sample, space)
    test = _Test(history.sampled_evidence, evidence, _LEAST_FOR_FEATURES, len(space.categories))
    spans = space.categories.spans(0)
    return [test.of_parts(_with_rest(history.levels[own]), _with_rest(now[own])) for own in spans]


def _costs(
    clustering: Clustering, past: ClusterTotals, now: ClusterTotals
) -> tuple[Array, Array, float]:
    """The usual and the present costs by cluster, and the ratio of the two over all clusters."""
    space = clustering.space
    if space.objective == "k-center":
        usual, costs, pair = past.costs, now.costs, (now.costs.max(), past.costs.max())
    else:
        fresh = past.costs * optimism(1 / np.maximum(past.sizes, 1)) ** (space.power / 2)
        with np.errstate(invalid="ignore"):
            usual, costs = fresh / past.weights, now.costs / now.weights
        pair = now.costs.sum() / now.weights.sum(), fresh.sum() / past.weights.sum()
    return usual, costs, float(pair[0] / pair[1] if pair[1] else np.inf if pair[0] else 1)


def _with_rest(shares: Array) -> Array:
    return np.array([*shares.tolist(), max(0, 1 - shares.sum(dtype=float))])


@dataclass(frozen=True)
class _Test:
    """Compares usual shares with present ones, each side with its evidence in rows."""

    seen: float
    count: float
    least_effect: float
    # How many such tests share the chance of a false alarm.
    siblings: int = 1

    def of_each(self, usual: Array, now: Array) -> Shift:
        """Takes each share on its own."""
        usual, now = (np.clip(shares.astype(float), 0, 1) for shares in (usual, now))
        both = [np.array([shares, 1 - shares]) for shares in (usual, now)]
        effects, bar = _effect(*both), self._bar(1, len(usual))
        has_drifted = (effects >= self.least_effect) & (self._g_statistic(*both) > bar)
        place = int(np.argmax(effects + has_drifted))
        figures = float(usual[place]), float(now[place]), float(effects[place] ** 0.5)
        return Shift(place, *figures, bool(has_drifted[place]))

    def of_parts(self, usual: Array, now: Array) -> Shift:
        """Of shares that add up to 1. It also takes them together, as many may shift a little."""
        shift, effect = self.of_each(usual, now), float(_effect(usual, now))
        bar = self._bar(_OVERDISPERSION * max(int(np.count_nonzero(usual + now)) - 1, 1), 1)
        is_overall = effect >= self.least_effect and self._g_statistic(usual, now) > bar
        return replace(
            shift, distance=effect**0.5, has_drifted=bool(shift.has_drifted or is_overall)
        )

    def _bar(self, freedom: float, tests: int) -> float:
        # Imported here, as executors load this module but have no use for it.
        from scipy.special import chdtri

        return float(chdtri(freedom, _FALSE_ALARMS / (self.siblings * tests)))

    def _g_statistic(self, usual: Array, now: Array) -> Array:
        """For two samples, whose shares lie along the first axis."""
        pooled = (self.seen * usual + self.count * now) / (self.seen + self.count)

        def divergence(shares: Array) -> Array:
            ratios = np.divide(shares, pooled, out=np.ones(shares.shape), where=shares > 0)
            return np.asarray((shares * np.log(ratios)).sum(axis=0))

        return np.asarray(2 * (self.seen * divergence(usual) + self.count * divergence(now)))


def _effect(usual: Array, now: Array) -> Array:
    return np.asarray(((np.sqrt(usual) - np.sqrt(now)) ** 2).sum(axis=0) / 2)
