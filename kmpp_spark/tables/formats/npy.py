"""Reads NumPy's .npy files, on the driver."""

import io

import numpy as np
import pyarrow as pa

from kmpp_spark.core.errors import DataError


def read_array(content: bytes, name: str) -> pa.Table:
    """One array column named features, or a column for each field of a structured array."""
    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    # A damaged header may ask for any amount of memory.
    except (ValueError, SyntaxError, MemoryError, OverflowError) as error:
        raise DataError(f"{name} is cut short, or not a readable .npy array: {error}") from None
    if array.size == 0:
        raise DataError(f"{name} is empty, so there are no rows to cluster.")
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if (
        array.dtype.names
        and array.ndim == 1
        and not any(array[n].ndim > 1 for n in array.dtype.names)
    ):
        return pa.table({field: _for_spark(array[field]) for field in array.dtype.names})
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise DataError(
            f"{name} holds {array.dtype} in the shape {array.shape}, not rows of real numbers."
        )
    starts = np.arange(0, array.size + 1, array.size // len(array), dtype=np.int32)
    return pa.table({"features": pa.ListArray.from_arrays(starts, _for_spark(array).ravel())})


def _for_spark(array: np.ndarray) -> np.ndarray:
    """Spark has no unsigned integers, and floats of two sizes only."""
    if array.dtype.kind not in "buf" or array.dtype == np.float32:
        return np.ascontiguousarray(array)
    return np.ascontiguousarray(array, np.float32 if array.itemsize <= 2 else np.float64)
