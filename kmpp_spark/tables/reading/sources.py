"""Opens a planned input, or a catalog table, as a `Table`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import SparkSession

from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.spark.failures import explained, root_cause
from kmpp_spark.spark.jobs import from_driver
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.plans import Plan
from kmpp_spark.tables.reading.columnar import read_columnar
from kmpp_spark.tables.reading.json_files import read_json
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.reading.text import read_text


def open_catalog_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> Table:
    try:
        return Table.of(spark.read.options(**options).table(name))
    except (AnalysisException, ParseException) as error:
        raise ParamError(f"The table {name!r} cannot be read: {root_cause(error)}") from None


def open_files(loader: Loader, plan: Plan, width: int | None = None) -> Table:
    """`width` is that of a model, for a format whose files do not state theirs."""
    if plan.rows is not None:
        table = loader.with_folders(
            Table.of(from_driver(loader.spark, plan.rows)), outrank_files=True
        )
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
