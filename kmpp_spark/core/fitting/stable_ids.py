"""Keeps cluster ids from one run to the next, by matching centers."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.pairwise import Pairwise
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.rows import Array


@dataclass(frozen=True)
class Ancestor:
    """The cluster of the previous run that a cluster continues."""

    cluster: int
    # From its center to the new one, as the model measures distance.
    moved: float


def inherit(space: Space, previous: Array, centers: Array) -> tuple[Array, list[Ancestor | None]]:
    """The order of `centers` that keeps the previous ids, and each one's ancestor in that order.

    Ids run from 0 to k − 1. So new clusters, and those whose old id is now out of range, take
    the ids that are free, in the order in which they are given.
    """
    k = len(centers)
    parents = _match(space, previous, centers)
    keeps = (parents >= 0) & (parents < k)
    order = np.full(k, -1)
    order[parents[keeps]] = np.flatnonzero(keeps)
    order[order < 0] = np.flatnonzero(~keeps)
    squared = space.index(previous).squared_distances(centers, np.maximum(parents, 0))
    moves = space.distances(squared)
    return order, [
        Ancestor(int(parents[n]), float(moves[n])) if parents[n] >= 0 else None for n in order
    ]


def _match(space: Space, previous: Array, centers: Array) -> Array:
    """For each center, its previous one or -1."""
    from scipy.optimize import linear_sum_assignment

    # Centers that are each other's nearest pair up first. An assignment of least total distance
    # would shift a whole chain of ids to make up for one center that jumped.
    nearest_old = space.index(previous).labels(centers)
    nearest_new = space.index(centers).labels(previous)
    parents = np.where(nearest_new[nearest_old] == np.arange(len(centers)), nearest_old, -1)
    new, old = np.flatnonzero(parents < 0), np.setdiff1d(np.arange(len(previous)), parents)
    if len(new) and len(old):
        rows, columns = linear_sum_assignment(Pairwise(centers[new]).squared_to(previous[old]))
        parents[new[rows]] = old[columns]
    return parents
