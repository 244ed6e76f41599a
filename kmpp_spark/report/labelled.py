"""Rows with their clusters, and each cluster's totals."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.levels import LevelSurvey, NewLevels
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.history.history import ClusterTotals
from kmpp_spark.spark.columns import Source, input_columns, select_levels
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached


@dataclass(frozen=True)
class Labelled:
    frame: DataFrame
    source: Source
    clustering: Clustering
    # The names of the added columns. They are null for a skipped row.
    cluster: str
    distance: str
    nearest: str | None = None
    anomaly: str | None = None


@dataclass(frozen=True)
class Filled:
    """Missing values that were taken as their feature's mean."""

    values: int = 0
    rows: int = 0
    # Those that had no value at all.
    empty_rows: int = 0


@dataclass(frozen=True)
class Totals:
    sizes: list[int]
    weights: list[float]
    costs: list[float]
    skipped: int = 0
    filled: Filled = Filled()
    # Each cluster's heaviest row, if there is a weight column.
    heaviest: list[float] | None = None

    @property
    def by_cluster(self) -> ClusterTotals:
        # `transform` lets a negative weight pass, as it has no use for weights.
        return ClusterTotals(
            *(np.maximum(one, 0) for one in (self.sizes, self.weights, self.costs))
        )


def totals_of(rows: Labelled, counts_filled: bool) -> Totals:
    space = rows.clustering.space
    _, columns = input_columns(rows.frame, rows.source, Categories(), "array")
    weight = F.lit(1.0) if rows.source.weight is None else columns.pop()
    sums = [F.count("*"), F.sum(weight), _cost(space, weight, F.col(rows.distance)), F.max(weight)]
    if counts_filled and space.numbers:
        gaps = F.size(F.filter(columns[-1], lambda value: value.isNull() | F.isnan(value)))
        sums += [F.sum(gaps), F.count_if(gaps > 0), F.count_if(gaps == space.width)]
    with explained():
        groups = rows.frame.groupBy(rows.cluster).agg(*sums).collect()
    found = {group[0]: group[1:5] for group in groups}
    skipped = found.pop(None, [0])[0]
    if not found:
        why = f" {skipped:,} were skipped as bad." if skipped else ""
        raise DataError(f"There are no rows to label.{why}")
    by_cluster = [found.get(n, (0, 0.0, 0.0, 0.0)) for n in range(len(rows.clustering.centers))]
    sizes, weights, costs, heaviest = (
        [value or 0 for value in own] for own in zip(*by_cluster, strict=True)
    )
    filled = Filled(*map(sum, zip(*(group[5:] for group in groups), strict=True)))
    is_weighted = rows.source.weight is not None
    return Totals(sizes, weights, costs, skipped, filled, heaviest if is_weighted else None)


def new_levels(rows: Labelled) -> NewLevels | None:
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
