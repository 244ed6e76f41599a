"""Categories in words: levels and their shares."""

from collections.abc import Iterator, Sequence

import numpy as np

from kmpp_spark.arrow.levels import level_name
from kmpp_spark.core.distances.categories import Level
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.rows import Array

_MOST_NAMED = 5


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 1e-9 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{abs(share):.0%}"


def readable(space: Space, centers: Array) -> Iterator[list[float | str]]:
    """Centers in the input's units, with a cell for each number and for each category."""
    blocks = list(zip(space.categories.spans(space.numbers), space.categories.levels, strict=True))
    for center in space.restore(centers):
        mixes = (_mix(center[span], levels) for span, levels in blocks)
        yield [*center[: space.numbers].tolist(), *mixes]


def _mix(shares: Array, levels: Sequence[Level]) -> str:
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 1e-9)]
    named, others = order[:_MOST_NAMED], order[_MOST_NAMED:]
    parts = [f"{percent(shares[place])} {level_name(levels[place])}" for place in named]
    if len(others):
        parts.append(f"{percent(shares[others].sum())} in {len(others):,} more")
    return ", ".join(parts)
