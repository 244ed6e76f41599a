"""Fits a range of k with shared passes, scores each, and recommends one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.choosing_k import scores
from kmpp_spark.core.choosing_k.gap_statistic import noise_ratio
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.core.fitting.fit import Fit, drawing_for_history, numbered
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, gather, works_in_groups
from kmpp_spark.core.passes.dataset import Dataset, Shape, execute_together
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.sample import collect, draw_by_weight
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.lloyd import Position, Solution
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.search.breathing import Terms, improve
from kmpp_spark.core.settings import Settings

MOST_VALUES = 500
SILHOUETTE_ROWS = 5000
# How many times better than noise a natural k must score. Noise itself gives 1, give or take 0.1.
NATURAL_CONTRAST = 1.3
_SHARE_OF_A_FIT = 0.12


@dataclass(frozen=True)
class Score:
    """None stands where a score is not defined."""

    k: int
    cost: float
    silhouette: float | None
    calinski_harabasz: float | None
    davies_bouldin: float | None
    separation: float | None


@dataclass(frozen=True)
class Sweep:
    fits: dict[int, Fit]
    scores: list[Score]
    silhouette_rows: int
    recommended_k: int
    natural: bool
    reason: str


def check_sweep(settings: Settings, ks: Sequence[int]) -> list[int]:
    """The values in order, each once."""
    if len(ks) > MOST_VALUES:
        raise ParamError(f"A sweep takes at most {MOST_VALUES} values of `k`, not {len(ks):,}.")
    if not all(isinstance(k, int | np.integer) for k in ks) or len(set(ks)) < 2:
        raise ParamError("A sweep needs at least two whole numbers for `k`, such as 2 to 12.")
    if settings.objective != "k-means":
        raise ParamError("A sweep's scores measure squared distances. Use `objective=k-means`.")
    if settings.size_options:
        raise ParamError(
            f"A sweep does not go with {settings.size_options[0]}. Choose `k` without limits, and "
            "then fit with them."
        )
    return [replace(settings, k=int(k)).k for k in sorted(set(ks))]


def sweep(
    data: Dataset,
    settings: Settings,
    ks: Sequence[int],
    start: Start | None = None,
    observer: Observer | None = None,
) -> Sweep:
    space, observer, ks = data.shape.space, observer or Observer(), check_sweep(settings, ks)
    # The separation needs the cost at k − 1, and Calinski–Harabasz that at 1.
    needed = sorted({1, *ks, *(k - 1 for k in ks if k > 1)})
    centers = sum(min(k, data.shape.rows) for k in needed)
    limits.check_model(centers, space.width)
    limits.check_message(min(ks[-1], centers), space.width, data.shape.message_limit)
    settings = replace(settings, k=ks[-1])
    data, held = gather(data, settings)
    data = drawing_for_history(data, settings)
    start = (start or Start()).embedded(space) if held is None else Start()
    solutions = _solve(
        Run(data.shape, settings, start, held, observer, _SHARE_OF_A_FIT), needed, data
    )

    observer.phase("score")
    # Past the number of distinct rows, every k gives the same clusters.
    reached = [k for k in ks if len(solutions[k].centers) == k]
    if not any(np.count_nonzero(solutions[k].tally.weights) > 1 for k in reached):
        raise DataError(f"The data has too few distinct rows for {max(2, ks[0])} clusters.")
    stream = Stream(settings.seed).child("sweep")
    scatters = [_scatter(data.shape, solutions[k]) for k in (1, *reached)]
    programs: list[Program[Any]] = [_silhouette_sample(data.shape, stream), *scatters]
    sample, (total, _, counts), *measured = execute_together(programs, data)
    # Rows of no weight are not there, as far as any score goes.
    rows = int(counts.sum())
    fits = {k: numbered(space, solutions[k], Start(), data.rider_result()) for k in reached}
    labels = [space.index(solutions[k].centers).labels(sample.rows) for k in reached]
    found = [
        Score(
            k,
            fits[k].cost,
            silhouette,
            scores.calinski_harabasz(within, total, k, rows),
            davies_bouldin,
            _separation(solutions[k], solutions.get(k - 1)),
        )
        for k, silhouette, (within, davies_bouldin, _) in zip(
            reached, scores.silhouettes(sample, labels, space.spherical), measured, strict=True
        )
    ]
    best = max((score for score in found if score.k > 1), key=lambda s: _merit(s, rows))
    within = measured[reached.index(best.k)][0]
    ratio = (total - within) / within if within > 0 else inf
    contrast = ratio / noise_ratio(sample, best.k, stream.child("noise"))
    return Sweep(fits, found, len(sample), best.k, *_verdict(best.k, contrast, ks))


def _solve(run: Run, ks: list[int], data: Dataset) -> dict[int, Solution]:
    settings = run.settings
    runs = {k: replace(run, settings=replace(settings, k=k)) for k in ks}
    restarts = range(settings.restarts)
    shared = []
    if settings.searches and settings.init_mode == "k-means++" and run.held is None:
        shared = [k for k in ks if not works_in_groups(run.shape, runs[k].settings)]
    programs = []
    if shared:
        # The first k of a k-means++ draw are a draw for k, and one sample serves every search.
        largest = runs[shared[-1]]
        run.observer.phase("seed")
        seeds = execute_together([largest.seed(n) for n in restarts], data)
        run.observer.phase("search")
        drawn = execute_together([largest.sample(n, seeds[n]) for n in restarts], data)
        programs = [
            _finish(runs[k], n, drawn[n][0], seeds[n][:k]) for k in shared for n in restarts
        ]
    programs += [runs[k].program(n) for k in ks[len(shared) :] for n in restarts]
    # Rows on the driver have no passes to share, and a waiting program may hold a copy of them.
    groups = [programs] if run.held is None else [[program] for program in programs]
    solved = (solution for group in groups for solution in execute_together(group, data))
    return {k: min((next(solved) for _ in restarts), key=lambda s: s.tally.cost) for k in ks}


def _finish(run: Run, restart: int, sample: Block, centers: Array) -> Program[Solution]:
    space, effort = run.shape.space, run.settings.search_effort
    if len(centers) > 1:
        stream = Stream(run.settings.seed).child("sweep", restart, len(centers))
        terms = Terms(space.spherical, stream, 0, effort, run.share)
        centers = space.project(improve(sample, centers, terms))
    return run.refine(restart, Position(centers), None)


def _silhouette_sample(shape: Shape, stream: Stream) -> Program[Block]:
    size = min(SILHOUETTE_ROWS, shape.rows_within(shape.result_limit / 2))
    if shape.rows > size:
        return (yield from draw_by_weight(shape, size, stream.child("silhouette")))
    rows = yield from collect(shape)
    return rows.take(np.flatnonzero(rows.weights))


def _scatter(shape: Shape, solution: Solution) -> Program[tuple[float, float | None, Array]]:
    """The scatter within the clusters, their Davies–Bouldin score, and their rows of any weight."""
    index = shape.space.index
    means = solution.centers if solution.means is None else solution.means
    lengths, squares, counts = yield scores.Scattering(index(solution.centers), index(means))
    occupied = solution.tally.weights > 0
    radii = lengths[occupied] / solution.tally.weights[occupied]
    return float(squares.sum()), scores.davies_bouldin(means[occupied], radii), counts


def _separation(solution: Solution, fewer: Solution | None) -> float | None:
    if fewer is None or fewer.tally.cost == 0:
        return None
    return sqrt(solution.tally.cost / fewer.tally.cost)


def _merit(score: Score, rows: int) -> float:
    if score.calinski_harabasz is not None:
        return score.calinski_harabasz
    # Clusters of equal rows are perfect, unless that is only because each row is alone.
    return inf if score.k < rows else 0


def _verdict(k: int, contrast: float, ks: list[int]) -> tuple[bool, str]:
    best = f"k = {k} has the highest Calinski–Harabasz score"
    if contrast == inf:
        return True, f"At k = {k}, the rows of each cluster are all equal."
    against_noise = f"{contrast:.1f} times that of uniform noise of the same shape"
    if contrast < NATURAL_CONTRAST:
        return False, f"The data shows no natural k. {best}, but that is only {against_noise}."
    if k == ks[-1] or k == ks[0] > 2:
        return False, (
            f"The data shows no natural k in this range. {best}, but it lies at an end of it. "
            "Try a wider range."
        )
    return True, f"{best}, {against_noise}."
