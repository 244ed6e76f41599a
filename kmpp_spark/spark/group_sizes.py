"""Counts the groups and their rows, before any row comes to Python."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.groups import Keys
from kmpp_spark.core import limits
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import Array
from kmpp_spark.spark.jobs import collect_table

# A row travels with its hash and its group. A level is a few coordinates, or one that is sparse.
_BYTES_A_ROW, _BYTES_A_LEVEL = 16, 24
# A group has a line for each length of its vectors, which bad rows make more than one.
_MOST_LINES = 2 * limits.MOST_GROUPS


@dataclass(frozen=True)
class GroupSizes:
    # In their order, with null last.
    keys: Keys
    rows: Array
    row_bytes: Array
    # How many numbers most rows have.
    numbers: int


def count_groups(inputs: DataFrame, layout: Layout) -> GroupSizes:
    """`inputs` has the columns of `layout`, under plain names."""
    keys, features = inputs.columns[: layout.keys], inputs.columns[layout.keys :]
    length = stored = F.lit(len(layout.names))
    if layout.kind == "array":
        length = stored = F.size(features[0])
    elif layout.kind == "vector":
        stored = F.size(features[2])
        length = F.when(F.col(features[1]).isNull(), stored).otherwise(F.col(features[0]))
    by_length = inputs.groupBy(*keys, F.greatest(length, F.lit(0)).alias("length"))
    counts = by_length.agg(
        F.count("*").alias("rows"), F.sum(F.greatest(stored, F.lit(0))).alias("stored")
    )
    if not len(table := collect_table(counts.limit(_MOST_LINES + 1))):
        raise DataError("There are no rows to cluster.")
    if len(table) > _MOST_LINES:
        limits.check_groups(len(table))
    table = table.sort_by([(name, "ascending") for name in keys])
    *columns, lengths, rows, values = (pa.concat_arrays(one.chunks) for one in table.columns)
    lengths, rows, values = (one.to_numpy() for one in (lengths, rows, values))

    lines = Keys(list(map(_in_utc, columns)))
    places = np.column_stack([own for _, own in lines.levels])
    starts = np.flatnonzero(np.append(True, (places[1:] != places[:-1]).any(axis=1)))
    limits.check_groups(len(starts))
    known, which = np.unique(lengths, return_inverse=True)
    numbers = int(known[np.bincount(which, rows * (lengths > 0)).argmax()])
    rows, values = np.add.reduceat(rows, starts), np.add.reduceat(values, starts)
    row_bytes = 8 * values + rows * (_BYTES_A_ROW + _BYTES_A_LEVEL * len(layout.categories))
    return GroupSizes(lines.take(starts), rows, row_bytes, numbers)


def _in_utc(column: pa.Array) -> pa.Array:
    """Spark names its session's zone, which is no part of an instant."""
    return column.cast(pa.timestamp("us", "UTC")) if getattr(column.type, "tz", None) else column
