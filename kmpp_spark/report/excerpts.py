"""The one pass that a report takes over labelled rows."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.excerpts import Excerpt, Excerpting
from kmpp_spark.arrow.serialization import pack
from kmpp_spark.spark import partitions, platform, tasks
from kmpp_spark.spark.columns import Source, input_columns, literal_column
from kmpp_spark.spark.jobs import collect_values, map_batches


def excerpt(
    frame: DataFrame, source: Source, shown: Sequence[str], clusters: Sequence[int], chance: float
) -> Excerpt:
    """`shown` names the cluster column, the distance column, and then the cells to show."""
    spark, (layout, features) = frame.sparkSession, input_columns(frame, source)
    columns = [_printable(frame, name) for name in shown] + features
    labelled = frame.where(literal_column(shown[0]).isNotNull())
    rows = labelled.select(*(column.alias(f"c{n}") for n, column in enumerate(columns)))
    rows = partitions.merge_small(rows, platform.task_slots(spark))
    found = Excerpt()
    with platform.shipped(
        spark, pack(Excerpting(layout, len(shown) - 2, clusters, chance))
    ) as task:
        for part in collect_values(map_batches(rows, tasks.excerpt, task, tasks.RESULT_SCHEMA)):
            found.absorb(part)
    return found


def _printable(frame: DataFrame, name: str) -> Column:
    column = literal_column(name)
    if isinstance(frame.schema[name].dataType, T.NumericType):
        return column
    return F.substring(column.cast("string"), 1, 41)
