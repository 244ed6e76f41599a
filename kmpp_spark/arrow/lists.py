"""Rows of numbers as Arrow lists."""

import numpy as np
import pyarrow as pa

from kmpp_spark.core.rows import Array


def as_lists(rows: Array) -> pa.Array:
    starts = pa.array(np.arange(0, rows.size + 1, rows.shape[1]), pa.int32())
    return pa.ListArray.from_arrays(starts, rows.ravel())


def with_nulls(lists: pa.Array, is_null: Array) -> pa.Array:
    return lists.take(pa.array(np.arange(len(lists)), mask=is_null)) if is_null.any() else lists
