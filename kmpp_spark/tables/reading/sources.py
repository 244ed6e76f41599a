"""Opens a planned input, or a catalog table, as a `Table`."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.spark.failures import explained, root_cause
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.plans import Plan
from kmpp_spark.tables.reading.columnar import read_columnar
from kmpp_spark.tables.reading.json_files import read_json
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.reading.text import read_text

_BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"
# Each batch from the driver rides in a task, and a cluster refuses a task above 128 MB.
_BATCH_BYTES = 16 << 20


def open_catalog_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> Table:
    try:
        return Table.of(spark.read.options(**options).table(name))
    except (AnalysisException, ParseException) as error:
        raise ParamError(f"The table {name!r} cannot be read: {root_cause(error)}") from None


def open_files(loader: Loader, plan: Plan, width: int | None = None) -> Table:
    """`width` is that of a model, for a format whose files do not state theirs."""
    if plan.rows is not None:
        table = loader.with_folders(Table.of(_from_driver(loader.spark, plan.rows)))
        if not plan.columns:
            return table.with_text_judged()
        return replace(table, text_columns={column.name: column for column in plan.columns})
    with opening(plan.format):
        if plan.text_groups:
            return read_text(loader, plan)
        if plan.json_layout is not None:
            table = read_json(loader, plan)
        elif plan.format == "libsvm":
            known = {"numFeatures": str(width)} if width else {}
            table = Table.of(loader.load("libsvm", plan.listing.files, known | dict(plan.options)))
        else:
            table = read_columnar(loader, plan)
    table = loader.with_folders(table, outrank_files=True)
    limits.check_columns(len(table.names))
    return table if plan.json_layout is None else table.with_text_judged()


@contextmanager
def opening(format: str) -> Iterator[None]:
    try:
        with explained():
            yield
    except AnalysisException as error:
        raise DataError(f"The input cannot be read as {format}: {root_cause(error)}") from None


def _from_driver(spark: SparkSession, rows: pa.Table) -> DataFrame:
    count = max(1, _BATCH_BYTES * len(rows) // max(1, rows.nbytes))
    with ExitStack() as after:
        # Hosted Sparks refuse some settings.
        with suppress(Exception):
            before = spark.conf.get(_BATCH_ROWS) or "0"
            if not 0 < int(before) <= count:
                spark.conf.set(_BATCH_ROWS, count)
                after.callback(spark.conf.set, _BATCH_ROWS, before)
        if hasattr(DataFrame, "toArrow"):
            return spark.createDataFrame(rows)
        # PySpark 3.5 takes no Arrow table.
        cells = rows.rename_columns(map(str, range(rows.num_columns)))
        frame = spark.createDataFrame(
            cells.to_pandas(integer_object_nulls=True), from_arrow_schema(cells.schema)
        )
        return frame.toDF(*rows.column_names)
