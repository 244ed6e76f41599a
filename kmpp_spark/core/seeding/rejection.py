"""Exact D^power seeding in a few passes.

A round draws a pool of candidates by their distance D₀ to the centers that the round began with.
The driver accepts a candidate with probability (D/D₀)^power, where D also counts the centers
accepted since. As D ≤ D₀ that is rejection sampling, so each accepted row is an exact draw.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.draws import Draws, Stock, Stocking, deal, pull
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.rows import Array, densify
from kmpp_spark.core.seeding.request import Request

_COMFORTABLE_POOL_BYTES = 8 << 20
_SPARE_DRAWS = 8
# Is given each exact draw as a (1, d) row, and gives the next center once it has decided on one.
Chooser = Callable[[Array], Array | None]


def grow(
    request: Request, power: int, pool: int | None = None, choose: Chooser = lambda row: row
) -> Program[Array]:
    """Adds centers until there are k, or until every row with any weight is a center."""
    shape = request.shape
    pool = pool or pool_size(shape, request.k)
    centers = yield from request.first_centers()
    totals = shape.partition_weights
    for round_number in count():
        if len(centers) >= request.k:
            break
        stream = request.stream.child("round", round_number)
        stocks: list[Stock] = yield Stocking(
            stream.child("stock"),
            shape.space.index(centers),
            power,
            _stock_sizes(shape, totals, pool),
            shape.row_bytes,
        )
        if not stocks:
            break
        random = stream.child("driver").generator()
        candidates = deal(stocks, random.random(pool))
        wanted = request.k - len(centers)
        accepted = _thin(shape.space, candidates, power, wanted, random, choose)
        centers = np.concatenate([centers, accepted])
        totals = np.zeros(len(totals))
        totals[[stock.partition for stock in stocks]] = [stock.total for stock in stocks]
    return centers


def pool_size(shape: Shape, k: int) -> int:
    comfortable = max(4 * k, shape.rows_within(_COMFORTABLE_POOL_BYTES))
    # The stocks add up to three pools, and a few spare draws each.
    return min(max(4096, 32 * k), comfortable, shape.rows_within(shape.result_limit / 5))


def _stock_sizes(shape: Shape, last_totals: Array, pool: int) -> Array:
    """A guess at what each partition will be asked for. A poor one costs a round, no more."""
    weights = shape.partition_weights
    shares = 2 * last_totals / last_totals.sum() + weights / weights.sum()
    spare = min(_SPARE_DRAWS, shape.rows_within(shape.result_limit / 4) // len(weights))
    return np.asarray(np.clip(np.ceil(pool * shares) + spare, 1, pool), np.intp)


def _thin(
    space: Space,
    candidates: Draws,
    power: int,
    wanted: int,
    random: np.random.Generator,
    choose: Chooser,
) -> Array:
    """Goes through the candidates in order, and returns those that it accepts."""
    accepted = np.empty((wanted, space.width))
    found = done = 0
    while done < len(candidates.sequence) and found < wanted:
        batch = candidates.sequence[done : done + min(max(128, found // 4), 2048)]
        done += len(batch)
        rows = candidates.rows[batch]
        # A candidate stays in the running for as long as its pull is above its bar.
        bars = random.random(len(batch)) * candidates.pulls[batch]
        unseen: Array | None = accepted[:found]
        while True:
            if unseen is not None and len(unseen):
                running = pull(space.index(unseen).assign(rows)[1], power) > bars
                rows, bars = rows[np.flatnonzero(running)], bars[running]
            if len(bars) == 0 or found == wanted:
                break
            if (unseen := choose(densify(rows[:1]))) is not None:
                accepted[found] = unseen[0]
                found += 1
            rows, bars = rows[1:], bars[1:]
    return accepted[:found]
