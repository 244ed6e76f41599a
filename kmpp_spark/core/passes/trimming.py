"""Which rows trimmed k-means leaves out: exactly for rows at hand, and by a histogram in a pass.

A pass cannot know the cutoff before it has seen all rows. So it sums the rows within a guess, and
counts all distances in bins that grow ever finer towards that guess. The bins give the trimmed
cost, tell whether the guess was good enough, and give the next one.
"""

from dataclasses import dataclass, replace
from math import floor, sqrt

import numpy as np

from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Place
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.rows import Array, Block

# The logarithms of the edges over the guess. A bin is 4% as wide as it is far from the guess.
_OFFSETS = np.geomspace(1e-9, 1400, 700)
# Sums of weights are off by about this share. No far row may keep such a crumb of its weight.
_ROUNDING = 1e-9
# How many standard deviations more of the farthest rows a sample may have.
_DEVIATIONS = 5


def trimmed_share(shape: Shape, trim: float) -> float:
    """Rows that have no weights are left out whole, so their number is rounded down."""
    if shape.heaviest is not None:
        return trim
    return floor(trim * shape.rows * (1 + _ROUNDING)) / shape.rows


def share_in_a_sample(share: float, rows: float) -> float:
    """More, as so many drawn rows may have more than their share of the wild ones.

    A single one that stayed would take a center, and no step on all rows would free that again.
    """
    return min(share + _DEVIATIONS * sqrt(share / rows), 0.5)


def kept_weights(squared: Array, weights: Array, share: float) -> tuple[Array, float]:
    """The weights without that share of the farthest rows, and the largest distance that stays."""
    unwanted, count = share * weights.sum(), min(len(weights), 2 + int(2 * share * len(weights)))
    far = np.argpartition(squared, -count)[-count:]
    if weights[far].sum() <= unwanted * (1 + _ROUNDING):
        far = np.arange(len(weights))
    far = far[np.argsort(-squared[far], kind="stable")]
    place, left = _first_to_stay(weights[far], unwanted)
    kept = weights.copy()
    kept[far[:place]], kept[far[place]] = 0, left
    return kept, float(squared[far[place]])


def _first_to_stay(weights: Array, unwanted: float) -> tuple[int, float]:
    """Its place once so much weight has been taken from the front, and what is left of it."""
    totals = weights.cumsum()
    place = int(totals.searchsorted(unwanted * (1 + _ROUNDING), "right"))
    return place, min(totals[place] - unwanted, weights[place])


@dataclass(frozen=True)
class Cutoff:
    """Rows count in full up to the squared distance `low`, and by `share` from there to `high`."""

    low: float
    high: float
    share: float = 1.0

    @property
    def edges(self) -> Array:
        """A bin reaches up to each, and one more beyond the last."""
        middle = np.log(max(self.high, np.finfo(float).tiny))
        logarithms = middle + np.concatenate([-_OFFSETS[::-1], _OFFSETS])
        return np.append(0, np.exp(logarithms.clip(-700, 700)))

    def shares(self, squared: Array) -> Array:
        return np.where(squared <= self.low, 1, self.share * (squared <= self.high))


@dataclass(frozen=True, kw_only=True)
class TrimmedTally(Tally):
    """Its weights, costs and sums are those of the rows within the cutoff. Its sizes are of all."""

    all_rows: Tally
    cutoff: Cutoff
    # (2, bins): the weight and the cost of all rows, by the cutoff's edges.
    bins: Array

    def __add__(self, other: Tally) -> Tally:
        assert isinstance(other, TrimmedTally)
        all_rows, bins = self.all_rows + other.all_rows, self.bins + other.bins
        kept = vars(super().__add__(other))
        return TrimmedTally(**kept, all_rows=all_rows, cutoff=self.cutoff, bins=bins)

    @property
    def whole(self) -> Tally:
        return self.all_rows

    @property
    def reach(self) -> float:
        return self.cutoff.high

    def exact_cut(self, share: float) -> tuple[Cutoff, float]:
        """The cutoff that leaves out this share of the weight, and the cost of the rest."""
        (weights, costs), edges = self.bins, [-1, *self.cutoff.edges.tolist(), np.inf]
        from_the_top, left = _first_to_stay(weights[::-1], share * weights.sum())
        last = len(weights) - 1 - from_the_top
        cutoff = Cutoff(edges[last], edges[last + 1], float(left / weights[last]))
        if cutoff.share > 1 - _ROUNDING and len(beyond := np.flatnonzero(weights[last + 1 :])):
            # In the middle of any gap, it still parts the same rows once the centers have moved.
            middle = sqrt(cutoff.high) * sqrt(edges[last + 1 + beyond[0]])
            cutoff = Cutoff(middle, middle)
        return cutoff, float(costs[:last].sum() + cutoff.share * costs[last])


@dataclass(frozen=True, kw_only=True)
class TrimmedTallying(Tallying):
    cutoff: Cutoff

    def measure(self, block: Block, place: Place) -> Tally:
        (labels, squared), weights = self.index.assign(block.rows), block.weights
        # By weights of 0, as taking a wild row out of the sums again would leave only rounding.
        within = replace(block, given_weights=weights * self.cutoff.shares(squared))
        edges, costs = self.cutoff.edges, weights * squared
        places = edges.searchsorted(squared)
        return TrimmedTally(
            **vars(self.of_labelled(within, labels)[0]),
            all_rows=Tally.of(labels, squared, weights, len(self.index.centers), None),
            cutoff=self.cutoff,
            bins=np.array([np.bincount(places, own, len(edges) + 1) for own in (weights, costs)]),
        )

    def driver_bytes(self, pieces: int) -> int:
        more = 24 * len(self.index.centers) + 32 * len(_OFFSETS)
        return super().driver_bytes(pieces) + pieces * more
