"""Writes each row with its cluster, and counts what was written."""

from collections.abc import Sequence
from dataclasses import replace
from uuid import uuid4

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from kmpp_spark.arrow.groups import most_clusters
from kmpp_spark.arrow.levels import MALFORMED_MARK
from kmpp_spark.core.errors import DataError
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.assignments_csv import stage_csv
from kmpp_spark.job.output.folder import ASSIGNMENTS, OutputFolder
from kmpp_spark.job.output.parts import all_in_sight, write_counted
from kmpp_spark.ml import for_job
from kmpp_spark.report.labelled import AnyLabelled, Totals, totals_of
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.files import escape_glob
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER_SQL, position, text

_ONE_TASK_BYTES = 16 << 20


def stage_assignments(
    output: OutputFolder, job: Job, model: for_job.AnyModel, frame: DataFrame, marked: Sequence[str]
) -> tuple[AnyLabelled, Totals]:
    """Both are read back from the files, so they hold even if the input is not stable.

    For a CSV those are Parquet files too, which `drop_scratch` removes once they have served.
    """
    rows = for_job.labelled(
        model, frame, job.nearest, anomaly=job.anomaly, confidence=job.confidence
    )
    handling = model.getHandleInvalid()
    if handling == "skip":
        rows = replace(rows, frame=_without_marks(rows.frame, marked))
    path, order = f"{output.staging}/{ASSIGNMENTS}", f"kmpp_{uuid4().hex}"
    if job.writes_csv:
        rows = replace(
            rows, frame=rows.frame.select("*", F.monotonically_increasing_id().alias(order))
        )
    # A first reading may have failed halfway.
    output.files.delete(path)
    rows, totals = _write_parquet(rows, path, job.partition_by_cluster, handling == "mean")
    if job.writes_csv:
        nearest = min(job.nearest or 0, most_clusters(rows.clustering))
        stage_csv(output, rows, order, nearest, totals.all_rows)
        rows = replace(rows, frame=rows.frame.drop(order))
    return rows, totals


def drop_scratch(output: OutputFolder, job: Job) -> None:
    if job.writes_csv:
        output.files.delete(f"{output.staging}/{ASSIGNMENTS}")


def _write_parquet(
    rows: AnyLabelled, path: str, by_cluster: bool, counts_filled: bool
) -> tuple[AnyLabelled, Totals]:
    with explained():
        if by_cluster:
            count = write_counted(_gathered(rows), path, lambda one: one.partitionBy(rows.cluster))
        else:
            count = write_counted(rows.frame, path)
    with all_in_sight(path, count) as check:
        written = rows.frame.sparkSession.read.schema(rows.frame.schema).parquet(escape_glob(path))
        try:
            totals = totals_of(replace(rows, frame=_unshuffled_if_small(written)), counts_filled)
        except DataError:
            check(written.count())
            raise
        check(totals.all_rows)
    return replace(rows, frame=written), totals


def _gathered(rows: AnyLabelled) -> DataFrame:
    """Each cluster in one task or, if it is large and Spark may adapt its plan, in a few."""
    spark = rows.frame.sparkSession
    adapts = platform.setting(spark, "spark.sql.adaptive.enabled", "true").lower() == "true"
    # Spark 3.5 takes no column for this hint from Python.
    if adapts and platform.version(spark) >= (4, 0):
        return rows.frame.hint("rebalance", rows.cluster)
    return rows.frame.repartition(rows.cluster)


def _unshuffled_if_small(written: DataFrame) -> DataFrame:
    """One partition is grouped in one job, where more take a shuffle and a second job."""
    size = platform.estimated_bytes(written)
    return written.coalesce(1) if size is not None and size <= _ONE_TASK_BYTES else written


def _without_marks(frame: DataFrame, names: Sequence[str]) -> DataFrame:
    """Puts null where the reader marked a cell as no number, or as one of a malformed row."""
    fields, marked = frame.schema.fields, set(names)
    unmarked = {
        "double": f"nullif({{0}}, {NOT_A_NUMBER_SQL})",
        "array<double>": f"if(array_contains({{0}}, {NOT_A_NUMBER_SQL}), NULL, {{0}})",
        "string": f"nullif({{0}}, {text(MALFORMED_MARK)})",
    }
    cells = [
        unmarked.get(field.dataType.simpleString(), "{0}").format(position(n))
        if field.name in marked
        else position(n)
        for n, field in enumerate(fields)
    ]
    return frame.toDF(*map(position, range(len(fields)))).selectExpr(*cells).toDF(*frame.columns)
