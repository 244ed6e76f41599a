"""Keeps cluster ids from one run to the next, by matching centers."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.rows import Array, coordinate_order

_MOST_PAIRS = 1 << 22
_MOST_PAIRINGS = 8


@dataclass(frozen=True)
class Ancestor:
    """The cluster of the previous run that a cluster continues."""

    cluster: int
    # From its center to the new one, as the model measures distance.
    moved: float


def inherit(
    space: Space, previous: Array, centers: Array, most_pairs: int | None = None
) -> tuple[Array, list[Ancestor | None]]:
    """The order of `centers` that keeps the previous ids, and each one's ancestor in that order.

    Ids run from 0 to k − 1. So new clusters, and those whose old id is now out of range, take
    the ids that are free, in the order in which they are given. With fewer `most_pairs`, centers
    that have gone far are matched sooner and less well.
    """
    k = len(centers)
    parents = _match(space, previous, centers, most_pairs)
    keeps = (parents >= 0) & (parents < k)
    order = np.full(k, -1)
    order[parents[keeps]] = np.flatnonzero(keeps)
    order[order < 0] = np.flatnonzero(~keeps)
    squared = space.index(previous).kernel.distances(centers, np.maximum(parents, 0))
    moves = space.distances(squared)
    return order, [
        Ancestor(int(parents[n]), float(moves[n])) if parents[n] >= 0 else None for n in order
    ]


def without_heirs(space: Space, previous: Array, centers: Array) -> Array:
    """The ids of the previous clusters that none of `centers` continues, lowest first."""
    return np.setdiff1d(np.arange(len(previous)), _match(space, previous, centers))


def _match(space: Space, previous: Array, centers: Array, most_pairs: int | None = None) -> Array:
    """For each center, its previous one or -1."""
    from scipy.optimize import linear_sum_assignment

    parents, most_pairs = np.full(len(centers), -1), most_pairs or _MOST_PAIRS
    new, old = np.arange(len(centers)), np.arange(len(previous))
    for _ in range(_MOST_PAIRINGS):
        # Centers that are each other's nearest pair up first. An assignment of least total
        # distance would shift a whole chain of ids to make up for one center that jumped.
        nearest_old = space.index(previous[old]).labels(centers[new])
        nearest_new = space.index(centers[new]).labels(previous[old])
        is_mutual = nearest_new[nearest_old] == np.arange(len(new))
        parents[new[is_mutual]] = old[nearest_old[is_mutual]]
        new, old = new[~is_mutual], np.setdiff1d(old, parents)
        if len(new) * len(old) <= most_pairs:
            break
    # Where too many are still left for one table, they are matched in strips.
    strips = ceil((len(new) * len(old) / most_pairs) ** 0.5)
    new, old = new[coordinate_order(centers[new])], old[coordinate_order(previous[old])]
    for strip in range(strips):
        some, others = (np.sort(np.array_split(left, strips)[strip]) for left in (new, old))
        rows, columns = linear_sum_assignment(Pairwise(centers[some]).squared_to(previous[others]))
        parents[some[rows]] = others[columns]
    return parents
