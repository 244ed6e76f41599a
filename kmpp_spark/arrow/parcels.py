"""Objects as Arrow binary values, whose arrays are read back without a copy.

Parcels live in Spark's cache and travel within one application. They are never saved.
"""

import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

_ALIGNMENT = 64


def pack(value: Any) -> bytes:
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    parts = [memoryview(head), *(buffer.raw() for buffer in buffers)]
    sizes = np.array([len(parts), *(part.nbytes for part in parts)], np.int64)
    padded: list[bytes | memoryview] = []
    for part in (memoryview(sizes.tobytes()), *parts):
        padded += [part, bytes(-part.nbytes % _ALIGNMENT)]
    return b"".join(padded)


def unpack(parcel: Any) -> Any:
    """The arrays in the result are read-only views of `parcel`."""
    view = memoryview(parcel).toreadonly()
    count = int(np.frombuffer(view, np.int64, 1)[0])
    parts, start = [], 0
    for size in (8 * (count + 1), *np.frombuffer(view, np.int64, count, 8).tolist()):
        parts.append(view[start : start + size])
        start += size + -size % _ALIGNMENT
    return pickle.loads(parts[1], buffers=parts[2:])


def as_column(parcel: bytes) -> pa.Array:
    ends = pa.py_buffer(np.array([0, len(parcel)], np.int32))
    return pa.Array.from_buffers(pa.binary(), 1, [None, ends, pa.py_buffer(parcel)])


def unpack_column(column: pa.Array) -> Iterator[Any]:
    """The values of a binary column, passing over its nulls."""
    if column.null_count < len(column):
        for position in np.flatnonzero(column.is_valid().to_numpy(zero_copy_only=False)):
            yield unpack(column[int(position)].as_buffer())
