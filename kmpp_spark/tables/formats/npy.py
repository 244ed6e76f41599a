"""Reads NumPy's .npy files, on the driver."""

import io
from math import prod

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from kmpp_spark.core.errors import DataError


def read_array(content: bytes, name: str) -> pa.Table:
    """One array column named features, or a column for each field of a structured array."""
    stream = io.BytesIO(content)
    try:
        is_first = npy.read_magic(stream) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            stream
        )
        # Checked first, as NumPy would allocate whatever the header asks for.
        if not kind.hasobject and prod(shape) * kind.itemsize > len(content) - stream.tell():
            raise ValueError("it is cut short")
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise DataError(f"{name} is not a readable .npy array of numbers: {error}") from None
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
