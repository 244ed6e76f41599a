"""Sorts Parquet or ORC files by their schemas, for when Spark cannot read them all as one."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from kmpp_spark.arrow.files import Files
from kmpp_spark.tables.files.listing import InputFile
from kmpp_spark.tables.files.samples import OpenFile

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


@dataclass(frozen=True)
class SchemaGroup:
    files: list[InputFile]
    schema: pa.Schema
    # Columns of times in nanoseconds, and whether each is in UTC. pandas writes these.
    nanoseconds: dict[str, bool]
    # Whether a column is of a type that Spark cannot read in any way.
    is_foreign: bool

    @property
    def untyped(self) -> dict[str, bool]:
        """The columns that had no value to take a type from, and whether each holds lists."""
        return {
            one.name: hasattr(one.type, "value_type")
            for one in self.schema
            if pa.types.is_null(getattr(one.type, "value_type", one.type))
        }


def group_by_schema(files: Files, listed: list[InputFile], format: str) -> list[SchemaGroup]:
    groups: dict[Any, SchemaGroup] = {}
    for file in listed:
        if format == "orc":
            from pyarrow.orc import ORCFile

            schema, leaves = ORCFile(OpenFile(files, file)).schema, []
        else:
            opened = pq.ParquetFile(OpenFile(files, file))
            schema, leaves = opened.schema_arrow, list(opened.schema)
        stored = tuple(f"{leaf.physical_type} {leaf.logical_type}" for leaf in leaves)
        key = (tuple(schema), stored, (schema.metadata or {}).get(_SPARK_SCHEMA))
        groups.setdefault(key, _empty_group(schema, leaves)).files.append(file)
    return list(groups.values())


def _empty_group(schema: pa.Schema, leaves: list[Any]) -> SchemaGroup:
    nanoseconds, is_foreign = {}, False
    for leaf in leaves:
        stored = str(leaf.logical_type)
        is_fine = stored.startswith("Timestamp") and "timeUnit=nanoseconds" in stored
        if is_fine and leaf.path in schema.names:
            nanoseconds[leaf.path] = "isAdjustedToUTC=true" in stored
        elif is_fine or stored.startswith(("Float16", "Time(")):
            is_foreign = True
    return SchemaGroup([], schema, nanoseconds, is_foreign)
