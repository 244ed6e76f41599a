"""Sends a value to the executors: once to each, and into memory that its workers share."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from hashlib import sha256
from threading import Lock
from typing import Any, Generic, TypeVar

from pyspark.sql import SparkSession

from kmpp_spark.arrow.serialization import ALIGNMENT, pack, unpack
from kmpp_spark.core.kernel import choice
from kmpp_spark.spark import platform

Value = TypeVar("Value")
# Smaller payloads ride in the task. PySpark would broadcast one above 1 MB, and never release it.
_BROADCAST_BYTES = 256 << 10
# A broadcast's file is a pickle of the payload, whose header has 7 bytes. This fills up the first
# line of the cache, so that the arrays are aligned, and shows that the file is as expected.
_LEAD = b"kmpp-spark".ljust(ALIGNMENT - 7)
_MOST_REUSABLE_BYTES = 256 << 20
# The latest lasting broadcasts with their sizes, by application and content. The last is newest.
_reusable: dict[tuple[str, bytes], tuple[Any, int]] = {}
_reusing = Lock()


class Shipment(Generic[Value]):
    """Is pickled with a task, which then reads `value`."""

    def __init__(self, spark: SparkSession, value: Value, is_lasting: bool = False) -> None:
        """A lasting one is for a DataFrame that the caller keeps, and so is never released."""
        payload = pack(value, _LEAD)
        is_light = len(payload) < _BROADCAST_BYTES or not platform.has_jvm(spark)
        self._payload = payload if is_light else b""
        self._broadcast: Any = None
        if not is_light:
            context = spark.sparkContext
            self._broadcast = (
                _reused(context, payload) if is_lasting else context.broadcast(payload)
            )
        self._wants_twin = choice.wants_twin()

    @cached_property
    def value(self) -> Value:
        choice.driver_wants_twin = self._wants_twin
        payload = self._payload or self._mapped() or self._broadcast.value
        start = ALIGNMENT if isinstance(payload, mmap.mmap) else len(_LEAD)
        view = memoryview(payload)[start:]
        # Bytes in memory do not begin where the file's do, and BLAS needs aligned arrays.
        found: Value = unpack(view if start == ALIGNMENT else bytes(view))
        return found

    def release(self) -> None:
        if self._broadcast is not None:
            # After a failure the context may be gone, and that failure is the one to report.
            with suppress(Exception):
                self._broadcast.destroy(blocking=True)

    def _mapped(self) -> mmap.mmap | None:
        """The executor's own file of the broadcast. An encrypted one has none."""
        with suppress(AttributeError, TypeError, OSError, ValueError):
            with open(self._broadcast._path, "rb") as file:
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            if mapped[ALIGNMENT - len(_LEAD) : ALIGNMENT] == _LEAD:
                return mapped
        return None


def _reused(context: Any, payload: bytes) -> Any:
    """Each broadcast has a file on the driver, which stays until the JVM collects its garbage."""
    key = (context.applicationId, sha256(payload).digest())
    with _reusing:
        broadcast = _reusable.pop(key)[0] if key in _reusable else context.broadcast(payload)
        _reusable[key] = broadcast, len(payload)
        while _reusable.keys() - {key} and _reusable_bytes() > _MOST_REUSABLE_BYTES:
            del _reusable[next(iter(_reusable))]
        return broadcast


def _reusable_bytes() -> int:
    return sum(size for _, size in _reusable.values())


@contextmanager
def shipped(spark: SparkSession, value: Value) -> Iterator[Shipment[Value]]:
    shipment = Shipment(spark, value)
    try:
        yield shipment
    finally:
        shipment.release()
