"""Categories as coordinates: after a row's numbers, each has a 0 or a 1 for every level.

A center then holds the shares of the levels. The space scales these coordinates by √(weight / 2),
so that two rows that differ in one category are `weight` apart in squared distance.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

from kmpp_spark.core.rows import Array, Matrix, is_sparse, worth_keeping_sparse

# None is the level of a missing value.
Level: TypeAlias = str | None
UNSEEN = -1


@dataclass(frozen=True)
class Categories:
    levels: tuple[tuple[Level, ...], ...] = ()
    weight: float = 1.0
    # The places of those whose levels are instants that the fit's session showed in local time.
    zoned: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def width(self) -> int:
        return sum(map(len, self.levels))

    def spans(self, first: int) -> list[slice]:
        """Each category's coordinates, after so many numbers."""
        return [slice(*ends) for ends in pairwise(accumulate(map(len, self.levels), initial=first))]

    def widened(self, numbers: Matrix, codes: Array) -> Matrix:
        """Whole rows. `codes` has a column for each category: a level's place, or UNSEEN."""
        count, first = numbers.shape
        is_seen, width = codes != UNSEEN, first + self.width
        places = codes + np.array([span.start for span in self.spans(first)], codes.dtype)
        if is_sparse(numbers):
            marks = _thin(np.ones(places.shape), places - first, is_seen, self.width)
            return sparse.csr_array(sparse.hstack([numbers, marks], "csr"))
        if worth_keeping_sparse(first + len(self), width):
            values = np.hstack([numbers, np.ones(places.shape)])
            places = np.hstack([np.tile(np.arange(first, dtype=places.dtype), (count, 1)), places])
            return _thin(values, places, np.hstack([numbers != 0, is_seen]), width)
        rows = np.zeros((count, width), numbers.dtype)
        rows[:, :first] = numbers
        rows[np.nonzero(is_seen)[0], places[is_seen]] = 1
        return rows


def _thin(values: Array, places: Array, is_stored: Array, width: int) -> Matrix:
    starts = np.append(0, is_stored.sum(axis=1).cumsum()).astype(np.int32)
    return sparse.csr_array((values[is_stored], places[is_stored], starts), (len(values), width))
