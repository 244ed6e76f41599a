"""The functions that executors run. Each takes and yields Arrow batches."""

import gc
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from os.path import dirname
from typing import Any
from zipimport import zipimporter

import pyarrow as pa
from pyspark import TaskContext

from kmpp_spark.arrow.block_files import UNWRITTEN, BlockFolder, LostRowsError, blocks_in
from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.loading import Loader, Report
from kmpp_spark.arrow.serialization import (
    ARROW_TYPE,
    SQL_TYPE,
    as_column,
    pack,
    unpack_chunks,
)
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.choice import chosen
from kmpp_spark.core.passes.protocol import scan_partition
from kmpp_spark.core.rows import Block
from kmpp_spark.spark.census import Census

# `position` orders the rows. A row holds a block, or the name of its file and perhaps a spare of
# it, or, last in its partition, the report.
LOADED_SCHEMA = f"position long, payload {SQL_TYPE}, spare {SQL_TYPE}, report {SQL_TYPE}"
RESULT_SCHEMA = f"position long, payload {SQL_TYPE}"
PART_SCHEMA = f"position long, key int, payload {SQL_TYPE}"
# A shuffle's own keys count from 0.
_CENSUS_KEY = -1

Batches = Iterable[pa.RecordBatch]


def load(
    request: tuple[Loader, BlockFolder | None, bool], batches: Batches
) -> Iterator[pa.RecordBatch]:
    (loading, folder, with_spares), report = request, Report(_partition())
    position, nothing = report.partition << 32, pa.nulls(1, ARROW_TYPE)
    for number, block in enumerate(loading.blocks(batches, report)):
        payload, spare, file = as_column(packed := pack(block)), nothing, None
        if folder and len(packed) >= folder.least_bytes:
            if file := folder.write(packed, report.partition + number):
                report.folders.add(dirname(file.path))
            if file or with_spares:
                spare = payload if with_spares else nothing
                payload = as_column(pack(file or UNWRITTEN))
        report.cached_bytes += 0 if file else len(packed)
        yield _row(position + number, payload=payload, spare=spare, report=nothing)
    yield _row(position, payload=nothing, spare=nothing, report=as_column(pack(report)))


def scan(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, space = shipment.value
    for result in scan_partition(task, _partition(), blocks_in(_payloads(batches), space)):
        yield _row(_partition(), payload=as_column(pack(result)))


def scan_if_here(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    """As `scan`, but gives None where a file is missing."""
    try:
        yield from scan(shipment, batches)
    except LostRowsError:
        # Spark ends a worker that leaves some of its input unread.
        deque(batches, maxlen=0)
        yield _row(_partition(), payload=as_column(pack(None)))


def scatter(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, space = shipment.value
    seen = []

    def counted() -> Iterator[Block]:
        for block in blocks_in(_payloads(batches), space):
            seen.append(Census.of(block))
            yield block

    def parts() -> Iterator[tuple[int, Any]]:
        yield from task.scatter(_partition(), counted())
        yield _CENSUS_KEY, Census.total(seen)

    return _keyed_rows(parts())


def deal(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    return _keyed_rows(shipment.value.parts(batches))


def gather(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Also gives parts of the trip's census."""
    task, space = shipment.value
    for key, keyed in groupby(_payloads(batches), key=itemgetter(0)):
        parts = (part for _, part in keyed)
        result = Census.total(parts) if key == _CENSUS_KEY else task.gather(key, parts)
        yield _row(key, payload=as_column(pack(result)))
    own = Census(kernels=frozenset([chosen(space.sparse, space.width)]))
    yield _row(_CENSUS_KEY, payload=as_column(pack(own)))


def remove_files(request: tuple[BlockFolder, Any], batches: Batches) -> Iterator[pa.RecordBatch]:
    """Gives this executor's folders, and all that are now gone from its machine."""
    (folder, others), _ = request, list(batches)
    yield _row(0, payload=as_column(pack((tuple(folder.paths()), folder.remove(others)))))


def name_kernel(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    # Reading it passes on the driver's wish.
    _ = shipment.value, list(batches)
    yield _row(_partition(), payload=as_column(pack(chosen())))


def merge(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, _ = shipment.value
    merged: list[Any] = []
    for result in _payloads(batches):
        merged = [task.merge([*merged, result])]
    for result in merged:
        yield _row(_partition(), payload=as_column(pack(result)))


def scan_batches(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, _ = shipment.value
    yield _row(_partition(), payload=as_column(pack(task.scan(batches, _partition()))))


def read_parquet(schema: pa.Schema, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Each row holds a file's bytes, and then values to add to its rows."""
    # Imported here, as it loads PyArrow's Parquet library, which no other task needs.
    from kmpp_spark.arrow.foreign_parquet import read_batches

    for batch in batches:
        for content, *added in zip(*batch.columns, strict=True):
            yield from read_batches(content.as_buffer(), added, schema)


def use_files(request: tuple[str, Any, Any], batches: Batches) -> Iterator[pa.RecordBatch]:
    operation, arguments, options = request
    for _ in batches:
        try:
            outcome = getattr(ArrowFiles(), operation)(*arguments, **options)
        except OSError as error:
            outcome = error
        yield _row(_partition(), payload=as_column(pack(outcome)))


class _Freezer:
    """Spark collects garbage after each task, and would walk all of the libraries' objects.

    They are frozen after a task of ours, and never within one, as a frozen cycle is not freed.
    """

    def __init__(self) -> None:
        self._module_count = 0
        self._is_due = False

    def request(self) -> None:
        self._is_due = len(sys.modules) > self._module_count
        if self._on_collection not in gc.callbacks:
            gc.callbacks.append(self._on_collection)

    def _on_collection(self, phase: str, collection: dict[str, int]) -> None:
        has_left_no_garbage = phase == "stop" and collection["generation"] == 2
        if self._is_due and has_left_no_garbage and TaskContext.get() is None:
            gc.freeze()
            self._module_count, self._is_due = len(sys.modules), False


_freezer = _Freezer()


def speed_up_later_tasks() -> None:
    """Spark keeps a worker for the next task, and does two slow things in between."""
    _forget_zip_finders()
    _freezer.request()


def _forget_zip_finders() -> None:
    """Before each task, Spark 4.1 and earlier have Python's finders refresh themselves.

    There is one for each package in a zip, and each reads that zip's whole index again, which takes
    longer than a small task. Python makes them anew when an import needs them.
    """
    for path, finder in list(sys.path_importer_cache.items()):
        if isinstance(finder, zipimporter):
            sys.path_importer_cache.pop(path, None)


def _payloads(batches: Batches) -> Iterator[Any]:
    return unpack_chunks(batch.column(0) for batch in batches)


def _keyed_rows(parts: Iterable[tuple[int, Any]]) -> Iterator[pa.RecordBatch]:
    for number, (key, part) in enumerate(parts):
        payload = as_column(pack((key, part)))
        yield _row((_partition() << 32) + number, key=pa.array([key], pa.int32()), payload=payload)


def _row(position: int, **columns: pa.Array) -> pa.RecordBatch:
    arrays = [pa.array([position], pa.int64()), *columns.values()]
    return pa.RecordBatch.from_arrays(arrays, ["position", *columns])


def _partition() -> int:
    if (context := TaskContext.get()) is None:
        raise ParamError(
            "This engine does not tell a task its partition, as Apache Spark does, so it cannot "
            "run kmpp-spark. Sail and Snowpark Connect are such engines. Use Apache Spark."
        )
    return context.partitionId()
