"""One run of trimmed k-means: seeds and a search on an even sample, then steps on all rows.

A plain fit draws by D², and so seeks the very rows that are to have no say here. Without those, no
row costs much more than another, and a sample by weight alone shows all that matters.
"""

from dataclasses import replace

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.restart import Run, restart_stream
from kmpp_spark.core.passes.dataset import InMemory, execute
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.sample import collect, draw_by_weight
from kmpp_spark.core.passes.trimming import kept_weights, share_in_a_sample
from kmpp_spark.core.randomness import Stream, pick
from kmpp_spark.core.refinement.lloyd import Position, Solution
from kmpp_spark.core.rows import Array, Block, densify
from kmpp_spark.core.search.breathing import Terms, improve
from kmpp_spark.core.search.settling import settle, settling_rows
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.request import Request

# The size of a sample is random, and it must not come out empty.
_LEAST_ROWS = 64
_LANDMARKS_A_CLUSTER, _LEAST_LANDMARKS, _MOST_LANDMARKS = 2, 16, 1024


def trimmed(run: Run, restart: int, sample: Block | None = None) -> Program[Solution]:
    """`sample` is from `even_sample`, where several runs share one."""
    position = run.observer.resume(restart)
    if position is None and run.start.centers is None:
        run.observer.phase("seed")
        if sample is None:
            sample = yield from even_sample(run, restart)
        position = yield from _start(run, restart, sample)
    del sample
    return (yield from run.going_on(restart, position))


def even_sample(run: Run, restart: int) -> Program[Block]:
    settings, shape, sample = run.settings, run.shape, run.held
    size = run.searched_rows(settings.k)
    if settings.searches and settings.sample_size is None:
        size = settling_rows(shape, size, run.share / settings.restarts)
    if sample is None and size >= shape.rows:
        sample = yield from collect(shape)
    if sample is None:
        stream = restart_stream(settings, restart).child("sample")
        return (yield from draw_by_weight(shape, max(size, _LEAST_ROWS), stream))
    return sample if sample.weights.all() else sample.take(np.flatnonzero(sample.weights))


def _start(run: Run, restart: int, sample: Block) -> Program[Position]:
    space, terms, k = run.shape.space, run.terms(restart, "search"), run.settings.k
    part, random = sample, terms.stream.child("part").generator()
    if run.held is None and len(sample) > 1.5 * (searched := run.searched_rows(k)):
        part = sample.take(np.sort(random.choice(len(sample), searched, replace=False)))

    def terms_for(rows: Block) -> Terms:
        is_whole = run.held is not None or len(rows) == run.shape.rows
        return terms if is_whole else replace(terms, trim=share_in_a_sample(terms.trim, len(rows)))

    inliers = InMemory([_inliers(part, run, terms_for(part))], space)
    on_inliers = replace(run, shape=inliers.shape, start=replace(run.start, first_rows=None))
    centers = execute(on_inliers.seed(restart), inliers)
    if len(centers) < k:
        # Each distinct inlier has a center, so there is nothing to search for.
        top_up = Request(run.shape, k, terms.stream.child("top up"), start=centers)
        centers = yield from kmeans_plus_plus(top_up)
    elif run.settings.searches and k > 1:
        run.observer.phase("search")
        centers = space.project(improve(part, centers, replace(terms_for(part), share=run.share)))
        centers = centers if part is sample else settle(sample, centers, terms_for(sample))
    squared = space.index(centers).assign(sample.rows)[1]
    return Position(centers, cutoff=kept_weights(squared, sample.weights, terms.trim)[1])


def _inliers(sample: Block, run: Run, terms: Terms) -> Block:
    """A guess at the rows that will stay, from before there are centers."""
    space = run.shape.space
    if run.start.previous is None:
        squared = _isolation(sample, space, run.settings.k, terms.stream.child("landmarks"))
    else:
        squared = space.index(run.start.previous).assign(sample.rows)[1]
    weights, _ = kept_weights(squared, sample.weights, terms.trim)
    return Block(sample.rows, weights).take(np.flatnonzero(weights))


def _isolation(sample: Block, space: Space, k: int, stream: Stream) -> Array:
    """Each row's squared distance to a few drawn ones: to the second nearest, as it may be one."""
    count = min(_LEAST_LANDMARKS + _LANDMARKS_A_CLUSTER * k, _MOST_LANDMARKS)
    drawn = np.unique(pick(sample.weights, stream.generator().random(count)))
    kernel = space.index(densify(sample.rows[drawn])).kernel
    return kernel.distances(sample.rows, kernel.nearest(sample.rows, min(2, len(drawn))).labels[-1])
