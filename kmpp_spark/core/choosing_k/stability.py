"""Whether other rows from the same source would give the same clusters."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.fit import solve
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Run, Start
from kmpp_spark.core.passes.dataset import InMemory, execute
from kmpp_spark.core.passes.trimming import share_in_a_sample
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.settings import Settings

# From this agreement on, the clusters count as stable.
STABLE = 0.8
MOST_RESAMPLES = 100
# The search of a resample is short, as there are so many.
_SEARCH_ROUNDS = 30


def stability(
    sample: Block, space: Space, settings: Settings, resamples: int, stream: Stream
) -> float:
    """The mean agreement on `sample` of each two fits on bootstrap resamples of it."""
    # Both the sample and the resample are drawn, as if there were half as many rows.
    trim, labellings = share_in_a_sample(settings.trim, len(sample) / 2), []
    for number in range(resamples):
        random = stream.child(number).generator()
        counts = np.bincount(random.integers(len(sample), size=len(sample)), minlength=len(sample))
        rows = Block(sample.rows, sample.weights * counts).take(np.flatnonzero(counts))
        own = replace(settings, seed=int(random.integers(1 << 32)), restarts=1, trim=trim)
        data = InMemory([rows], space)
        run = Run(data.shape, own, Start(), rows, Observer(), rounds=_SEARCH_ROUNDS)
        centers = execute(solve(run, None), data)[0].centers
        labellings.append(space.index(centers).labels(sample.rows))
    pairs = combinations(labellings, 2)
    return round(float(np.mean([adjusted_rand(*pair, sample.weights) for pair in pairs])), 12)


def adjusted_rand(first: Array, second: Array, weights: Array) -> float:
    """Hubert and Arabie's index. A pair of rows counts by the product of their weights."""
    shares = weights / weights.sum()

    def together(labels: Array) -> float:
        masses = np.bincount(np.unique(labels, return_inverse=True)[1], shares)
        return float(masses @ masses - shares @ shares)

    in_first, in_second = together(first), together(second)
    in_both, every = together(first * (second.max() + 1) + second), together(0 * first)
    most, by_chance = (in_first + in_second) / 2, in_first * in_second / every if every else 0
    # Two labellings that have one cluster, or one for each row, agree with no room for chance.
    return (in_both - by_chance) / (most - by_chance) if most - by_chance > 1e-15 else 1.0
