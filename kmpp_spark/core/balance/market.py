"""Prices that nearly meet the limits, by Newton's method on the dual of the transport problem.

The dual is Σ weight · min(distance² + price) − Σ price · limit, where a positive price counts with
the upper limit and a negative one with the lower. It is concave, and at its top it equals the cost
of the cheapest labels within the limits.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kmpp_spark.core.balance.choices import Choices, running_totals
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.balance.weighing import heaviest_by_cluster
from kmpp_spark.core.rows import Array, Matrix, is_sparse, order_by

# Items whose gap is within this share of their cluster's mean gap count as lying on a border.
_BORDER = 0.25
_DAMPING, _GROWTH = 0.3, 0.1
# A cluster is far too full from this share of a mean cluster's weight.
_FLOOD = 0.1
_MOST_GUESSES, _MOST_CG_STEPS = 6, 200
_MOST_HALVINGS = 8
_DENSE_LINKS = 256
# A price below this share of the greatest only parts a tie, and enforces no limit.
_TRACE = 1e-9


@dataclass(frozen=True)
class Market:
    """What the items choose at some prices."""

    choices: Choices
    limits: SizeLimits
    prices: Array
    # Each cluster's weight that no item stands for.
    fixed: Array | float = 0.0
    # Limits by cluster, narrower than the user's where rounding heavy items broke those.
    tightened: tuple[Array, Array] | None = None

    def at(self, prices: Array) -> "Market":
        return replace(self, prices=prices)

    @property
    def aims(self) -> tuple[Array, Array]:
        """The least and the most that prices try to give each cluster."""
        return self.tightened or self.limits.by_cluster(len(self.prices))

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.choices.squared + self.prices.take(self.choices.clusters))

    @cached_property
    def _least(self) -> Array:
        return np.asarray(self.totals.min(axis=0))

    @cached_property
    def _places(self) -> Array:
        """Of each item's pick, in a flattened table of options."""
        places = np.arange(len(self._least))
        moved = np.flatnonzero(self.totals[0] > self._least)
        places[moved] += len(places) * self.totals.take(moved, axis=1).argmin(axis=0)
        return places

    @cached_property
    def labels(self) -> Array:
        return np.asarray(self.choices.clusters.take(self._places))

    @cached_property
    def loads(self) -> Array:
        return self.by_cluster(1.0) + self.fixed

    @cached_property
    def gaps(self) -> Array:
        """How much more each option costs an item than its pick, for which it is infinite."""
        gaps = self.totals - self._least
        np.put(gaps, self._places, np.inf)
        return np.asarray(gaps)

    @property
    def rents(self) -> Array:
        """Each cluster's price times the limit that it enforces."""
        return np.asarray(self.prices * np.where(self.prices <= 0, *self.aims))

    @cached_property
    def dual(self) -> float:
        paid = self.choices.weights @ self._least + (self.fixed * self.prices).sum()
        return float(paid - self.rents.sum())

    @property
    def quotas(self) -> Array:
        return quotas_at(self.prices, self.loads, self.aims)

    @property
    def disorder(self) -> float:
        """The share of the weight by which the loads are off their quotas."""
        return float(np.abs(self.loads - self.quotas).sum() / self.loads.sum())

    @property
    def miss(self) -> float:
        return self.limits.miss(self.loads)

    @property
    def misses(self) -> tuple[float, float]:
        """As those of a `Balance`, with each cluster's heaviest item for its heaviest row."""
        if self.limits.tolerance is None:
            return self.miss, self.miss
        heaviest = heaviest_by_cluster(self.labels, self.choices.weights, len(self.prices))
        return self.limits.miss(self.loads, np.minimum(heaviest, self.limits.tolerance)), self.miss

    def members(self) -> list[Array]:
        """Each cluster's items."""
        counts = np.bincount(self.labels, minlength=len(self.prices))
        return np.split(order_by(self.labels), counts.cumsum()[:-1])

    def by_cluster(self, values: Array | float) -> Array:
        return np.bincount(self.labels, self.choices.weights * values, len(self.prices))


def quotas_at(prices: Array, loads: Array, aims: tuple[Array, Array]) -> Array:
    """The loads that optimal prices imply: a priced cluster lies at one of its limits."""
    least, most = aims
    is_free = np.abs(prices) <= _TRACE * np.abs(prices).max()
    return np.where(is_free, np.clip(loads, least, most), np.where(prices > 0, most, least))


def cleared(market: Market, steps: int, disorder: float = 0.0, is_wary: bool = False) -> Market:
    """Takes from one to `steps` Newton steps on the prices, and stops within that `disorder`.

    Wary steps are damped more. They are slow to move a clump's prices, but do not overshoot.
    """
    damping = _damping(market, is_wary)
    for number in range(steps):
        if market.disorder <= (disorder if number else 0):
            break
        market = _drained(market)
        change = newton_step(market.prices, market.loads, market.aims, _links(market), damping)
        trials = (market.at(market.prices + change / 2**n) for n in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if trial.dual > market.dual), None)
        if better is None:
            break
        market = better
    return market


