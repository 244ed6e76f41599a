"""The functions that executors run. Each takes and yields Arrow batches."""

import gc
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any
from zipimport import zipimporter

import pyarrow as pa
from pyspark import TaskContext

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.loading import Loading, Report
from kmpp_spark.arrow.serialization import (
    ARROW_TYPE,
    SQL_TYPE,
    as_column,
    pack,
    unpack_chunks,
)
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.choice import Choice, chosen
from kmpp_spark.core.passes.protocol import BlockPass, Place, scan_partition
from kmpp_spark.core.rows import Block, is_sparse

# `position` orders the rows. A row holds a block or, last in its partition, the report.
LOADED_SCHEMA = f"position long, payload {SQL_TYPE}, report {SQL_TYPE}"
RESULT_SCHEMA = f"position long, payload {SQL_TYPE}"
PART_SCHEMA = f"position long, key int, payload {SQL_TYPE}"

Batches = Iterable[pa.RecordBatch]


def load(loading: Loading, batches: Batches) -> Iterator[pa.RecordBatch]:
    report = Report(_partition())
    position, nothing = report.partition << 32, pa.nulls(1, ARROW_TYPE)
    for number, block in enumerate(loading.blocks(batches, report)):
        yield _row(position + number, payload=as_column(pack(block)), report=nothing)
    yield _row(position, payload=nothing, report=as_column(pack(report)))


def scan(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, space = shipment.value
    for result in scan_partition(task, _partition(), _blocks(batches, space)):
        yield _row(_partition(), payload=as_column(pack(result)))


def scatter(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, space = shipment.value
    partition = _partition()
    for number, (key, part) in enumerate(task.scatter(partition, _blocks(batches, space))):
        payload = as_column(pack((key, part)))
        yield _row((partition << 32) + number, key=pa.array([key], pa.int32()), payload=payload)


def gather(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Also gives the kernel that it used, before the first key."""
    task, space = shipment.value
    for key, parts in groupby(_payloads(batches), key=itemgetter(0)):
        yield _row(key, payload=as_column(pack(task.gather(key, (part for _, part in parts)))))
    yield _row(-1, payload=as_column(pack(chosen(space.sparse, space.width))))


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
        yield _row(0, payload=as_column(pack(outcome)))


class NamingKernels(BlockPass[set[Choice]]):
    """Travels with each pass, and tells which kernels it ran on."""

    def measure(self, block: Block, place: Place) -> set[Choice]:
        return {chosen(is_sparse(block.rows), block.width)}

    def merge(self, results: Sequence[set[Choice]]) -> set[Choice]:
        return set().union(*results)

    def driver_bytes(self, pieces: int) -> int:
        return 0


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


def _blocks(batches: Batches, space: Space) -> Iterator[Block]:
    return space.embed_blocks(block for block in _payloads(batches) if block.width == space.width)


def _payloads(batches: Batches) -> Iterator[Any]:
    return unpack_chunks(batch.column(0) for batch in batches)


def _row(position: int, **columns: pa.Array) -> pa.RecordBatch:
    arrays = [pa.array([position], pa.int64()), *columns.values()]
    return pa.RecordBatch.from_arrays(arrays, ["position", *columns])


def _partition() -> int:
    context = TaskContext.get()
    assert context is not None
    return context.partitionId()
