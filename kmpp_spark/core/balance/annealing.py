"""First prices for centers that stay in place, by annealing an entropic transport on a sample.

Such prices may have to push a dense clump's rows to far clusters, past many near ones. A few
options a row do not show those, so here each row is shared among all clusters, by a softmax. Its
temperature falls from the scale of the whole data to that of a cluster.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.choices import distinct, thinned
from kmpp_spark.core.balance.market import newton_step, quotas_at
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.hashing import keys_of
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.rows import Array, Block, order_by

_ITEMS_A_CLUSTER, _MOST_CELLS = 10, 1 << 23
_COOLING, _MOST_COOLINGS = 2, 60
_MOST_STEPS, _MOST_HALVINGS = 8, 6
# A temperature is done when no load is further off its quota than this share of the mean.
_CLOSE = 0.1
# Cooling ends when this share of the weight lies in its row's best cluster.
_FROZEN = 0.7
# A step changes a price by at most the temperature over the first. The second keeps it regular.
_DAMPING, _LEAST_DAMPING = 0.2, 1e-3
# Smaller shares would be subnormal in a float32 product, which is slow.
_LEAST_EXPONENT = -30
# In units of a budget: a cell of the softmax, and a multiply-add of a step.
_A_CELL, _A_PRODUCT = 5, 0.02
_USUAL_STEPS = 25


def annealed(sample: Block, centers: Array, limits: SizeLimits, budget: Budget) -> Array:
    """The prices, or zeros if there are too many clusters for the budget."""
    k = len(centers)
    firsts, weights = distinct(keys_of(sample.rows), sample.weights)
    weights, limits = limits.within_reach(k, weights)
    # Taken cluster by cluster, the items that are kept give each clump its true weight.
    order = order_by(CenterIndex(centers).labels(sample.rows[firsts]))
    kept, weights = thinned(weights[order], min(_ITEMS_A_CLUSTER * k, _MOST_CELLS // k))
    step_work = _A_PRODUCT * k * k * (len(kept) + 8 * k)
    if _USUAL_STEPS * (step_work + 2 * _A_CELL * len(kept) * k) > budget.left:
        return np.zeros(k)
    squared = Pairwise(sample.rows[firsts[order[kept]]]).squared_to(centers)
    hottest = float(np.average(squared, axis=0, weights=weights).max()) or 1.0
    blend = _Blend(squared, weights, limits, np.zeros(k), hottest, budget)
    warmer = blend.prices
    for _ in range(_MOST_COOLINGS):
        # Prices are about linear in the temperature, up to where a limit stops binding.
        guess = blend.prices + (blend.prices - warmer) / _COOLING
        guess, warmer = np.where(guess * blend.prices > 0, guess, 0), blend.prices
        blend = replace(blend, prices=guess, temperature=blend.temperature / _COOLING)
        for _ in range(_MOST_STEPS):
            budget.spend(step_work)
            blend, before = blend.improved(), blend
            if blend is before or blend.is_close or budget.is_spent:
                break
        if blend.is_frozen or budget.is_spent:
            break
    return blend.prices


@dataclass(frozen=True)
class _Blend:
    """How the items are shared out at some prices and a temperature."""

    # (items, k)
    squared: Array
    weights: Array
    limits: SizeLimits
    prices: Array
    temperature: float
    budget: Budget

    @cached_property
    def _softmax(self) -> tuple[Array, Array]:
        """Each item's shares, and its soft minimum of distance² + price."""
        self.budget.spend(_A_CELL * self.squared.size)
        gaps = self.squared + self.prices
        least = gaps.min(axis=1)
        gaps -= least[:, None]
        gaps /= -self.temperature
        shares = np.exp(np.maximum(gaps, _LEAST_EXPONENT, out=gaps), dtype=np.float32)
        sums = shares.sum(axis=1, dtype=np.float64)
        shares /= sums[:, None].astype(np.float32)
        return shares, least - self.temperature * np.log(sums)

    @cached_property
    def _parts(self) -> Array:
        """The weights as shares of all, which float32 can hold whatever their unit."""
        return np.asarray(self.weights / self.weights.sum(), np.float32)

    @cached_property
    def _loads(self) -> Array:
        return np.asarray(self.weights.sum() * (self._parts @ self._softmax[0]).astype(np.float64))

    @property
    def _aims(self) -> tuple[Array, Array]:
        return self.limits.by_cluster(len(self.prices))

    @cached_property
    def _off(self) -> Array:
        return np.asarray(np.abs(self._loads - quotas_at(self.prices, self._loads, self._aims)))

    @cached_property
    def _dual(self) -> float:
        rents = self.prices @ np.where(self.prices <= 0, *self._aims)
        return float(self.weights @ self._softmax[1] - rents)

    @property
    def is_close(self) -> bool:
        return bool(self._off.max() <= _CLOSE * self._loads.mean())

    @property
    def is_frozen(self) -> bool:
        return bool(self._parts @ self._softmax[0].max(axis=1) >= _FROZEN)

    def improved(self) -> "_Blend":
        """After a Newton step, or itself if that does not raise the dual."""
        scaled = self._softmax[0] * np.sqrt(self._parts)[:, None]
        links = np.asarray(scaled.T @ scaled, np.float64) * self.weights.sum()
        np.fill_diagonal(links, 0)
        damping = _DAMPING * self._off + _LEAST_DAMPING * self._loads.mean()
        slopes = links / self.temperature, damping / self.temperature
        # Guesses that a lower limit of 0 binds would lead the step in circles.
        least, most = self._aims
        aims = np.where(least > 0, least, -np.inf), most
        change = newton_step(self.prices, self._loads, aims, *slopes)
        trials = (replace(self, prices=self.prices + change / 2**n) for n in range(_MOST_HALVINGS))
        return next((trial for trial in trials if trial._dual > self._dual), self)
