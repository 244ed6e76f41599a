"""Ostrovsky et al. (2006, §4.1.2–4.1.3): draw a few times k centers, then delete greedily."""

from dataclasses import replace
from math import ceil, log, sqrt

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.pairwise import Pairwise, smallest
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.rows import Array, sum_by_label
from kmpp_spark.core.seeding.pair import pair_first
from kmpp_spark.core.seeding.request import Request

# The deletion keeps a table of this many centers squared.
MOST_DRAWN = 8192


def drawn_centers(k: int, epsilon: float) -> int:
    rho = sqrt(epsilon)
    if rho >= 0.2:
        raise ParamError(f"`initMode=sample-delete` needs `epsilon` below 0.04, not {epsilon:g}.")
    count = ceil(2 * k / (1 - 5 * rho) + 2 * log(2 / rho) / (1 - 5 * rho) ** 2)
    if count > MOST_DRAWN:
        raise ParamError(
            f"`initMode=sample-delete` would draw {count:,} centers, and the limit is "
            f"{MOST_DRAWN:,}. Lower `k` or `epsilon`."
        )
    return count


def sample_and_delete(request: Request) -> Program[Array]:
    space, count = request.shape.space, drawn_centers(request.k, request.epsilon)
    limits.check_model(min(count, request.shape.rows), space.width)
    drawn = yield from pair_first(replace(request, k=count))
    tally: Tally = yield Tallying(space.index(drawn))
    occupied = tally.weights > 0
    kept = delete_greedily(tally.means(drawn)[occupied], tally.weights[occupied], request.k)
    return np.asarray(space.project(kept))


def delete_greedily(points: Array, masses: Array, k: int) -> Array:
    """Starts with a center on each point. Deletes the cheapest, moves the others, and repeats."""
    count, pairwise = len(points), Pairwise(points)
    centers, alive = points.copy(), np.ones(count, bool)
    table = pairwise.squared_to(centers)
    (first, second), (best, runner_up) = smallest(table.copy(), 2)

    def look_again(changed: Array) -> None:
        rows = np.isin(first, changed) | np.isin(second, changed)
        rows |= table[:, changed].min(axis=1, initial=np.inf) < runner_up
        (first[rows], second[rows]), (best[rows], runner_up[rows]) = smallest(table[rows], 2)

    # Each center is the mean of the points that it had when it last moved.
    owners = first.copy()
    for _ in range(count - k):
        losses = np.bincount(first, masses * (runner_up - best), count)
        leaving = np.where(alive, losses, np.inf).argmin()
        alive[leaving], table[:, leaving] = False, np.inf
        look_again(np.array([leaving]))

        switched = first != owners
        moving = np.intersect1d(np.union1d(first[switched], owners[switched]), first)
        members = np.flatnonzero(np.isin(first, moving))
        cells = np.searchsorted(moving, first[members])
        sums = sum_by_label(points[members], cells, masses[members], len(moving))
        centers[moving] = sums / np.bincount(cells, masses[members], len(moving))[:, None]
        owners = first.copy()
        table[:, moving] = pairwise.squared_to(centers[moving])
        look_again(moving)
    return np.asarray(centers[alive])