def _damping(market: Market, is_wary: bool) -> Array:
    """Added to the Hessian's diagonal. It keeps a step near the cluster's usual squared distance.

    Without it, the dual has no maximum where the items' few options cannot meet the limits.
    """
    reaches = market.choices.reaches(len(market.prices), is_wary)
    reaches += _GROWTH * np.abs(market.prices)
    reaches[reaches <= 0] = reaches.max() or 1
    return np.asarray(_DAMPING * market.loads.mean() / reaches)


def _drained(market: Market) -> Market:
    """Raises the price of each far too full cluster just enough for its excess to leave.

    A small change of price can send a whole dense clump to a neighbour. Newton's model does not
    see so sharp a border, but this does, and it never overshoots.
    """
    prices, excess = market.prices, market.loads - market.quotas
    items = np.flatnonzero((excess > _FLOOD * market.loads.mean()).take(market.labels))
    if len(items) == 0:
        return market
    gaps, labels = market.gaps.take(items, axis=1).min(axis=0), market.labels[items]
    order = np.lexsort((gaps, labels))
    gaps, labels = gaps[order], labels[order]
    stays = running_totals(market.choices.weights[items[order]], labels) > excess[labels]
    clusters, firsts = np.unique(labels[stays], return_index=True)
    rises = np.zeros(len(prices))
    rises[clusters] = gaps[stays][firsts] * (1 - 1e-6)
    # A negative price rises only to 0, where the lower limit stops binding.
    return market.at(np.where(prices < 0, np.minimum(prices + rises, 0), prices + rises))


def newton_step(
    prices: Array, loads: Array, aims: tuple[Array, Array], links: Matrix, damping: Array
) -> Array:
    """The change of prices that meets the limits if loads respond linearly to prices."""
    (least, most), k = aims, len(damping)
    # Beside a far outlier the damping is lost in rounding, which would leave a singular system.
    degrees = links @ np.full(k, 1 + 1e-9) + damping
    slopes = (sparse.diags(degrees) if is_sparse(links) else np.diag(degrees)) - links
    change, tried = np.zeros(k), None
    # An active-set method: guess which limit binds each cluster, solve, and guess again.
    for _ in range(_MOST_GUESSES):
        unpriced = loads - slopes @ change + degrees * (prices + change)
        sides = np.sign(unpriced - np.clip(unpriced, least, most))
        if tried is not None and np.array_equal(sides, tried):
            break
        bound, tried = np.flatnonzero(sides), sides
        guess, change = change[bound], np.where(sides == 0, -prices, 0)
        excess = loads - slopes @ change - np.where(sides > 0, most, least)
        if len(bound):
            change[bound] = _solved(slopes[bound][:, bound], excess[bound], guess)
    return change


def _solved(slopes: Matrix, excess: Array, guess: Array) -> Array:
    if not is_sparse(slopes):
        return np.linalg.solve(slopes, excess)
    from scipy.sparse.linalg import cg

    scaling, enough = sparse.diags(1 / slopes.diagonal()), 1e-2 * np.linalg.norm(excess)
    return np.asarray(cg(slopes, excess, guess, maxiter=_MOST_CG_STEPS, M=scaling, atol=enough)[0])


def _links(market: Market) -> Matrix:
    """For each pair of clusters, about how much weight a unit of price moves between them."""
    k, gaps = len(market.prices), market.gaps
    masses = market.by_cluster(1.0)
    widths = _BORDER * market.by_cluster(gaps.min(axis=0)) / np.where(masses > 0, masses, 1)
    widths = np.where(widths > 0, widths, widths.max() or 1).take(market.labels)
    # Each option counts by 1 / (1 + gap / width)². That long tail links even distant clusters.
    density = gaps + widths
    np.divide(widths, density, out=density)
    density *= density
    density *= market.choices.weights / (2 * widths)
    links = _summed(density, market.labels, market.choices.clusters, k)
    return links + links.T


def _summed(terms: Array, sources: Array, targets: Array, k: int) -> Matrix:
    """(k, k) sums of the terms. Dense for few clusters, and else sparse."""
    if k > _DENSE_LINKS and k * k > 4 * terms.size:
        pairs = np.tile(sources, len(terms)), targets.ravel()
        return sparse.coo_array((terms.ravel(), pairs), shape=(k, k)).tocsr()
    # Adding into a table is much quicker than the sorting that a sparse sum takes.
    table = np.bincount((targets + sources * k).ravel(), terms.ravel(), k * k)
    if k <= _DENSE_LINKS:
        return table.reshape(k, k)
    places = np.flatnonzero(table > 0)
    starts = np.searchsorted(places, k * np.arange(k + 1))
    return sparse.csr_array((table[places], places % k, starts), shape=(k, k))
