"""Centroid estimation (Ostrovsky et al., 2006, §4.2 B), the approximation scheme.

It draws a few rows from each center's widened cell. The means of their subsets are that center's
candidates, and the cheapest choice of one candidate for each center is the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import ceil, comb

import numpy as np

from kmpp_spark.core import limits
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program, Together
from kmpp_spark.core.passes.tally import Tallying
from kmpp_spark.core.randomness import Stream, pick
from kmpp_spark.core.refinement.cheapest_choice import cheapest_choice
from kmpp_spark.core.refinement.lloyd import Solution, one_step
from kmpp_spark.core.rows import Array, Block, densify

MOST_CLUSTERS = 12
MOST_CANDIDATES = 2000


def sample_sizes(epsilon: float, omega: float) -> tuple[int, int]:
    """The rows drawn from each cell, 4/(βω), and the rows in each subset, 2/ω."""
    return ceil(4 * (1 + 144 * epsilon**2) / omega - 1e-9), ceil(2 / omega - 1e-9)


def check_size(k: int, epsilon: float, omega: float) -> None:
    drawn, subset = sample_sizes(epsilon, omega)
    if k > MOST_CLUSTERS:
        raise ParamError(
            f"`refinement=centroid-estimation` is exponential in k, and takes at most "
            f"{MOST_CLUSTERS} clusters, not {k}."
        )
    if drawn > MOST_CANDIDATES or comb(drawn, subset) > MOST_CANDIDATES:
        raise ParamError(
            f"`omega={omega:g}` and `epsilon={epsilon:g}` give each center more than "
            f"{MOST_CANDIDATES:,} candidates, which is the limit. Raise `omega`."
        )


def estimate_centroids(
    shape: Shape, centers: Array, epsilon: float, omega: float, stream: Stream
) -> Program[Solution]:
    drawn, subset = sample_sizes(epsilon, omega)
    limits.check_model(len(centers) * comb(drawn, subset), shape.space.width)
    before = Tallying(shape.space.index(centers), with_sums=False)
    (keys, rows), tally = yield Together([WidenedCellDraws(centers, drawn, stream), before])
    subsets = np.array(list(combinations(range(drawn), subset)))
    candidates = [
        np.unique(sum(own[members] for members in subsets.T) / subset, axis=0)
        if np.isfinite(own_keys).all()
        else center[None]
        for center, own_keys, own in zip(centers, keys, rows, strict=True)
    ]
    chosen = yield from cheapest_choice(candidates)
    return (yield from one_step(shape, tally.cost, chosen))


@dataclass(frozen=True)
class WidenedCellDraws(BlockPass[tuple[Array, Array]]):
    """(k, count) keys and (k, count, d) rows, drawn by weight and with replacement.

    Each block draws for every slot, with a key that is exponential at the rate of its weight in
    that cell. The lowest key then falls to each block in proportion to that weight.
    """

    centers: Array
    count: int
    stream: Stream

    def measure(self, block: Block, place: Place) -> tuple[Array, Array]:
        distances = np.sqrt(Pairwise(block.rows).squared_to(self.centers))
        gaps = np.sqrt(Pairwise(self.centers).squared_to(self.centers))
        inside = distances <= distances.min(axis=1)[:, None] + gaps[distances.argmin(axis=1)] / 4
        random = self.stream.child(*place).generator()
        keys = np.full((len(self.centers), self.count), np.inf)
        rows = np.zeros((*keys.shape, block.width))
        for cell, masses in enumerate(inside.T * block.weights):
            if masses.any():
                keys[cell] = random.standard_exponential(self.count) / masses.sum()
                rows[cell] = densify(block.rows[pick(masses, random.random(self.count))])
        return keys, rows

    def merge(self, results: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        keys, rows = results[0]
        for other_keys, other_rows in results[1:]:
            rows = np.where((other_keys < keys)[..., None], other_rows, rows)
            keys = np.minimum(keys, other_keys)
        return keys, rows

    def driver_bytes(self, pieces: int) -> int:
        return 8 * pieces * self.count * self.centers.size
