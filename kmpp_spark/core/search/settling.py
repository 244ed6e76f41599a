"""Searches on a part of a large sample, and then takes Lloyd steps on all of it.

Centers from the search are fitted to its few rows. Each step on all rows would cost a pass, and
the first ones only need to get close, so a sample several times as large serves for those.
"""

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.sample import calibrated, draw_rows
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.search.breathing import Terms, improve
from kmpp_spark.core.search.cells import Cells
from kmpp_spark.core.search.points import Points
from kmpp_spark.core.threads import all_cores

_MOST_TIMES = 8
_MOST_BYTES = 64 << 20
# Steps on a larger share of the rows are hardly quicker than passes.
_MOST_SHARE = 0.25
_TOL, _MOST_STEPS = 3e-5, 30


def settling_rows(shape: Shape, searched: int, share: float) -> int:
    """The size of the larger sample, or `searched` if there is no room for twice that."""
    room = shape.rows_within(share * min(_MOST_BYTES, shape.result_limit / 2))
    count = int(min(_MOST_TIMES * searched, room, _MOST_SHARE * shape.rows))
    return count if count >= 2 * searched else searched


def improve_and_settle(sample: Block, seeds: Array, searched: int, terms: Terms) -> Array:
    labels, squared = CenterIndex(seeds).assign(sample.rows)
    random = terms.stream.child("thin").generator()
    kept, weights = draw_rows(sample.weights, labels, squared, searched, random)
    known = np.bincount(labels, sample.weights, len(seeds))
    part = calibrated(Block(sample.rows[kept], weights), labels[kept], seeds, known)
    return settle(sample, improve(part, seeds, terms), terms)


def settle(sample: Block, centers: Array, terms: Terms) -> Array:
    with all_cores() as threads:
        points = Points(sample, centers, terms.spherical, threads, terms.trim)
        cells = Cells(points, points.enter(centers), spare=0)
        cells.relax(_TOL, _MOST_STEPS)
    return points.leave(cells.centers)
