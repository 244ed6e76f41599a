"""How far usual rows lie from their centers.

A row pulls its own center towards it, so the rows of a fit lie nearer than fresh ones will. Their
distances are corrected for that optimism before they are remembered.
"""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.rows import Array

# The shares at which distances are kept: even in the middle, and ever finer towards the far end.
_SHARES = np.concatenate([np.linspace(0, 0.9, 46)[:-1], 1 - np.geomspace(0.1, 1e-5, 33), [1]])
_SHIFTS = 32
_MOST_LEVERAGE = 0.75


def optimism(leverages: Array) -> Array:
    """How many times greater a squared distance would be, were the row left out of its mean.

    A leverage is the row's share of its cluster's weight. A row alone has no such distance.
    """
    return np.asarray((1 - np.minimum(leverages, _MOST_LEVERAGE)) ** -2)


@dataclass(frozen=True)
class Distances:
    """A distribution, by its quantiles."""

    squared: Array
    # Of the weight that lies below each. They end below 1, as a fresh row may lie beyond them all.
    shares: Array

    @classmethod
    def of(cls, squared: Array, weights: Array) -> "Distances":
        order = np.argsort(squared, kind="stable")
        shares = np.cumsum(weights[order]) / (weights.sum() + weights.mean())
        return cls(squared[order], shares)._thinned()

    def share_nearer(self, squared: Array) -> Array:
        """From 0 to 1. It keeps rising beyond the farthest row, so that outliers can be ranked."""
        knots, shares = np.append(0, self.squared), np.append(0, self.shares)
        # From the left, so that rows at an equal distance do not count as nearer.
        upper = np.clip(np.searchsorted(knots, squared), 1, len(knots) - 1)
        low, high = knots[upper - 1], knots[upper]
        with np.errstate(all="ignore"):
            within = shares[upper - 1] + (squared - low) / (high - low) * np.diff(shares)[upper - 1]
            beyond = 1 - (1 - shares[-1]) * knots[-1] / squared
        return np.select([squared <= 0, squared > knots[-1]], [0.0, beyond], within)

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(np.interp(shares, self.shares, self.squared))

    def shifted(self, changes: Array, weights: Array) -> "Distances":
        """After parts of the rows, of these weights, have had their squared distances changed."""
        steps = (np.arange(_SHIFTS) + 0.5) / _SHIFTS
        order = np.argsort(changes, kind="stable")
        shifts = np.interp(steps, np.cumsum(weights[order]) / weights.sum(), changes[order])
        extremes: Array = self.squared[:, None] + [shifts[0], shifts[-1]]
        knots = np.sort(extremes.clip(min=0), axis=None)
        below = [np.interp(knots - shift, self.squared, self.shares, left=0) for shift in shifts]
        return Distances(knots, np.mean(below, axis=0))._thinned()

    def joined(self, squared: Array, weights: Array, share: float) -> "Distances":
        """With these rows as this share of the whole.

        They count as they are. A share kept for rows beyond each small batch would fatten the tail.
        """
        order = np.argsort(squared, kind="stable")
        below = np.append(0, np.cumsum(weights[order]) / weights.sum())
        # Also just past each new distance, where the shares jump.
        knots = np.unique(np.concatenate([self.squared, squared, np.nextafter(squared, np.inf)]))
        new = below[np.searchsorted(squared[order], knots)]
        shares = np.minimum((1 - share) * self.share_nearer(knots) + share * new, _SHARES[-2])
        return Distances(knots, np.maximum.accumulate(shares))._thinned()

    def _thinned(self) -> "Distances":
        shares = np.unique(np.clip(_SHARES, self.shares[0], self.shares[-1]))
        return Distances(self.quantiles(shares), shares)
