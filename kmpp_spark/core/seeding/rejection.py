"""Exact D^power seeding in a few passes.

A round draws a pool of candidates by their distance D₀ to the centers that the round began with.
The driver accepts a candidate with probability (D/D₀)^power, where D also counts the centers
accepted since. As D ≤ D₀ that is rejection sampling, so each accepted row is an exact draw.
That holds for any D₀ ≥ D, so among many centers D₀ comes from a rough index.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.draws import Stock, Stocking, deal, pull
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.rows import Array, Matrix, densify, squared_norms
from kmpp_spark.core.seeding.request import Request

_COMFORTABLE_POOL_BYTES = 8 << 20
_SPARE_DRAWS = 8
_PROBES = 4
# So many candidates are gone through one by one.
_FEW_ROWS, _FEW_VALUES = 64, 1 << 14
# Is given each exact draw as a (1, d) row, and gives the next center once it has decided on one.
Chooser = Callable[[Array], Array | None]


def grow(
    request: Request, power: int, pool: int | None = None, choose: Chooser = lambda row: row
) -> Program[Array]:
    """Adds centers until there are k, or until every row with any weight is a center."""
    shape = request.shape
    centers = yield from request.first_centers()
    totals = shape.partition_weights
    for round_number in count():
        if len(centers) >= request.k:
            break
        wanted = request.k - len(centers)
        draws = pool or pool_size(shape, wanted if shape.space.has_many(request.k) else request.k)
        stream = request.stream.child("round", round_number)
        stocks: list[Stock] = yield Stocking(
            stream.child("stock"),
            shape.space.index(centers).rough(_PROBES),
            power,
            _stock_sizes(shape, totals, draws),
            shape.row_bytes,
        )
        if not stocks:
            break
        random = stream.child("driver").generator()
        candidates = deal(stocks, random.random(draws))
        # A candidate stays in the running for as long as its pull is above its bar.
        bars = random.random(len(candidates.sequence)) * candidates.ceilings[candidates.sequence]
        running = candidates.pulls[candidates.sequence] > bars
        thinning = _Thinning(shape.space, candidates.rows, power, choose, wanted)
        thinning.go_through(candidates.sequence[running], bars[running])
        centers = np.concatenate([centers, thinning.accepted[: thinning.found]])
        owners = [stock.partition % len(totals) for stock in stocks]
        totals = np.bincount(owners, [stock.total for stock in stocks], len(totals))
        # They may be larger than the model, and would stay through the next pass.
        del stocks, candidates, thinning
    return centers


def pool_size(shape: Shape, k: int) -> int:
    comfortable = max(4 * k, shape.rows_within(_COMFORTABLE_POOL_BYTES))
    # The stocks add up to three pools, and a few spare draws each.
    room = shape.rows_within(shape.result_limit / 5)
    if shape.space.has_many(k):
        # A driver that can hold the centers can hold candidates of half their size.
        room = max(room, shape.rows_within(4 * k * shape.space.width))
    return min(max(4096, 32 * k), comfortable, room)


def _stock_sizes(shape: Shape, last_totals: Array, pool: int) -> Array:
    """A guess at what each partition will be asked for. A poor one costs a round, no more."""
    weights = shape.partition_weights
    shares = 2 * last_totals / last_totals.sum() + weights / weights.sum()
    spare = min(_SPARE_DRAWS, shape.rows_within(shape.result_limit / 4) // len(weights))
    most = min(pool, shape.rows_within(shape.result_limit))
    return np.asarray(np.clip(np.ceil(pool * shares) + spare, 1, most), np.intp)


class _Thinning:
    """Goes through candidates in order, and accepts those that are still above their bars."""

    def __init__(
        self, space: Space, rows: Matrix, power: int, choose: Chooser, wanted: int
    ) -> None:
        self._space, self._rows, self._power, self._choose = space, rows, power, choose
        self.accepted = np.empty((wanted, space.width))
        self.found = 0

    def go_through(self, candidates: Array, bars: Array) -> None:
        """Each half meets the centers from the half before it all at once."""
        few = np.clip(_FEW_VALUES // self._space.width, 1, _FEW_ROWS)
        if len(candidates) <= few:
            self._one_by_one(densify(self._rows[candidates]), bars)
            return
        first, done = self.found, 0
        while done < len(candidates) and self.found < len(self.accepted):
            likely_needed = max(2 * (len(self.accepted) - self.found), done)
            count = min((len(candidates) + 1) // 2, likely_needed)
            some, own = candidates[done : done + count], bars[done : done + count]
            if self.found > first:
                index = self._space.index(self.accepted[first : self.found])
                running = pull(index.assign(self._rows[some])[1], self._power) > own
                some, own = some[running], own[running]
            self.go_through(some, own)
            done += count

    def _one_by_one(self, rows: Array, bars: Array) -> None:
        running = np.ones(len(rows), bool)
        for number in range(len(rows)):
            if self.found == len(self.accepted):
                return
            if running[number] and (center := self._choose(rows[number : number + 1])) is not None:
                self.accepted[self.found] = center[0]
                self.found += 1
                later = slice(number + 1, None)
                squared = squared_norms(rows[later] - center)
                squared[squared <= self._space.resolution] = 0
                running[later] &= pull(squared, self._power) > bars[later]
