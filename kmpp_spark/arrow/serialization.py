"""Objects as Arrow values.

Payloads live in Spark's cache and travel within one application. They are never saved. The JVM
copies a value several times on its way to Python, which is three times as quick if the value fits
the CPU's cache. So a payload is a list of chunks, and can travel a chunk at a time.
"""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

# Spark copies a bare binary value each time that it looks at it, but not one in a struct.
SQL_TYPE = "array<struct<bytes: binary>>"
ARROW_TYPE = pa.list_(pa.struct([("bytes", pa.binary())]))
CHUNK_BYTES = 1 << 20
ALIGNMENT = 64


def pack(value: Any, lead: bytes = b"") -> bytes:
    """`unpack` takes what follows the `lead`."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    parts = [memoryview(head), *(buffer.raw() for buffer in buffers)]
    sizes = np.array([len(parts), *(part.nbytes for part in parts)], np.int64)
    padded: list[bytes | memoryview] = [lead]
    for part in (memoryview(sizes.tobytes()), *parts):
        padded += [part, bytes(-part.nbytes % ALIGNMENT)]
    return b"".join(padded)


def unpack(payload: Any) -> Any:
    """The arrays in the result are read-only views of `payload`."""
    view = memoryview(payload).toreadonly()
    count = int(np.frombuffer(view, np.int64, 1)[0])
    parts, start = [], 0
    for size in (8 * (count + 1), *np.frombuffer(view, np.int64, count, 8).tolist()):
        parts.append(view[start : start + size])
        start += size + -size % ALIGNMENT
    return pickle.loads(parts[1], buffers=parts[2:])


def as_column(payload: bytes) -> pa.Array:
    """One row of full chunks, and a last one that is shorter, if need be empty."""
    ends = np.array([*range(0, len(payload) + 1, CHUNK_BYTES), len(payload)], np.int32)
    count, buffers = len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(payload)]
    chunks = pa.Array.from_buffers(pa.binary(), count, buffers)
    return pa.ListArray.from_arrays([0, count], pa.StructArray.from_arrays([chunks], ["bytes"]))


def unpack_chunks(columns: Iterable[pa.Array]) -> Iterator[Any]:
    """The values in columns of chunks, passing over nulls. A payload may span columns."""
    waiting = []
    for column in columns:
        (chunks,) = column.flatten()
        for position in np.flatnonzero(chunks.is_valid().to_numpy(zero_copy_only=False)).tolist():
            waiting.append(chunks[position].as_buffer())
            if len(waiting[-1]) < CHUNK_BYTES:
                yield unpack(b"".join(waiting))
                waiting = []
