"""Parquet files with types that Spark lacks, read with PyArrow."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

_BATCH_BYTES = 8 << 20
_NEAREST = {
    pa.float16(): pa.float32(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20),
    pa.large_string(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.null(): pa.string(),
}


def nearest_schema(schema: pa.Schema) -> pa.Schema:
    """The same columns in types that Spark has."""
    return pa.schema((field.name, _nearest(field.type)) for field in schema)


def read_batches(
    content: pa.Buffer, added: Sequence[pa.Scalar], schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """A file's rows, each with the added values after its own."""
    file = pq.ParquetFile(pa.BufferReader(content))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    # A value takes a few bytes once it is unpacked, however well it was packed.
    values = sum(one.column(n).num_values for one in groups for n in range(one.num_columns))
    rows = max(1, _BATCH_BYTES * file.metadata.num_rows // (8 * values + 1))
    for batch in file.iter_batches(rows):
        columns = [*batch.columns, *(pa.repeat(value, len(batch)) for value in added)]
        cast = [one.cast(kind, safe=False) for one, kind in zip(columns, schema.types, strict=True)]
        yield pa.RecordBatch.from_arrays(cast, schema=schema)


def _nearest(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return _nearest(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return _nearest(kind.value_type)
    if pa.types.is_map(kind):
        return pa.map_(_nearest(kind.key_type), _nearest(kind.item_type))
    if hasattr(kind, "value_type"):
        return pa.list_(_nearest(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct((field.name, _nearest(field.type)) for field in kind)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    if pa.types.is_duration(kind):
        # As Spark's own reader has it: Parquet stores a plain count.
        return pa.int64()
    if pa.types.is_time(kind) or str(kind) == "string_view":
        return pa.string()
    if pa.types.is_fixed_size_binary(kind) or str(kind) == "binary_view":
        return pa.binary()
    return _NEAREST.get(kind, kind)
