"""Passes centers between groups at one common price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.rows import Array
from kmpp_spark.core.search.breathing import Found
from kmpp_spark.core.search.removals import least_missed, removal_losses


@dataclass(frozen=True)
class Offers:
    """For each center, what splitting it would save, and what removing it would cost."""

    savings: Array
    losses: Array

    @classmethod
    def join(cls, offers: Sequence["Offers"]) -> "Offers":
        savings, losses = zip(*((one.savings, one.losses) for one in offers), strict=True)
        return cls(np.concatenate(savings), np.concatenate(losses))


def offers_of(found: Found, random: np.random.Generator) -> Offers:
    cells, splits = found.cells, found.splits
    splits.refresh(cells, random)
    losses, neighbours = removal_losses(cells)
    # Only those that can all go together are on offer.
    offered, leaving = np.full(len(losses), np.inf), least_missed(losses, neighbours, len(losses))
    offered[leaving] = losses[leaving]
    unit = cells.points.cost_unit
    return Offers(splits.savings[cells.filled] * unit, offered[cells.filled] * unit)


def trades(offers: Offers, toll: float) -> tuple[Array, float]:
    """+1 for each center to split, −1 for as many to remove, and what that promises.

    The price is where the falling savings meet the rising losses. Each trade must beat `toll`.
    """
    splitting = np.argsort(-offers.savings, kind="stable")
    leaving = np.argsort(offers.losses, kind="stable")
    gains = offers.savings[splitting] - offers.losses[leaving] - toll
    count, changes = np.count_nonzero(gains > 0), np.zeros(len(gains), int)
    changes[splitting[:count]] += 1
    changes[leaving[:count]] -= 1
    return changes, float(gains[:count].sum())
