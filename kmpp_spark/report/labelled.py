"""Rows with their clusters, and each cluster's totals."""

from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.group_totals import SKIPPED, UNSEEN, GroupTotalling
from kmpp_spark.arrow.groups import Groups, Numbers
from kmpp_spark.arrow.levels import LevelSurvey, NewLevels
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.history.history import ClusterTotals
from kmpp_spark.spark.columns import input_columns, select_levels
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached

Own = TypeVar("Own", bound=Numbers, covariant=True)


@dataclass(frozen=True)
class LabelledBy(Generic[Own]):
    frame: DataFrame
    source: Source
    clustering: Own
    # The names of the added columns. They are null for a skipped row.
    cluster: str
    distance: str
    nearest: str | None = None
    anomaly: str | None = None
    confidence: str | None = None
    residual: str | None = None
    # The model's.
    trim: float = 0


Labelled: TypeAlias = LabelledBy[Clustering]
AnyLabelled: TypeAlias = LabelledBy[Numbers]


@dataclass(frozen=True)
class Filled:
    """Missing values that were taken as their feature's mean."""

    values: int = 0
    rows: int = 0
    # Those that had no value at all.
    empty_rows: int = 0


@dataclass(frozen=True)
class Totals:
    """By cluster and, where there are groups, group after group."""

    sizes: list[int]
    weights: list[float]
    costs: list[float]
    skipped: int = 0
    filled: Filled = Filled()
    # Each cluster's heaviest row, if there is a weight column.
    heaviest: list[float] | None = None
    # Rows of groups that the model lacks.
    unseen: int = 0

    @property
    def all_rows(self) -> int:
        return sum(self.sizes) + self.skipped + self.unseen

    @property
    def by_cluster(self) -> ClusterTotals:
        # `transform` lets a negative weight pass, as it has no use for weights.
        return ClusterTotals(
            *(np.maximum(one, 0) for one in (self.sizes, self.weights, self.costs))
        )


def totals_of(rows: AnyLabelled, counts_filled: bool) -> Totals:
    numbers, space = rows.clustering, rows.clustering.space
    layout, columns = input_columns(rows.frame, rows.source, Categories(), "array")
    weight = F.lit(1.0) if rows.source.weight is None else columns.pop()
    sums = [F.count("*"), F.sum(weight), _cost(space, weight, F.col(rows.distance)), F.max(weight)]
    if counts_filled and space.numbers:
        gaps = F.size(F.filter(columns[-1], lambda value: value.isNull() | F.isnan(value)))
        sums += [F.sum(gaps), F.count_if(gaps > 0), F.count_if(gaps == space.width)]
    keys = [column.alias(f"key{n}") for n, column in enumerate(columns[: layout.keys])]
    named = (one.alias(f"sum{n}") for n, one in enumerate(sums))
    lines = rows.frame.groupBy(*keys, F.col(rows.cluster).alias("cluster")).agg(*named)
    with explained():
        if isinstance(numbers, Groups):
            # Unseen groups may be too many for the driver.
            edges, is_max = numbers.clusterings.edges, space.objective == "k-center"
            table = scan_uncached(lines, GroupTotalling(numbers.keys, edges, len(sums), is_max))
        else:
            table = np.zeros((len(numbers.centers) + 2, len(sums)))
            for cluster, *own in lines.collect():
                table[SKIPPED if cluster is None else cluster] = [one or 0 for one in own]
    sizes, weights, costs, heaviest = table[:SKIPPED, :4].T
    skipped, unseen = int(table[SKIPPED, 0]), int(table[UNSEEN, 0])
    if not sizes.any() and not unseen:
        why = f" {skipped:,} were skipped as bad." if skipped else ""
        raise DataError(f"There are no rows to label.{why}")
    filled = Filled(*table[:UNSEEN, 4:].sum(axis=0).astype(int).tolist())
    figures = sizes.astype(int).tolist(), weights.tolist(), costs.tolist()
    return Totals(
        *figures, skipped, filled, None if rows.source.weight is None else heaviest.tolist(), unseen
    )


def new_levels(rows: AnyLabelled) -> NewLevels | None:
    """In one pass, those that the model does not know."""
    if not (categories := rows.clustering.space.categories):
        return None
    scored = rows.frame.where(F.col(rows.cluster).isNotNull())
    values = select_levels(scored, rows.source, categories)
    return scan_uncached(values, LevelSurvey(categories.levels))


def _cost(space: Space, weight: Column, distance: Column) -> Column:
    if space.objective == "k-center":
        return F.max(F.when(weight > 0, distance))
    is_squared = space.objective == "k-means" and not space.spherical
    return F.sum(weight * distance * distance if is_squared else weight * distance)
