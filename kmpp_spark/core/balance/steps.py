"""Lloyd steps at prices, on all rows, and then the passes that make the limits hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.choices import Choices
from kmpp_spark.core.balance.choosing import OPTION_BYTES, Choosing
from kmpp_spark.core.balance.eviction import evicted
from kmpp_spark.core.balance.market import Market, cleared
from kmpp_spark.core.balance.menu import USUAL_OPTIONS, Menu
from kmpp_spark.core.balance.size_limits import Balance, SizeLimits
from kmpp_spark.core.balance.transport import Plan, settled
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.tally import Tally
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.empty_clusters import refill
from kmpp_spark.core.refinement.lloyd import Position, Solution, move_to_means
from kmpp_spark.core.rows import Array, squared_norms

_LEAST_ITEMS, _ITEMS_A_CLUSTER = 1 << 15, 128
_MOST_OPTIONS = 128
# Items to move, times clusters. Above it, a plan skips the flow if Newton's steps make progress.
_LONG_SEARCH = 3e6
_NEWTON_STEPS = 4
# Each change of prices moves the means again, so steps end at this many times the tolerance, or at
# the square of that after a step that took several passes.
_SLACK = 10
# Where new prices relabel a share of the weight, savings below this times that share are noise.
_BLUR = 0.035
# The fit has converged only if new prices relabel less than the first share of all weight. A center
# stays in place while they change its load by more than the second.
_CALM, _UNSETTLED = 0.1, 0.3
# From this disorder on, passes seek prices before any center moves, while they make such progress.
_FAR, _PROGRESS, _MOST_APPROACHES = 0.2, 0.8, 6
# A plan from a sample of the rows leaves about this share of the weight that was beyond the limits.
_PLAN_ERROR = 0.15
# Passes that fail to cut the miss by a third, before the best so far is taken. With many
# repeated rows, 8 would leave one fit in forty a few rows over.
_PATIENCE_ON_EXECUTORS, _PATIENCE_ON_DRIVER = 16, 30
# A plan that takes more than this share of the budget may lack options, so a pass checks it first.
_PLAN_SHARE = 0.5
# In units of a budget: to measure an option, and take Newton steps on it.
_AN_OPTION = 150
_LENIENT_PASSES, _TRIES_WITHIN_A_ROW = 4, 2
# How far a center is moved at random to break a tie, in cluster radii: the first try and the last.
_NUDGES = (0.01, 0.3)


Outcome = tuple[Solution, Balance]


@dataclass(frozen=True)
class _Measured:
    centers: Array
    tally: Tally
    market: Market
    balance: Balance

    @cached_property
    def near(self) -> Market:
        """At prices that nearly meet the limits, as far as the items show."""
        return cleared(self.market, _NEWTON_STEPS)

    def aiming_as(self, other: Market) -> "_Measured":
        return replace(self, market=replace(self.market, tightened=other.tightened))

    @property
    def is_sample(self) -> bool:
        return bool(np.any(self.market.fixed))

    def plan(self, budget: Budget) -> Plan:
        near, nobody = self.near, np.zeros(0, np.intp)
        budget.spend(_AN_OPTION * near.choices.squared.size)
        if near.disorder > (long := _LONG_SEARCH / near.choices.weights.size / near.prices.size):
            near = cleared(near, 2 * _NEWTON_STEPS)
            if near.disorder > long and near.miss < _PROGRESS * self.market.miss:
                return Plan(near, nobody, nobody)
        # Newton's steps may stray from prices that were all but right.
        near = min(near, self.market, key=lambda market: market.disorder)
        return settled(near, budget, _PLAN_ERROR * self.market.miss * self.is_sample)

    def evictions(self, budget: Budget) -> Plan:
        market, nobody = evicted(self.market, budget), np.zeros(0, np.intp)
        return Plan(market, nobody, nobody, calls_for_evictions=market.miss < self.market.miss)


@dataclass(frozen=True)
class LimitedSteps:
    shape: Shape
    limits: SizeLimits
    max_steps: int
    tol: float
    stream: Stream
    is_on_driver: bool
    effort: float
    # Gives new prices for these centers, or zeros if it cannot.
    anneal: Callable[[Array], Program[Array]]

    def run(self, position: Position, on_step: Callable[[Position], None]) -> Program[Outcome]:
        calm, converged = None, False
        while True:
            assert position.prices is not None
            found = yield from self._measure(position.centers, position.prices)
            if was_far := found.market.disorder >= _FAR:
                if calm and not self.is_on_driver:
                    # New prices would take several passes, so the last settled step is final.
                    found, costs = calm, position.costs[:-1]
                    break
                found = yield from self._approach(found, self._budget(found, len(position.costs)))
            calm = None if was_far else found
            market, costs, cost = found.near, position.costs, found.tally.cost
            moved, saving = move_to_means(self.shape.space, found.centers, found.tally)
            stir = np.abs(market.loads - found.market.loads)
            change = min([saving, *(abs(before - cost) for before in costs[-1:])])
            is_calm = bool(stir.sum() <= _CALM * self.shape.weight)
            blur = _BLUR * stir.sum() / self.shape.weight
            least = float(_SLACK ** (1 + was_far) * self.tol + blur) * cost
            empty = (found.tally.weights == 0) & (market.loads == 0) & (cost > 0)
            converged = is_calm and change <= least and not empty.any()
            if len(costs) >= self.max_steps or (converged and costs):
                break
            is_unsettled = stir > _UNSETTLED * market.loads
            moved[is_unsettled] = found.centers[is_unsettled]
            # The move brings the center nearer to its rows, and the price makes up for that.
            prices = market.prices + squared_norms(moved - found.centers)
            if empty.any():
                moved = yield from refill(self.shape.space.index(moved[~empty]), moved, empty)
                prices[empty] = min(0, prices.min())
            position = replace(position, centers=moved, costs=(*costs, cost), prices=prices)
            on_step(position)
        best = yield from self._enforce(found, budget := self._budget(found))
        tally, costs = replace(best.tally, sums=None), (*costs, best.tally.cost)
        solution = Solution(
            best.centers, tally, costs, converged, None, best.market.prices, position.free_cost
        )
        # The market leaves out what no prices can mend: the excess of an item that is too heavy.
        is_cut_short = budget.is_spent and best.market.miss > 0
        return solution, replace(best.balance, is_cut_short=is_cut_short)

    def _budget(self, found: _Measured, steps: int = 0) -> Budget:
        items, k = len(found.market.choices.weights), len(found.centers)
        return Budget.of(self.shape.rows, items, k, self.effort, steps)

    def _approach(self, found: _Measured, budget: Budget) -> Program[_Measured]:
        """Changes only the prices, as means are misleading while sizes are far from the limits."""
        # Only a long list of options is safe to plan so large a change on.
        centers = found.centers
        found = yield from self._measure(centers, found.market.prices, is_wide=True)
        for _ in range(_MOST_APPROACHES):
            plan = found.plan(budget)
            found = yield from self._measure(centers, plan.market.prices, True, plan.wanting)
            if (
                found.market.miss <= plan.market.miss
                or found.market.disorder < _FAR
                or budget.is_spent
            ):
                break
        return found

    def _enforce(self, found: _Measured, budget: Budget) -> Program[_Measured]:
        """Changes the prices alone, until a pass shows what they were meant to do."""
        patience = _PATIENCE_ON_DRIVER if self.is_on_driver else _PATIENCE_ON_EXECUTORS
        best, random, is_wide = found, self.stream.generator(), False
        nudges, surprise = np.geomspace(*_NUDGES[::-1], patience), _off(found.market, found.near)
        a_plan, is_evicting = _PLAN_SHARE * budget.left, False
        # Not with weights: to fill each cluster's last fraction of a row can multiply the cost.
        may_anneal = self.max_steps > 0 and self.limits.tolerance is None
        while patience > 0 and not budget.is_spent:
            # A new transport would undo the evictions so far, so they go on while they help.
            plan = found.evictions(budget) if is_evicting else found.plan(budget.part(a_plan))
            was_evicting, is_evicting = is_evicting, plan.calls_for_evictions
            # Evictions raise prices far, past what a few options show.
            is_wide = is_wide or is_evicting
            centers, before = found.centers, found.market.miss
            if may_anneal and plan.is_cut_short and len(plan.wanting):
                # Rows must go to far clusters, and shortest paths take them there one at a time.
                may_anneal = False
                if (prices := (yield from self.anneal(centers))).any():
                    found = yield from self._measure(centers, prices, is_wide)
                    continue
            # No prices help, as equal or tied rows lie on a border. Nudged centers move the border.
            is_stuck = plan.market.miss >= before > 0 and not (len(plan.wanting) or is_evicting)
            # It is not worth a nudge if a far greater miss, of rows that cannot part, must stay.
            if is_stuck and (self.max_steps == 0 or before < _PLAN_ERROR * self._rank(found)[0]):
                break
            if is_stuck:
                centers = self._nudged(best, plan, nudges[patience - 1], random)
            wanting = random.permutation(plan.wanting)
            found = yield from self._measure(
                centers, plan.market.prices, is_wide, wanting, surprise
            )
            if not is_stuck:
                surprise = (surprise + _off(found.market, plan.market)) / 2
                # Keep the plan's tightened limits, or the next plan would repeat its error.
                found = found.aiming_as(plan.market)
            patience -= self._setback(found, best, len(nudges))
            best = min(found, best, key=self._rank)
            # If all rows were items and the loads are as planned, the labels are also optimal.
            as_planned = np.allclose(found.market.loads, plan.market.loads, rtol=1e-9, atol=0)
            if not found.market.miss and (as_planned or found.is_sample or was_evicting):
                break
            # Weights may not add up to limits so tight, and a row's fraction is not worth a search.
            has_room = self.limits.room(best.tally.weights) >= best.balance.misses[1]
            if (
                best.balance.is_met
                and best.balance.misses[1]
                and (plan.is_cut_short or not has_room)
            ):
                break
            # Sampling error alone may keep the miss from falling, so allow that a few times.
            is_lenient = found.is_sample and patience > _PATIENCE_ON_EXECUTORS - _LENIENT_PASSES
            bar = 2 * before if is_lenient else (before + plan.market.miss) / 2
            if (found.market.miss > bar or len(wanting)) and not (is_wide or is_stuck):
                # Rows took options that the plan did not know of.
                is_wide = True
                found = yield from self._measure(
                    best.centers, best.market.prices, True, wanting, surprise
                )
                found = found.aiming_as(best.market)
        return best

    def _rank(self, found: _Measured) -> tuple[float, ...]:
        return *found.balance.misses, found.tally.cost

    def _setback(self, found: _Measured, best: _Measured, patience: int) -> int:
        """How much patience a pass uses up. The last fractions of a row are worth few passes."""
        (far, off), (least_far, least_off) = found.balance.misses, best.balance.misses
        if least_far or not least_off:
            return 0 if far < 2 / 3 * least_far else 1
        return 0 if not far and off < 2 / 3 * least_off else patience // _TRIES_WITHIN_A_ROW

    def _nudged(
        self, found: _Measured, plan: Plan, size: float, random: np.random.Generator
    ) -> Array:
        centers, tally = found.centers.copy(), found.tally
        missing = np.union1d(
            plan.torn, np.flatnonzero(plan.market.limits.beyond(plan.market.loads))
        )
        missing = missing[tally.weights[missing] > 0]
        shifts = random.standard_normal((len(missing), centers.shape[1]))
        if self.shape.space.sparse:
            shifts *= centers[missing] != 0
        lengths = np.linalg.norm(shifts, axis=1)
        radii = np.sqrt(tally.costs[missing] / tally.weights[missing])
        reach = size * radii / np.where(lengths > 0, lengths, 1)
        centers[missing] = self.shape.space.project(centers[missing] + reach[:, None] * shifts)
        return centers

    def _measure(
        self,
        centers: Array,
        prices: Array,
        is_wide: bool = False,
        wanting: Array | None = None,
        surprise: Array | float = 0.0,
    ) -> Program[_Measured]:
        """Up to half of the items go to clusters by `surprise`: how wrong their plans were."""
        k, shape = len(centers), self.shape
        size = shape.rows if self.is_on_driver else max(_LEAST_ITEMS, _ITEMS_A_CLUSTER * k)
        room = shape.result_limit // (2 * OPTION_BYTES)
        options = min(k + 1, _MOST_OPTIONS, room // min(size, shape.rows)) if is_wide else 0
        menu = Menu.of(shape.space.index(centers, prices), max(options, USUAL_OPTIONS), wanting)
        size = min(size, room // menu.options)
        tally, choices, heaviest = yield Choosing(menu, size, shape.rows, np.ones(k) + surprise)
        fixed = tally.weights - np.bincount(choices.clusters[0], choices.weights, k)
        fixed[np.abs(fixed) < 1e-9 * tally.weights] = 0
        repeats = 0.0 if fixed.any() else self._repeats(choices, tally, heaviest)
        balance = Balance(self.limits, tally.weights, heaviest, repeats)
        weights, limits = self.limits.within_reach(k, choices.weights, fixed.sum())
        market = Market(replace(choices, weights=weights), limits, prices, fixed)
        return _Measured(centers, tally, market, balance)

    def _repeats(self, choices: Choices, tally: Tally, heaviest: Array) -> float:
        """The heaviest item of several rows in a cluster that is beyond the limits, or 0."""
        labels, weights = choices.clusters[0], choices.weights
        one_row = 1 if self.limits.tolerance is None else heaviest[labels]
        is_beyond = np.abs(self.limits.beyond(tally.weights)) > heaviest
        return float(weights[is_beyond[labels] & (weights > one_row)].max(initial=0))


def _off(one: Market, other: Market) -> Array:
    """How far each cluster's loads lie apart, over the mean of that."""
    gaps = np.abs(one.loads - other.loads)
    return np.asarray(gaps / (gaps.mean() or 1))
