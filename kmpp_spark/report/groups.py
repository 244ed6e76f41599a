"""The figures of a model that has a k-means for each group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kmpp_spark.arrow.groups import Groups
from kmpp_spark.core.rows import Array
from kmpp_spark.report.labelled import Totals

MOST_LISTED = 25


@dataclass(frozen=True)
class GroupFigures:
    groups: Groups
    totals: Totals

    @cached_property
    def rows(self) -> Array:
        return self.groups.clusterings.by_group(np.array(self.totals.sizes))

    @cached_property
    def by_size(self) -> list[int]:
        """The groups that have any of these rows, the largest first."""
        return list(np.argsort(-self.rows, kind="stable")[: np.count_nonzero(self.rows)].tolist())

    def facts(self) -> dict[str, Any]:
        return {
            "count": len(self.rows),
            "clusters": len(self.totals.sizes),
            "unseen_rows": self.totals.unseen,
            "largest": list(map(self.of, self.by_size[:MOST_LISTED])),
        }

    def of(self, group: int) -> dict[str, Any]:
        own = slice(*self.groups.clusterings.edges[group : group + 2])
        sizes, costs = self.totals.sizes[own], self.totals.costs[own]
        return {
            "key": self.groups.keys.texts(group),
            "rows": sum(sizes),
            "cost": self.groups.space.total(costs),
            "sizes": sizes,
            "cluster_costs": costs,
        }
