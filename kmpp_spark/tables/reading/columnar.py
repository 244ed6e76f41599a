"""Reads Parquet and ORC files, also where their schemas differ or Spark lacks a type."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema

from kmpp_spark.arrow.foreign_parquet import nearest_schema
from kmpp_spark.core.errors import DataError
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.columns import is_vector, is_vector_struct, literal_column, quoted
from kmpp_spark.spark.jobs import map_batches
from kmpp_spark.tables.formats.parquet_and_orc import SchemaGroup, group_by_schema
from kmpp_spark.tables.plans import Plan
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.reading.widening import wider

_NANOSECONDS_AS_NUMBERS = "spark.sql.legacy.parquet.nanosAsLong"
_MOST_FOREIGN_BYTES = (2 << 30) - (1 << 20)
_EXACT_IN_DOUBLE = 1 << 53


def read_columnar(loader: Loader, plan: Plan) -> Table:
    """Spark tries first, as it reads the files' footers in parallel."""
    listed = plan.listing.files
    try:
        # Without merging, a column that the first file lacks would be lost.
        frame = loader.load(plan.format, listed, {"mergeSchema": len(listed) > 1, **plan.options})
    except Exception:
        groups = _groups(plan)
        if len(groups) < 2 and not any(one.nanoseconds or one.is_foreign for one in groups):
            raise
    else:
        # An older Spark takes float16 for bytes.
        groups = _groups(plan, 1) if "binary" in frame.schema.simpleString() else []
        if not any(group.is_foreign for group in groups):
            return Table.of(frame)
        groups = _groups(plan)
    frames = [_read_group(loader, plan, group) for group in groups]
    united, notes = _united(frames, groups, loader.folder_cells), []
    if times := dict.fromkeys(name for group in groups for name in group.nanoseconds):
        notes.append(f"Spark holds times to the microsecond, so {', '.join(times)} is cut to that.")
    for name in dict.fromkeys(_rounded_columns(frames, united)):
        notes.append(
            f"Column {name!r} holds doubles in some files, so its whole numbers beyond 2^53 in "
            "others are rounded. To keep them, store it as integers in all files."
        )
    return replace(Table.of(united), notes=notes)


def _groups(plan: Plan, most: int | None = None) -> list[SchemaGroup]:
    """None if a file is damaged, which is for Spark to say."""
    with suppress(OSError, pa.ArrowException):
        return group_by_schema(plan.files, plan.listing.files[:most], plan.format)
    return []


def _read_group(loader: Loader, plan: Plan, group: SchemaGroup) -> DataFrame:
    if group.is_foreign:
        return _read_with_arrow(loader, group, plan.options)
    if not group.nanoseconds:
        return loader.load(plan.format, group.files, plan.options)
    if not platform.try_set(loader.spark, _NANOSECONDS_AS_NUMBERS, "true"):
        return _read_with_arrow(loader, group, plan.options)
    frame = loader.load(plan.format, group.files, plan.options)
    times = {}
    for name, is_utc in group.nanoseconds.items():
        cell = quoted(name)
        micros = f"({cell} - pmod({cell}, 1000)) DIV 1000"
        # A time with no zone must stay one, whatever the session's zone is.
        wall_clock = f"TIMESTAMP_NTZ '1970-01-01' + INTERVAL 1 MICROSECOND * ({micros})"
        times[name] = F.expr(f"timestamp_micros({micros})" if is_utc else wall_clock).alias(name)
    return frame.select(*(times.get(name, literal_column(name)) for name in frame.columns))


def _read_with_arrow(loader: Loader, group: SchemaGroup, options: Mapping[str, str]) -> DataFrame:
    """Spark still fetches the bytes, so its credentials hold."""
    for file in group.files:
        if file.size > _MOST_FOREIGN_BYTES:
            raise DataError(
                f"{file.name} has a type that Spark lacks, such as float16, and the limit for "
                "such a file is 2 GB. Split it, or store float32."
            )
    folders = [(name, pa.string()) for name in loader.folder_cells]
    wanted = pa.schema([*nearest_schema(group.schema), *folders])
    try:
        schema = from_arrow_schema(wanted, prefer_timestamp_ntz=True)
    except TypeError as error:
        raise DataError(f"{group.files[0].name} cannot be read: {error}") from None
    whole = loader.load("binaryFile", group.files, options).select("content", *loader.folder_cells)
    return map_batches(whole, tasks.read_parquet, wanted, schema)


def _united(frames: list[DataFrame], groups: list[SchemaGroup], last: list[str]) -> DataFrame:
    """Each column in the narrowest type that holds all the files' values."""
    if len(frames) == 1:
        return frames[0]
    plain = {one.name for frame in frames for one in frame.schema if is_vector_struct(one.dataType)}
    frames = [_unwrapped(frame, plain) for frame in frames]
    fold = platform.name_key(frames[0].sparkSession)
    kinds = defaultdict(list)
    for frame, group in zip(frames, groups, strict=True):
        for one in frame.schema:
            kinds[fold(one.name)].append((one, group))
    keys = sorted(kinds, key=lambda key: key in last)
    schema = T.StructType([_widest(kinds[key]) for key in keys])
    typed = []
    for frame, group in zip(frames, groups, strict=True):
        # Spark takes a column with no values for one of integers.
        blanks = {
            name: F.transform(literal_column(name), lambda _: F.lit(None))
            if is_list
            else F.lit(None)
            for name, is_list in group.untyped.items()
        }
        typed.append(frame.withColumns(blanks).to(schema) if blanks else frame.to(schema))
    return reduce(DataFrame.union, typed)


def _rounded_columns(frames: list[DataFrame], united: DataFrame) -> Iterator[str]:
    """Those with whole numbers, such as ids, that the doubles of other files cannot hold."""
    fold = platform.name_key(united.sparkSession)
    doubles = {fold(one.name) for one in united.schema if one.dataType == T.DoubleType()}
    for frame in frames:
        for one in frame.schema:
            if one.dataType == T.LongType() and fold(one.name) in doubles:
                is_exact = literal_column(one.name).between(-_EXACT_IN_DOUBLE, _EXACT_IN_DOUBLE)
                if frame.select(is_exact.alias("is_exact")).where("NOT is_exact").head(1):
                    yield one.name


def _widest(in_files: list[tuple[T.StructField, SchemaGroup]]) -> T.StructField:
    name = in_files[0][0].name
    typed = [(one.dataType, g.files[0].name) for one, g in in_files if one.name not in g.untyped]
    widest = typed[0][0] if typed else in_files[-1][0].dataType
    for kind, file in typed:
        if (both := wider(widest, kind)) is None:
            raise DataError(
                f"Column {name!r} is {typed[0][0].simpleString()} in {typed[0][1]} but "
                f"{kind.simpleString()} in {file}, and no type holds both."
            )
        widest = both
    return T.StructField(name, widest)


def _unwrapped(frame: DataFrame, names: set[str]) -> DataFrame:
    """Vectors as the plain structs that other files have in their place."""
    own: Mapping[str, T.DataType] = {one.name: one.dataType for one in frame.schema}
    vectors = [name for name in names if name in own and is_vector(own[name])]
    return (
        frame.withColumns({n: F.unwrap_udt(literal_column(n)) for n in vectors})
        if vectors
        else frame
    )
