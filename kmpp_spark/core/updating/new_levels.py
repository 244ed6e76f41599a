"""Makes room in a model for levels that it has not seen."""

from dataclasses import replace

import numpy as np

from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.history.history import History
from kmpp_spark.core.rows import Array


def with_levels(
    clustering: Clustering, history: History | None, categories: Categories
) -> tuple[Clustering, History | None]:
    """`categories` has all of the model's levels. No earlier row has had one of the others."""
    space = clustering.space
    width, places = space.numbers + categories.width, list(range(space.numbers))
    spans = categories.spans(space.numbers)
    for known, levels, span in zip(space.categories.levels, categories.levels, spans, strict=True):
        place_of = {level: place for place, level in enumerate(levels, span.start)}
        places += [place_of[level] for level in known]

    def widened(values: Array, filler: float = 0) -> Array:
        wider = np.full((*values.shape[:-1], width), filler, values.dtype)
        wider[..., places] = values
        return wider

    scales = None if space.scales is None else widened(space.scales, 1)
    fills = None if space.fills is None else widened(space.fills)
    wider = replace(space, width=width, scales=scales, fills=fills, categories=categories)
    if history is not None:
        shares = widened(np.pad(history.levels, (space.numbers, 0)))[space.numbers :]
        subclusters = replace(history.subclusters, offsets=widened(history.subclusters.offsets))
        history = replace(history, levels=shares, subclusters=subclusters)
    return Clustering(wider, widened(clustering.centers)), history
