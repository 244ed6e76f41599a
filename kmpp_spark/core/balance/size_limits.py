"""The least and the most that a cluster may hold, and how far a clustering keeps to that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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
    # The heaviest row of all, where there is a weight column. No cluster's tolerance is greater.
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

    def by_cluster(self, k: int) -> tuple[Array, Array]:
        return np.full(k, self.least), np.full(k, self.most)

    def beyond(self, loads: Array) -> Array:
        """By how much each cluster is above the most or, if negative, below the least."""
        over, under = self._sides(loads)
        return np.asarray(over - under)

    def _sides(self, loads: Array, allowed: Array | float = 0.0) -> Array:
        """Over and under. On few new rows, the most may be below the least."""
        sides = np.array([loads - self.most, self.least - loads]) - allowed
        return np.where(sides > _ROUNDING * loads, sides, 0)

    def miss(self, loads: Array, allowed: Array | float = 0.0) -> float:
        """All that lies beyond the limits, by more than each cluster is `allowed`."""
        return float(self._sides(loads, allowed).sum())

    def room(self, loads: Array) -> float:
        """By how much the total could change, with the limits still adding up to it."""
        return float(min((self.most - loads).sum(), (loads - self.least).sum()))

    def breach(self, loads: Array) -> str | None:
        """Words on the limits that these clusters pass, if they pass any."""
        if not self.miss(loads):
            return None
        (over, under), clauses = self._sides(loads), []
        for word, limit, amounts in (("more", self.most, over), ("less", self.least, under)):
            if count := np.count_nonzero(amounts):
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

    def within_reach(self, k: int, weights: Array, rest: float = 0.0) -> tuple[Array, "SizeLimits"]:
        """Items' weights, and finite limits at which k clusters can hold those and the `rest`."""
        # An item that overfills a cluster still needs only one, and leaves less for the others.
        full = min(k - 1, int(np.sum(weights >= self.most)))
        weights = np.minimum(weights, self.most)
        total = float(weights.sum() + rest)
        total = round(total) if self.tolerance is None else total
        low, high = (total - full * self.most if full else total) / (k - full), total / k
        if self.tolerance is None:
            low, high = floor(low), ceil(high)
        least = max(0, min(self.least, low))
        return weights, SizeLimits(least, min(max(self.most, high), total), self.tolerance)


@dataclass(frozen=True)
class Balance:
    """How a fit came out under its limits."""

    limits: SizeLimits
    # Each cluster's rows or weight.
    loads: Array
    # Each cluster's heaviest row, or zeros if there is no weight column.
    heaviest: Array
    # The largest set of equal rows that was seen in a cluster beyond the limits, or 0.
    repeats: float = 0.0
    # Whether the search for prices ended for lack of budget.
    is_cut_short: bool = False
    # Of the same fit without limits, as users see costs. It is known when all restarts have ended.
    free_cost: float = 0.0

    def rearranged(self, change: Callable[[Array], Array]) -> "Balance":
        """With that change to each of the figures by cluster."""
        return replace(self, loads=change(self.loads), heaviest=change(self.heaviest))

    @property
    def misses(self) -> tuple[float, float]:
        """The weight that is further off than its cluster's heaviest row, and all that is off."""
        return self.limits.miss(self.loads, self.heaviest), self.limits.miss(self.loads)

    @property
    def is_met(self) -> bool:
        return not self.misses[0]

    @property
    def warning(self) -> str | None:
        if not (breach := self.limits.breach(self.loads)):
            return None
        verdict = "met only to within each cluster's heaviest row" if self.is_met else "not met"
        return " ".join([f"The limits on sizes are {verdict}: {breach}.", *self._causes()])

    def _causes(self) -> Iterator[str]:
        if self.is_met:
            yield "A row's weight is never divided between clusters."
            return
        if self.is_cut_short:
            yield "The search for prices used up its budget of work, which `searchEffort` raises."
        if self.repeats:
            yield (
                "Equal rows always share a cluster, and one set of them there has "
                f"{self.limits.amount(self.repeats)}. A feature that tells them apart would help."
            )
        elif not self.is_cut_short:
            yield "The fit found no prices that meet them. Rows that are equal or tie never part."
        yield "Wider limits are easier to meet."
