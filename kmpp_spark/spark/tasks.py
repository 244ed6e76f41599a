"""The functions that executors run. Each takes and yields Arrow batches."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark import TaskContext

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.arrow.loading import Loading, Report
from kmpp_spark.arrow.parcels import as_column, pack, unpack, unpack_column
from kmpp_spark.core.passes import scan_partition
from kmpp_spark.core.validation import Faults

# `position` orders the rows. A row holds a block or, last in its partition, the report.
# Spark's cache copies a bare binary value each time that it looks at it, but not one in a struct.
LOADED_SCHEMA = "position long, block struct<parcel: binary>, report binary"
RESULT_SCHEMA = "position long, parcel binary"

Batches = Iterable[pa.RecordBatch]


def load(loading: Loading, batches: Batches) -> Iterator[pa.RecordBatch]:
    report = Report(_partition())
    position = report.partition << 32
    for number, block in enumerate(loading.blocks(batches, report)):
        boxed = pa.StructArray.from_arrays([as_column(pack(block))], ["parcel"])
        yield _row(position + number, block=boxed, report=pa.nulls(1, pa.binary()))
    no_block = pa.nulls(1, pa.struct([("parcel", pa.binary())]))
    yield _row(position, block=no_block, report=as_column(pack(report)))


def scan(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, space = unpack(shipment.value)
    blocks = space.embed_blocks(block for block in _parcels(batches) if block.width == space.width)
    for result in scan_partition(task, _partition(), blocks):
        yield _row(_partition(), parcel=as_column(pack(result)))


def merge(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    task, _ = unpack(shipment.value)
    merged: list[Any] = []
    for result in _parcels(batches):
        merged = [task.merge([*merged, result])]
    for result in merged:
        yield _row(_partition(), parcel=as_column(pack(result)))


def cost(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    scoring, faults = unpack(shipment.value), Faults()
    total = scoring.clustering.space.total(scoring.cost(batch.columns, faults) for batch in batches)
    yield _row(_partition(), parcel=as_column(pack((total, faults))))


def excerpt(shipment: Any, batches: Batches) -> Iterator[pa.RecordBatch]:
    found = unpack(shipment.value).scan(batches, _partition())
    yield _row(_partition(), parcel=as_column(pack(found)))


def use_files(request: tuple[str, Any, Any], batches: Batches) -> Iterator[pa.RecordBatch]:
    operation, arguments, options = request
    for _ in batches:
        try:
            outcome = getattr(ArrowFiles(), operation)(*arguments, **options)
        except OSError as error:
            outcome = error
        yield _row(0, parcel=as_column(pack(outcome)))


def _parcels(batches: Batches) -> Iterator[Any]:
    return (value for batch in batches for value in unpack_column(batch.column(0)))


def _row(position: int, **columns: pa.Array) -> pa.RecordBatch:
    arrays = [pa.array([position], pa.int64()), *columns.values()]
    return pa.RecordBatch.from_arrays(arrays, ["position", *columns])


def _partition() -> int:
    context = TaskContext.get()
    assert context is not None
    return context.partitionId()
