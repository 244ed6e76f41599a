"""Sorts many centers into bundles of nearby ones, by a quick k-means of the centers themselves."""

import numpy as np

from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.rows import Array, order_by, sum_by_label

_POINTS_A_PIVOT = 32
_STEPS = 5
# A bundle's size stays between these multiples of the size that was asked for.
_LEAST, _MOST = 0.125, 2.5


def bundles_of(centers: Array, size: int, random: np.random.Generator) -> list[Array]:
    """The numbers of the centers in each bundle, rising."""
    waiting, bundles = [np.arange(len(centers))], []
    while waiting:
        members = waiting.pop()
        if len(members) <= _MOST * size:
            bundles.append(members)
            continue
        points = centers if len(members) == len(centers) else centers[members]
        parts = [members[part] for part in _divide(points, size, random)]
        if len(parts) == 1:
            parts = np.array_split(members, round(len(members) / size))
        waiting += parts
    return bundles


def _divide(points: Array, size: int, random: np.random.Generator) -> list[Array]:
    count = round(len(points) / size)
    some = points[random.permutation(len(points))[: _POINTS_A_PIVOT * count]]
    pivots = some[:count]
    for _ in range(_STEPS):
        labels = kernel_for(pivots).label(some)
        sizes = np.bincount(labels, minlength=len(pivots))
        pivots = sum_by_label(some, labels, 1 / sizes[labels], len(pivots))[sizes > 0]
    labels = kernel_for(pivots).label(points)
    is_large = np.bincount(labels, minlength=len(pivots)) >= _LEAST * size
    strays, large = np.flatnonzero(~is_large[labels]), np.flatnonzero(is_large)
    labels[strays] = kernel_for(pivots, members=large).label(points[strays])
    return [members for _, members in by_label(labels)]


def by_label(labels: Array) -> list[tuple[int, Array]]:
    """Each label that occurs, and the rising positions at which it does."""
    order, sizes = order_by(labels), np.bincount(labels)
    ends, found = sizes.cumsum(), np.flatnonzero(sizes).tolist()
    return [(label, order[ends[label] - sizes[label] : ends[label]]) for label in found]
