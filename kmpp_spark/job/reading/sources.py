"""Opens a planned input, or a catalog table, as a `Table`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema

from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.job.detection import limits
from kmpp_spark.job.detection.columns import describe_columns
from kmpp_spark.job.detection.hints import Hints
from kmpp_spark.job.detection.listing import InputFile
from kmpp_spark.job.detection.plans import Plan
from kmpp_spark.job.reading.cell_sql import position
from kmpp_spark.job.reading.table import Table
from kmpp_spark.job.reading.text import read_text
from kmpp_spark.spark.columns import literal_column
from kmpp_spark.spark.failures import explained, root_cause
from kmpp_spark.spark.files import escape_glob

_FLAW = "kmpp flaw"
NANOSECONDS_AS_NUMBERS = "spark.sql.legacy.parquet.nanosAsLong"
_INFER_PARTITIONS = "spark.sql.sources.partitionColumnTypeInference.enabled"


def open_catalog_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> Table:
    try:
        return Table.of(spark.read.options(**options).table(name))
    except (AnalysisException, ParseException) as error:
        raise ParamError(f"The table {name!r} cannot be read: {root_cause(error)}") from None


def open_files(spark: SparkSession, plan: Plan, width: int | None = None) -> Table:
    """`width` is that of a model, for a format whose files do not state theirs."""
    partitions = plan.listing.partitions
    partition_names = [name for name, _ in partitions]
    # Spark would read the folder code=007 as 7.
    has_codes = any(re.fullmatch(r"[+0]\d+|\d+\.\d*0", value) for _, value in partitions)
    spark.conf.set(_INFER_PARTITIONS, not has_codes)

    def reader() -> DataFrameReader:
        return spark.read.option("basePath", plan.listing.base) if partitions else spark.read

    if plan.rows is not None:
        table = replace(Table.of(_from_driver(spark, plan.rows)), partition_names=partition_names)
        if not plan.columns:
            return _with_numbers_in_text(table)
        return replace(table, text_columns={column.name: column for column in plan.columns})
    paths = _paths(plan.listing.files)
    with _opening(plan.format):
        if plan.text_groups:
            groups = [(one, reader(), _paths(own)) for one, own in plan.text_groups]
            return read_text(groups, sum(file.size for file in plan.listing.files))
        if plan.json_layout is not None:
            table = _read_json(reader(), plan, paths)
        elif plan.format == "libsvm":
            known = {"numFeatures": str(width)} if width else {}
            table = Table.of(
                reader().format("libsvm").options(**known | dict(plan.options)).load(paths)
            )
        else:
            # Without merging, a column that the first file lacks would be lost.
            merging = reader().format(plan.format).option("mergeSchema", len(paths) > 1)
            if plan.nanosecond_columns:
                spark.conf.set(NANOSECONDS_AS_NUMBERS, True)
            table = Table.of(merging.options(**plan.options).load(paths))
            table = _with_times(table, plan.nanosecond_columns)
    limits.check_columns(len(table.names))
    return replace(table, partition_names=partition_names)


def _with_times(table: Table, names: list[str]) -> Table:
    times = [position(n) for n, name in enumerate(table.names) if name in names]
    converted = {cell: F.expr(f"timestamp_micros({cell} DIV 1000)") for cell in times}
    return replace(table, frame=table.frame.withColumns(converted)) if times else table


@contextmanager
def _opening(format: str) -> Iterator[None]:
    try:
        with explained():
            yield
    except AnalysisException as error:
        advice = f" --conf {NANOSECONDS_AS_NUMBERS}=true reads such times as numbers."
        reason = root_cause(error) + advice * ("NANOS" in str(error))
        raise DataError(f"The input cannot be read as {format}: {reason}") from None


def _paths(files: list[InputFile]) -> list[str]:
    return [escape_glob(file.path) for file in files]


def _read_json(reader: DataFrameReader, plan: Plan, paths: list[str]) -> Table:
    """Spark takes a pass to find the schema. A sample would miss keys that only later rows have."""
    layout = plan.json_layout
    assert layout is not None
    reader = reader.option("multiLine", layout.is_array).option("columnNameOfCorruptRecord", _FLAW)
    frame = reader.options(**plan.options).json(paths)
    places = {key: number for number, key in enumerate(layout.keys)}
    names = sorted(set(frame.columns) - {_FLAW}, key=lambda n: (places.get(n, len(places)), n))
    has_flaws = _FLAW in frame.columns
    if not names or (has_flaws and layout.is_array):
        raise DataError("The input is not valid JSON, or has no rows. Is it cut short?")
    ordered = frame.select(*map(literal_column, names + [_FLAW] * has_flaws))
    renamed = ordered.toDF(*map(position, range(len(names))), *["flaw"] * has_flaws)
    table = Table(renamed, names, has_flaws=has_flaws, flaw_meaning="that cannot be read as JSON")
    return _with_numbers_in_text(table)


def _with_numbers_in_text(table: Table) -> Table:
    """One stray string makes a JSON column text, so such columns are judged as a CSV's are."""
    texts = [name for name, kind in table.kinds.items() if isinstance(kind, T.StringType)]
    if not texts:
        return table
    sample = table.frame.select(*(position(table.names.index(name)) for name in texts)).head(2000)
    cells = [[cell or "" for cell in row] for row in sample]
    columns = describe_columns(texts, cells, Hints(), delimiter=None)
    return replace(table, text_columns=dict(zip(texts, columns, strict=True)))


def _from_driver(spark: SparkSession, rows: pa.Table) -> DataFrame:
    if hasattr(DataFrame, "toArrow"):
        return spark.createDataFrame(rows)
    # PySpark 3.5 takes no Arrow table.
    return spark.createDataFrame(
        rows.to_pandas(integer_object_nulls=True), from_arrow_schema(rows.schema)
    )
