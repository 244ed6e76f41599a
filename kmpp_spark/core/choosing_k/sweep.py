"""Fits a range of k with shared passes, scores each, and recommends one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from math import inf, sqrt
from typing import Any

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.choosing_k import scores
from kmpp_spark.core.choosing_k.gap_statistic import noise_ratio
from kmpp_spark.core.choosing_k.stability import MOST_RESAMPLES, STABLE, stability
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.core.fitting.fit import Fit, drawing_for_history, numbered
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start, gather, works_in_groups
from kmpp_spark.core.fitting.trimmed import even_sample, trimmed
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
    stability: float | None = None


@dataclass(frozen=True)
class Sweep:
    fits: dict[int, Fit]
    scores: list[Score]
    silhouette_rows: int
    recommended_k: int
    natural: bool
    reason: str
    # Whether the stability was measured, and the largest k that has stable clusters.
    is_resampled: bool
    stable_k: int | None

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each k, with the scores that were asked for."""
        unwanted = () if self.is_resampled else ("stability",)
        rows = map(asdict, self.scores)
        return [{name: one for name, one in row.items() if name not in unwanted} for row in rows]


def check_sweep(settings: Settings, ks: Sequence[int], resamples: int | None = None) -> list[int]:
    """The values in order, each once."""
    if resamples is not None and not (
        isinstance(resamples, int | np.integer) and 2 <= resamples <= MOST_RESAMPLES
    ):
        raise ParamError(
            f"`stability` is a number of resamples from 2 to {MOST_RESAMPLES}, not {resamples!r}."
        )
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
    resamples: int | None = None,
) -> Sweep:
    """With `trim`, every score but the stability leaves out the trimmed rows."""
    space, observer = data.shape.space, observer or Observer()
    ks = check_sweep(settings, ks, resamples)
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
    drawn = data.rider_result()
    fits = {k: numbered(space, solutions[k], Start(), drawn, None, settings.trim) for k in reached}
    stabilities = {
        k: stability(sample, space, replace(settings, k=k), resamples, stream.child("resample"))
        for k in reached
        if resamples and k > 1
    }
    silhouettes = _silhouettes(sample, space, [solutions[k] for k in reached], settings.trim)
    found = [
        Score(
            k,
            fits[k].cost_history[-1],
            silhouette,
            scores.calinski_harabasz(within, total, k, rows),
            davies_bouldin,
            _separation(solutions[k], solutions.get(k - 1)),
            stabilities.get(k),
        )
        for k, silhouette, (within, davies_bouldin, _) in zip(
            reached, silhouettes, measured, strict=True
        )
    ]
    best = max((score for score in found if score.k > 1), key=lambda s: _merit(s, rows))
    within = measured[reached.index(best.k)][0]
    ratio = (total - within) / within if within > 0 else inf
    kept = _without_trimmed(sample, space, solutions[best.k]) if settings.trim else sample
    contrast = ratio / noise_ratio(kept, best.k, stream.child("noise"))
    natural, reason = _verdict(best.k, contrast, ks)
    stable_k = max((k for k, score in stabilities.items() if score >= STABLE), default=None)
    # Two halves are often natural, and too coarse to be of use.
    if resamples and (not natural or best.k == 2):
        reason += f" {_about_stability(stable_k, stabilities)}"
    elif not natural:
        reason += " `stability=5` would name the largest k whose clusters are stable."
    return Sweep(fits, found, len(sample), best.k, natural, reason, bool(resamples), stable_k)


def _solve(run: Run, ks: list[int], data: Dataset) -> dict[int, Solution]:
    runs = [replace(run, settings=replace(run.settings, k=k)) for k in ks]
    restarts = range(run.settings.restarts)
    if run.settings.trim:
        samples = execute_together([even_sample(runs[-1], n) for n in restarts], data)
        programs = [trimmed(own, n, samples[n]) for own in runs for n in restarts]
    else:
        programs = _sharing_seeds(runs, data)
    # Rows on the driver have no passes to share, and a waiting program may hold a copy of them.
    groups = [programs] if run.held is None else [[program] for program in programs]
    solved = (solution for group in groups for solution in execute_together(group, data))
    return {k: min((next(solved) for _ in restarts), key=lambda s: s.tally.cost) for k in ks}


def _sharing_seeds(runs: list[Run], data: Dataset) -> list[Program[Solution]]:
    """For each run and restart. The first k of a k-means++ draw are a draw for k."""
    settings, shared = runs[0].settings, []
    restarts = range(settings.restarts)
    if settings.searches and settings.init_mode == "k-means++" and runs[0].held is None:
        shared = [run for run in runs if not works_in_groups(run.shape, run.settings)]
    programs = []
    if shared:
        largest = shared[-1]
        largest.observer.phase("seed")
        seeds = execute_together([largest.seed(n) for n in restarts], data)
        largest.observer.phase("search")
        # One sample serves every search.
        drawn = execute_together([largest.sample(n, seeds[n]) for n in restarts], data)
        programs = [
            _finish(run, n, drawn[n][0], seeds[n][: run.settings.k])
            for run in shared
            for n in restarts
        ]
    return programs + [run.program(n) for run in runs[len(shared) :] for n in restarts]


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


def _silhouettes(
    sample: Block, space: Space, solutions: list[Solution], trim: float
) -> list[float | None]:
    def shared(rows: Block, some: list[Solution]) -> list[float | None]:
        labels = [space.index(one.centers).labels(rows.rows) for one in some]
        return scores.silhouettes(rows, labels, space.spherical)

    if not trim:
        return shared(sample, solutions)
    return [shared(_without_trimmed(sample, space, one), [one])[0] for one in solutions]


def _without_trimmed(sample: Block, space: Space, solution: Solution) -> Block:
    squared = space.index(solution.centers).assign(sample.rows)[1]
    return sample.take(np.flatnonzero(squared <= solution.tally.reach))


def _scatter(shape: Shape, solution: Solution) -> Program[tuple[float, float | None, Array]]:
    """The scatter within the clusters, their Davies–Bouldin score, and their rows of any weight."""
    index = shape.space.index
    means = solution.centers if solution.means is None else solution.means
    task = scores.Scattering(index(solution.centers), index(means), solution.tally.reach)
    lengths, squares, counts = yield task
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


def _about_stability(stable_k: int | None, stabilities: dict[int, float]) -> str:
    if stable_k is None:
        return f"No k has stable clusters: their stability stays below {STABLE}."
    more = ", and a wider range may have a larger one" if stable_k == max(stabilities) else ""
    return (
        f"The largest k with stable clusters is {stable_k}, at a stability of "
        f"{stabilities[stable_k]:.2f}{more}."
    )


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
