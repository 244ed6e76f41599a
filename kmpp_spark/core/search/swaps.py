"""The search for k-median: swaps of a center for a row (after Lattanzi and Sohler), then steps."""

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.passes.dataset import InMemory, execute
from kmpp_spark.core.randomness import Stream, pick
from kmpp_spark.core.refinement.lloyd import Position, lloyd
from kmpp_spark.core.refinement.medians import MedianSteps
from kmpp_spark.core.rows import Array, Block, densify
from kmpp_spark.core.search.cells import Cells
from kmpp_spark.core.search.points import Points
from kmpp_spark.core.threads import all_cores

_TRIALS_A_CENTER = 10
_LEAST_TRIALS = 100
_BUDGET = 3e11
_FINE_TOL = 1e-14


def improve_medians(
    sample: Block, seeds: Array, stream: Stream, toll: float = 0, effort: float = 1
) -> Array:
    """Centers whose sum of distances on the sample is no more than that of `seeds`.

    A swap must save `toll` times the mean cost of a cluster.
    """
    data, centers = InMemory([sample], Space(sample.width, objective="k-median")), seeds
    steps = int(
        np.clip(effort * _BUDGET / (100 * sample.rows.size * (1 + len(seeds) / 50)), 10, 400)
    )
    for round_number, share in enumerate((0.1, 1)):
        centers = _swap(sample, centers, toll, effort, stream.child(round_number).generator())
        start, most = Position(centers), int(share * steps)
        centers = execute(lloyd(MedianSteps(data.shape), start, most, _FINE_TOL), data).centers
    return centers


def _swap(
    sample: Block, centers: Array, toll: float, effort: float, random: np.random.Generator
) -> Array:
    k, centers = len(centers), centers.copy()
    sample = sample.take(np.flatnonzero(sample.weights))
    with all_cores() as threads:
        points = Points(sample, centers, False, threads)
        cells, weights = Cells(points, points.enter(centers), spare=0), points.weights
        for _ in range(int(effort * max(_LEAST_TRIALS, _TRIALS_A_CENTER * k))):
            first = np.sqrt(cells.first_squared)
            if not first.any() or points.work > effort * _BUDGET:
                break
            drawn = pick(weights * first, random.random(1))
            row = densify(points.rows[drawn])
            found = points.kernel(row, rows=len(weights)).nearest(points.rows, exact=0)
            offered = np.sqrt(found.squared[0])
            with_it = np.minimum(offered, first)
            without_own = np.minimum(offered, np.sqrt(cells.second_squared))
            losses = np.bincount(cells.first, weights * (without_own - with_it), k)
            points.spend(values=8 * len(weights))
            if weights @ with_it + losses.min() < (1 - max(1e-6, toll / k)) * (weights @ first):
                cells.place(np.array([losses.argmin()]), row)
                centers[losses.argmin()] = densify(sample.rows[drawn])[0]
    return centers
