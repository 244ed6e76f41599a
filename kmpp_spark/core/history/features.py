"""How the values of each feature are spread: a histogram for a number, and shares for levels."""

from dataclasses import dataclass, replace

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.rows import Array, Block, densify, is_sparse

# Where a feature is cut, as shares of its rows. The tails matter, as other units show there first.
_QUANTILES = np.array([0.005, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995])
CUTS = len(_QUANTILES)
# In choosing cuts, one value counts for at most this share, so that zeros do not use up all cuts.
_MOST_FOR_A_TIE = 0.05
# A cut keeps this relative distance from a value, which may come as float32 one day.
_ROUNDING = 1e-6
# Rows of many features are thinned to about so many values.
_MOST_VALUES, _LEAST_ROWS = 1 << 18, 1024
# A feature is cut anew once this share of its rows has wandered into one bin.
_CROWDED = 0.6


@dataclass(frozen=True)
class Histograms:
    """A row for each number that is watched. All values are in the model's space."""

    columns: Array
    means: Array
    variances: Array
    # (features, cuts), rising, and the share of the weight that is at most each cut.
    cuts: Array
    below: Array
    # As how many rows of equal weight those shares are certain.
    evidence: Array

    @classmethod
    def of(cls, sample: Block, columns: Array, cuts: Array | None = None) -> "Histograms":
        step = 1 + len(sample) // (1 + max(_MOST_VALUES // max(len(columns), 1), _LEAST_ROWS))
        sample = sample.take(slice(None, None, step))
        values = np.ascontiguousarray(densify(sample.rows[:, columns]).T)
        shares = sample.weights / sample.weights.sum()
        cuts = _cuts_of(values) if cuts is None else cuts
        means = values @ shares
        below = np.column_stack([(values <= cut[:, None]) @ shares for cut in cuts.T])
        evidence = np.full(len(columns), evidence_of(shares), np.float32)
        variances = (values - means[:, None]) ** 2 @ shares
        return cls(columns, means, variances, cuts, below.astype(np.float32), evidence)

    def joined(self, sample: Block, share: float) -> "Histograms":
        """With the rows of `sample` as this share of the whole."""
        new = Histograms.of(sample, self.columns, self.cuts)
        both = self._mixed(new, share)
        if not (_fullest_bins(both) > _CROWDED).any():
            return both
        fresh = Histograms.of(sample, self.columns)
        # Not where one value is most of the rows, as no cuts would part those.
        is_stale = _fullest_bins(both) > np.maximum(_CROWDED, 2 * _fullest_bins(fresh))
        for row in np.flatnonzero(is_stale).tolist():
            # The earlier rows of a bin are taken to lie within it as the new ones do.
            earlier = np.interp(fresh.below[row], [0, *new.below[row], 1], [0, *self.below[row], 1])
            both.cuts[row] = fresh.cuts[row]
            both.below[row] = (1 - share) * earlier + share * fresh.below[row]
            both.evidence[row] = min(both.evidence[row], fresh.evidence[row])
        return both

    def _mixed(self, other: "Histograms", share: float) -> "Histograms":
        gaps = other.means - self.means
        within = (1 - share) * self.variances + share * other.variances
        return replace(
            self,
            means=self.means + share * gaps,
            variances=within + share * (1 - share) * gaps * gaps,
            cuts=self.cuts.copy(),
            below=((1 - share) * self.below + share * other.below).astype(np.float32),
            evidence=mixed_evidence(self.evidence, other.evidence, share).astype(np.float32),
        )


def watched_columns(sample: Block, space: Space, most: int) -> Array:
    """All numbers or, if they are too many, those that are most often not 0."""
    if space.numbers <= most:
        return np.arange(space.numbers, dtype=np.int32)
    rows = sample.rows
    uses = (
        np.bincount(rows.indices, minlength=space.width) if is_sparse(rows) else (rows != 0).sum(0)
    )
    return np.sort(np.argsort(-uses[: space.numbers], kind="stable")[:most]).astype(np.int32)


def level_shares(sample: Block, space: Space) -> Array:
    """The share of the weight that has each level, for one category after another."""
    has_level = sample.rows[:, space.numbers :] != 0
    return np.asarray(sample.weights / sample.weights.sum() @ has_level, np.float32)


def evidence_of(weights: Array) -> float:
    """As how many rows of equal weight these count.

    It is below Kish's effective size, as one heavy row in a rare bin must not pass for many.
    """
    shares = weights / weights.sum()
    return float(shares @ shares / (shares**3).sum())


def mixed_evidence(earlier: Array | float, new: Array | float, share: float) -> Array:
    return np.asarray(1 / ((1 - share) ** 2 / earlier + share**2 / new))


def _cuts_of(values: Array) -> Array:
    """Just above some values of each feature, but for the first, which is just below one."""
    ordered, reach = np.sort(values, axis=1), 1 + int(_MOST_FOR_A_TIE * values.shape[1])
    counts = np.ones(ordered.shape, bool)
    counts[:, reach:] = ordered[:, reach:] != ordered[:, :-reach]
    counted, totals = np.flatnonzero(counts), counts.sum(axis=1, keepdims=True)
    starts = np.cumsum(totals, axis=0) - totals
    chosen = ordered.take(counted[starts + (_QUANTILES * totals).astype(int)])
    # Beside a large offset, such as a time's, that rounding would be more than the whole range.
    ranges = chosen[:, -1:] - chosen[:, :1]
    margins = np.minimum(_ROUNDING * np.abs(chosen), np.where(ranges > 0, ranges / 1000, np.inf))
    cuts = chosen + margins
    cuts[:, 0] = np.nextafter(chosen[:, 0] - margins[:, 0], -np.inf)
    return np.asarray(cuts)


def _fullest_bins(histograms: Histograms) -> Array:
    return np.asarray(np.diff(histograms.below, axis=1, prepend=0, append=1).max(axis=1))
