"""Which features put a row far from its center."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.arrow.excerpts import ShownRow
from kmpp_spark.arrow.levels import level_name
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.metrics import METRICS
from kmpp_spark.core.rows import densify

_MOST_CAUSES = 3
# A feature with a smaller share of the distance is named only if it has the largest.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Cause:
    feature: int
    # Of the squared distance.
    share: float
    # The row's number or level, and the center's number or share of that level.
    value: float | str
    usual: float


def causes_of(row: ShownRow, clustering: Clustering) -> list[Cause]:
    """The greatest first. A row on its center has none."""
    space, center = clustering.space, clustering.centers[row.cluster]
    point = densify(space.embed(row.features))[0]
    offsets = np.abs(point - center) if space.measure in METRICS else (point - center) ** 2
    if space.measure == "chebyshev":
        offsets[offsets < offsets.max()] = 0
    spans = space.categories.spans(space.numbers)
    parts = np.append(offsets[: space.numbers], [offsets[span].sum() for span in spans])
    if not parts.any():
        return []
    shares, (values, usual) = parts / parts.sum(), space.restore(np.array([point, center]))
    first, *others = np.argsort(-shares, kind="stable")[:_MOST_CAUSES].tolist()

    def cause(feature: int) -> Cause:
        share, category = float(shares[feature]), feature - space.numbers
        if category < 0:
            return Cause(feature, share, float(values[feature]), float(usual[feature]))
        if not (own := values[spans[category]]).any():
            return Cause(feature, share, "a new level", 0.0)
        level = space.categories.levels[category][own.argmax()]
        return Cause(feature, share, level_name(level), float(usual[spans[category]][own.argmax()]))

    return list(map(cause, [first, *(one for one in others if shares[one] >= _LEAST_SHARE)]))
