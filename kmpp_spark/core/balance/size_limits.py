"""The least and the most that a cluster may hold, and how far a clustering keeps to that."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

import numpy as np

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.rows import Array
from kmpp_spark.core.settings import Settings

# Sums of weights differ by this share with the order of their terms.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class SizeLimits:
    """In rows or, with a weight column, in weight. `most` is infinite if it is not set."""

    least: float
    most: float
    # The heaviest row, where there is a weight column. A limit holds to within that.
    tolerance: float | None = None

    @classmethod
    def of(
        cls, settings: Settings, k: int, total: float, heaviest: float | None
    ) -> "SizeLimits | None":
        if not settings.size_options:
            return None
        least, most = settings.min_cluster_size or 0.0, settings.max_cluster_size
        most = np.inf if most is None else most
        if settings.max_imbalance is not None:
            # As it was written: in floating point, 1.1 × 100 / 10 is above 11.
            cap = Fraction(str(settings.max_imbalance)) * Fraction(total) / k
            most = min(most, float(ceil(cap) if heaviest is None else cap))
        if heaviest is None:
            least, most = ceil(least), floor(most) if most < np.inf else most
        return cls(float(least), float(most), heaviest)

    def check(self, k: int, total: float) -> None:
        """Refuses limits that cannot add up to the total."""
        there = f"there are {self.amount(total)}"
        if self.tolerance is not None:
            there = f"the rows have {self.amount(total)}"
        if k * self.most < total * (1 - _ROUNDING):
            raise ParamError(
                f"{k:,} clusters of at most {self.amount(self.most)} hold "
                f"{self.amount(k * self.most)}, but {there}. Raise `maxClusterSize` or `k`."
            )
        if k * self.least > total * (1 + _ROUNDING):
            raise ParamError(
                f"{k:,} clusters of at least {self.amount(self.least)} need "
                f"{self.amount(k * self.least)}, but {there}. Lower `minClusterSize` or `k`."
            )

    def amount(self, size: float) -> str:
        if self.tolerance is None:
            return f"{size:,.0f} row{'' if size == 1 else 's'}"
        return f"a weight of {size:,.10g}"

    def beyond(self, loads: Array) -> Array:
        """By how much each cluster is above the most or, if negative, below the least."""
        over, under = self._sides(loads)
        return np.asarray(over - under)

    def _sides(self, loads: Array) -> Array:
        """Over and under. On few new rows, the most may be below the least."""
        return np.maximum([loads - self.most, self.least - loads], 0)

    def miss(self, loads: Array) -> float:
        """All that lies beyond the limits and their tolerance. 0 means that they are met."""
        allowed = (self.tolerance or 0) + _ROUNDING * loads
        return float(np.maximum(self._sides(loads) - allowed, 0).sum())

    def breach(self, loads: Array) -> str | None:
        """Words on the limits that these clusters pass, if they pass any."""
        if not self.miss(loads):
            return None
        (over, under), clauses = self._sides(loads), []
        for word, limit, amounts in (("more", self.most, over), ("less", self.least, under)):
            if count := np.count_nonzero(amounts > (self.tolerance or 0)):
                worst = int(amounts.argmax())
                clauses.append(
                    f"{count:,} of the {len(loads):,} clusters {'holds' if count == 1 else 'hold'} "
                    f"{word} than {self.amount(limit)}, by up to {self.amount(amounts[worst])} "
                    f"(cluster {worst})"
                )
        return ", and ".join(clauses)

    def with_headroom(self, mean: float, share: float) -> "SizeLimits":
        """With an upper limit that is lower by this share of the mean, but stays above it."""
        most = max(self.most - share * mean, mean + (self.most - mean) / 5)
        return SizeLimits(self.least, most, self.tolerance)

    def within_reach(self, k: int, total: float) -> "SizeLimits":
        """Finite limits, widened as far as k clusters need to hold the total."""
        total = round(total) if self.tolerance is None else total
        mean = total / k
        low, high = (floor(mean), ceil(mean)) if self.tolerance is None else (mean, mean)
        return SizeLimits(min(self.least, low), min(max(self.most, high), total), self.tolerance)


@dataclass(frozen=True)
class Balance:
    """How a fit came out under its limits."""

    limits: SizeLimits
    # Each cluster's rows or weight.
    loads: Array
    # Of the same fit without limits, as users see costs.
    free_cost: float

    @property
    def warning(self) -> str | None:
        breach = self.limits.breach(self.loads)
        return breach and (
            f"The limits on sizes are not met: {breach}. The fit found no prices that meet them. "
            "The usual cause is that equal rows always share a cluster, and so do rows that tie. "
            "Widen the limits, or add a feature that tells such rows apart."
        )
