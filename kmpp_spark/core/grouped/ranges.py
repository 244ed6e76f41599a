"""Labels rows of which each may only choose within its own range of the centers."""

import numpy as np

from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Matrix, coordinate_order, spans

_TILE_PAIRS = 1 << 19


def nearest_in_ranges(
    kernel: Kernel,
    rows: Matrix,
    starts: Array,
    ends: Array,
    picks: int = 1,
    prices: Array | None = None,
) -> tuple[Array, Array]:
    """(rows, picks): places within the range, and squared distances. Past its end, -1 and inf."""
    places, squared = np.full((len(starts), picks), -1), np.full((len(starts), picks), np.inf)
    for span in spans(len(starts), _TILE_PAIRS // (ends - starts).max(initial=1)):
        table = kernel.distances_in_ranges(rows[span], starts[span], ends[span])
        lines, columns = np.arange(len(table)), np.arange(table.shape[1])
        costs = table.copy()
        if prices is not None:
            costs += prices.take(starts[span, None] + columns, mode="clip")
        for pick in range(min(picks, len(columns))):
            best = _least(costs, kernel.centers, starts[span])
            is_left = pick < ends[span] - starts[span]
            places[span, pick] = np.where(is_left, best, -1)
            squared[span, pick] = np.where(is_left, table[lines, best], np.inf)
            costs[lines, best] = np.inf
    return places, squared


def _least(costs: Array, centers: Array, starts: Array) -> Array:
    """As in the kernel, a tie goes to the center with the smaller coordinates."""
    best = costs.argmin(axis=1)
    least = costs[np.arange(len(best)), best]
    is_least = costs == np.where(least < np.inf, least, np.nan)[:, None]
    if np.count_nonzero(is_least) > np.count_nonzero(least < np.inf):
        tied = np.flatnonzero(is_least.sum(axis=1) > 1)
        lines, places = np.nonzero(is_least[tied])
        rivals, which = np.unique(starts[tied[lines]] + places, return_inverse=True)
        ranks = np.full((len(tied), costs.shape[1]), len(rivals))
        ranks[lines, places] = np.argsort(coordinate_order(centers[rivals]))[which]
        best[tied] = ranks.argmin(axis=1)
    return np.asarray(best)
