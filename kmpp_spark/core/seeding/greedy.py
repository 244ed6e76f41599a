"""Greedy k-means++: each step draws 2 + ⌊ln k⌋ exact candidates, and keeps the most useful."""

from dataclasses import replace
from math import log

import numpy as np

from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.passes.draws import pull
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.sample import collect, draw_sample, sample_rows
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.rejection import grow, pool_size
from kmpp_spark.core.seeding.request import Request


def greedy_kmeans_plus_plus(request: Request) -> Program[Array]:
    shape, power = request.shape, int(request.shape.space.power)
    request = replace(request, start=(yield from request.first_centers()))
    assert request.start is not None
    size = sample_rows(shape, request.k, request.sample_size)
    if size == shape.rows:
        sample = yield from collect(shape)
    else:
        # Plain seeds show the sample where the small and the far clusters are.
        guide = yield from kmeans_plus_plus(replace(request, stream=request.stream.child("guide")))
        sample, _ = yield from draw_sample(shape, guide, size, request.stream.child("judge"))
    trials = 2 + int(log(request.k))
    judge = _Judge(sample, request.start, trials, power)
    del sample
    return (yield from grow(request, power, pool_size(shape, trials * request.k), judge.offer))


class _Judge:
    """Holds candidates until it has enough, then gives the one that lowers the cost most."""

    def __init__(self, sample: Block, centers: Array, trials: int, power: int) -> None:
        self._ruler = Pairwise(sample.rows)
        self._weights = sample.weights
        self._trials = trials
        self._power = power
        self._squared = self._ruler.squared_to(centers).min(axis=1)
        self._waiting: list[Array] = []

    def offer(self, candidate: Array) -> Array | None:
        self._waiting.append(candidate)
        if len(self._waiting) < self._trials:
            return None
        candidates, self._waiting = np.concatenate(self._waiting), []
        squared = np.minimum(self._ruler.squared_to(candidates), self._squared[:, None])
        best = int((self._weights @ pull(squared, self._power)).argmin())
        self._squared = squared[:, best]
        return candidates[best : best + 1]
