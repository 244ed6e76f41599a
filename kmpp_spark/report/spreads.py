"""How sizes and radii spread over more clusters than a table can list."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.core.rows import Array
from kmpp_spark.report import charts

_CURVE_POINTS = 400
_EXTREMES = 5


@dataclass(frozen=True)
class Spreads:
    size_curve: str | None
    radius_curve: str | None
    # Each has a word for its end of the range, and the cluster's id, size and radius.
    extremes: list[tuple[str, int, int, float]]


def spreads_of(sizes: list[int], rows: Excerpt) -> Spreads:
    """A radius is the mean distance of a cluster's rows from its center."""
    counts, occupied = np.array(sizes), np.flatnonzero(rows.weights)
    radii = rows.distances / np.where(rows.weights > 0, rows.weights, 1)
    # A lone row is no news: it is as tight as can be.
    several = occupied[counts[occupied] > 1]
    ends = {
        "smallest": np.argsort(counts, kind="stable"),
        "widest": occupied[np.argsort(-radii[occupied], kind="stable")],
        "tightest": several[np.argsort(radii[several], kind="stable")],
    }
    extremes = [
        (word, cluster, sizes[cluster], float(radii[cluster]))
        for word, order in ends.items()
        for cluster in order[:_EXTREMES].tolist()
    ]
    return Spreads(
        falling_curve(counts, "rank by size"),
        falling_curve(radii[occupied], "rank by radius"),
        extremes,
    )


def falling_curve(values: Array, label: str) -> str | None:
    # Closer together at both ends, where the curve bends.
    shares = (1 - np.cos(np.linspace(0, np.pi, _CURVE_POINTS))) / 2
    ranks = np.unique(np.rint(shares * (len(values) - 1)).astype(int))
    return charts.curve((ranks + 1).tolist(), np.sort(values)[::-1][ranks].tolist(), label)
