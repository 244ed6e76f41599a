"""Passes over labelled rows that must tell the groups apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.excerpts import Excerpt, Excerpting
from kmpp_spark.arrow.groups import Keys
from kmpp_spark.core.rows import Array

# In a table of totals, these two lines follow those of the centers.
SKIPPED, UNSEEN = -2, -1
_COST, _HEAVIEST = 2, 3


@dataclass(frozen=True)
class GroupTotalling:
    """Puts Spark's sums by key and cluster into a table with a line for each center."""

    keys: Keys
    # A group's centers lie between two of these.
    edges: Array
    sums: int
    is_cost_a_maximum: bool

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> Array:
        table, count = np.zeros((self.edges[-1] + 2, self.sums)), len(self.keys.columns)
        for columns in (batch.columns for batch in batches):
            groups, clusters = (
                self.keys.groups_of(columns[:count]),
                columns[count].fill_null(-1).to_numpy(),
            )
            lines = np.select(
                [groups < 0, clusters < 0], [UNSEEN, SKIPPED], self.edges[groups] + clusters
            )
            for place, sums in enumerate(columns[count + 1 :]):
                self._combining(place).at(table[:, place], lines, sums.fill_null(0).to_numpy())
        return table

    def merge(self, results: Sequence[Array]) -> Array:
        by_sum = np.transpose(results, (2, 0, 1))
        return np.column_stack(
            [self._combining(place).reduce(own) for place, own in enumerate(by_sum)]
        )

    def driver_bytes(self, pieces: int) -> int:
        return int(8 * pieces * self.sums * self.edges[-1])

    def _combining(self, place: int) -> np.ufunc:
        return (
            np.maximum
            if place == _HEAVIEST or (place == _COST and self.is_cost_a_maximum)
            else np.add
        )


@dataclass(frozen=True)
class GroupExcerpting:
    """An excerpt of each of a few groups. The keys follow a batch's cluster and distance."""

    keys: Keys
    tasks: Sequence[Excerpting]

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> list[Excerpt]:
        found = [Excerpt() for _ in self.tasks]
        for batch in batches:
            groups = self.keys.groups_of(batch.columns[2 : 2 + len(self.keys.columns)])
            for group in np.unique(groups[groups >= 0]):
                own = batch.filter(pa.array(groups == group))
                found[group].absorb(self.tasks[group].scan([own], partition))
        return found

    def merge(self, results: Sequence[list[Excerpt]]) -> list[Excerpt]:
        return list(map(Excerpting.merge, self.tasks, zip(*results, strict=True)))

    def driver_bytes(self, pieces: int) -> int:
        return sum(task.driver_bytes(pieces) for task in self.tasks)
