"""Which centers would be missed least."""

import numpy as np

from kmpp_spark.core.distances.nearest import nearest_others
from kmpp_spark.core.rows import Array
from kmpp_spark.core.search.cells import Cells


def removal_losses(cells: Cells) -> tuple[Array, Array]:
    """For each slot, a bound on what removing its center would cost, and the nearest other one.

    The bound is the better of two ways to do without it: each row goes to its second center, or
    the whole cell merges with its neighbour. A vacant slot has an infinite loss.
    """
    points, slots = cells.points, np.flatnonzero(cells.filled)
    # A row that would then be trimmed costs no more than the one that stays in its place.
    seconds = np.minimum(cells.second_squared, cells.reach)
    detours = cells.weights * np.maximum(seconds - cells.first_squared, 0)
    scattered = np.bincount(cells.first, detours, len(cells.filled))[slots]

    centers = cells.centers[slots]
    nearest, apart = nearest_others(centers)
    own, other = cells.masses[slots], cells.masses[slots[nearest]]
    reduced_mass = own * other / np.maximum(own + other, np.finfo(float).tiny)
    merged = reduced_mass * apart
    points.spend(values=centers.size * (4 + len(slots) // 50) + 4 * len(detours), calls=1)

    losses = np.full(len(cells.filled), np.inf)
    losses[slots] = np.minimum(scattered, merged)
    neighbours = np.zeros(len(cells.filled), np.intp)
    # Where its rows would all be trimmed, a loss counts on no other center.
    is_alone = (apart > 4 * cells.reach) & (scattered <= merged)
    neighbours[slots] = np.where(is_alone, slots, slots[nearest])
    return losses, neighbours


def least_missed(losses: Array, neighbours: Array, count: int) -> Array:
    """Up to `count` slots to vacate. Each loss counts on the neighbour staying, so it stays."""
    chosen: set[int] = set()
    needed: set[int] = set()
    for slot in np.argsort(losses, kind="stable")[: np.isfinite(losses).sum()].tolist():
        if slot not in needed and neighbours[slot] not in chosen:
            chosen.add(slot)
            needed.add(int(neighbours[slot]))
            if len(chosen) == count:
                break
    return np.array(sorted(chosen), np.intp)
