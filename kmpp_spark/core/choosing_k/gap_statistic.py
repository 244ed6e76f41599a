"""How well k clusters would fit data that has none: the yardstick of the gap statistic."""

from math import inf

import numpy as np

from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, densify, is_sparse
from kmpp_spark.core.settings import Settings

_MOST_AXES = 1000


def noise_ratio(sample: Block, k: int, stream: Stream) -> float:
    """Scatter between over scatter within k clusters, of as many rows drawn uniformly from a box
    that has the sample's variance along each principal axis."""
    random = stream.generator()
    spreads = _principal_spreads(sample)
    if not spreads.any():
        return inf
    noise = random.random((max(len(sample), 2 * k), len(spreads))) * (spreads / spreads.max())
    settings = Settings(k=k, seed=int(random.integers(1 << 32)))
    within = fit(InMemory([Block(noise)]), settings).cost
    return float((len(noise) * noise.var(axis=0).sum() - within) / within)


def _principal_spreads(sample: Block) -> Array:
    if sample.width <= _MOST_AXES:
        rows = densify(sample.rows) if is_sparse(sample.rows) else sample.rows
        scatter = np.atleast_2d(np.cov(rows.T, aweights=sample.weights, bias=True))
    else:
        # For wide rows, the centered table of distances has the same eigenvalues.
        rows = sample.rows[:: 1 + len(sample) // _MOST_AXES]
        scatter = -Pairwise(rows).squared_to(rows)
        scatter -= scatter.mean(axis=0)
        scatter -= scatter.mean(axis=1)[:, None]
    spreads: Array = np.sqrt(np.maximum(np.linalg.eigvalsh(scatter), 0))
    return spreads
