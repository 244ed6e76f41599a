"""Labels a DataFrame, or measures its cost, with a fitted clustering."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar
from uuid import uuid4

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas import functions as vectorized

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.groups import Numbers
from kmpp_spark.arrow.scoring import Costing, Scoring, Wanted
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.limits import check_message
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.columns import Form, input_columns, select_inputs
from kmpp_spark.spark.jobs import scan_uncached
from kmpp_spark.spark.shipping import Shipment

Wish = TypeVar("Wish", contravariant=True)


class Labeller(Protocol[Wish]):
    def label(self, columns: Sequence[pa.Array], wanted: Wish, /) -> pa.StructArray: ...


def with_scores(
    frame: DataFrame, source: Source, numbers: Numbers, rules: Rules, wanted: Wanted
) -> tuple[DataFrame, Column]:
    """The rows with one more column, a struct of what `Scoring.label` gives, and that column."""
    layout, columns = scoring_inputs(frame, source, numbers.space)
    check_scoring(frame.sparkSession, numbers, layout)
    result = T.StructType().add("cluster", T.IntegerType())
    if wanted.distance:
        result.add("distance", T.DoubleType())
    if wanted.nearest:
        pair = T.StructType().add("cluster", T.IntegerType()).add("distance", T.DoubleType())
        result.add("nearest", T.ArrayType(pair))
    if wanted.usual:
        result.add("anomaly", T.DoubleType())
    if wanted.confidence:
        result.add("confidence", T.DoubleType())
    if wanted.residual:
        kind = frame.select(columns[0]).schema[0].dataType
        is_single = getattr(kind, "elementType", kind) == T.FloatType()
        wanted = replace(wanted, residual=np.float32 if is_single else np.float64)
        result.add("residual", T.ArrayType(T.FloatType() if is_single else T.DoubleType()))
    return with_struct(frame, layout, columns, Scoring(numbers, layout, rules), wanted, result)


def scoring_inputs(frame: DataFrame, source: Source, space: Space) -> tuple[Layout, list[Column]]:
    # pandas would make an object of each row's array.
    form: Form = "array" if _has_arrow_udf(frame) else "columns"
    return input_columns(frame, source, space.categories, form)


def with_struct(
    frame: DataFrame,
    layout: Layout,
    columns: list[Column],
    labeller: Labeller[Wish],
    wanted: Wish,
    result: T.StructType,
) -> tuple[DataFrame, Column]:
    """The rows with one more column, and that column. Only the input columns travel to Python.

    Spark would copy a filter on a plain projection's result, the UDF included, to below earlier
    joins, where it meets rows that the caller has removed. A filter on what an unpivot makes stays
    above it. Other filters still pass, and a result that nobody uses is still not computed.
    """
    scores = _scores(frame, layout, columns, labeller, wanted, result)
    name = f"kmpp_{uuid4().hex}"
    any_input = columns[0][0] if layout.kind == "packed" and not layout.keys else columns[0]
    both = _row_by_row(frame, any_input).unpivot(["*"], scores.alias("scores"), f"{name}_key", name)
    return both.drop(f"{name}_key"), F.col(name)


def _has_arrow_udf(frame: DataFrame) -> bool:
    return hasattr(vectorized, "arrow_udf") and platform.version(frame.sparkSession) >= (4, 1)


def _scores(
    frame: DataFrame,
    layout: Layout,
    columns: list[Column],
    labeller: Labeller[Wish],
    wanted: Wish,
    result: T.StructType,
) -> Column:
    functions: Any = vectorized
    shipment = Shipment(frame.sparkSession, labeller, is_lasting=True)

    def label(arrays: Sequence[pa.Array]) -> pa.StructArray:
        labels = shipment.value.label(arrays, wanted)
        tasks.speed_up_later_tasks()
        return labels

    def from_arrow(*arrays):  # type: ignore[no-untyped-def]  # Spark reads hints as a UDF type.
        return label(arrays)

    def from_pandas(*series):  # type: ignore[no-untyped-def]
        arrays = [pa.array(one, kind) for one, kind in zip(series, kinds, strict=True)]
        return pa.RecordBatch.from_struct_array(label(arrays)).to_pandas()

    if _has_arrow_udf(frame):
        udf = functions.arrow_udf(from_arrow, result)
    else:
        from pyspark.sql.pandas.types import to_arrow_type

        if layout.categories or layout.keys:
            columns = list(map(_exact_in_pandas, columns, frame.select(*columns).schema))
        kinds = [to_arrow_type(field.dataType) for field in frame.select(*columns).schema]
        udf = functions.pandas_udf(from_pandas, result)
    with platform.planning:
        column: Column = udf(*columns)
    return column


def _exact_in_pandas(column: Column, field: T.StructField) -> Column:
    """pandas would round long integers beside a null, and give times in the session's zone."""
    if isinstance(field.dataType, T.TimestampType):
        seconds = F.unix_micros(column).cast("decimal(20,0)") / 1_000_000
        return F.lit("1970-01-01").cast("timestamp_ntz") + F.make_dt_interval(secs=seconds)
    return column.cast("decimal(20,0)") if isinstance(field.dataType, T.LongType) else column


def _row_by_row(frame: DataFrame, any_input: Column) -> DataFrame:
    """The same rows, behind a filter that keeps them all but that the optimizer cannot remove.

    Spark 4.3 fails on a Python UDF straight above a columnar scan that has a vector column.
    """
    # A plain table has no need of it, and planning a filter on a wide one is slow.
    is_plain = all(isinstance(one.dataType, T.NumericType | T.StringType) for one in frame.schema)
    if is_plain or platform.version(frame.sparkSession) < (4, 2):
        return frame
    return frame.where(F.hash(any_input.isNull()) != 0)


def total_cost(frame: DataFrame, source: Source, clustering: Clustering, rules: Rules) -> float:
    layout, sent = select_inputs(frame, source, clustering.space.categories, "array")
    _, sized = select_inputs(frame, source, clustering.space.categories, "struct")
    check_scoring(frame.sparkSession, clustering, layout)
    cost, faults = scan_uncached(sent, Costing(clustering, layout, rules), sized)
    if faults.rows and not rules.skips:
        raise faults.error()
    return cost


def check_scoring(spark: SparkSession, numbers: Numbers, layout: Layout) -> None:
    space, limit = numbers.space, platform.message_limit(spark)
    if not space.sparse:
        check_message(len(numbers.centers), space.width, limit)
    check_columns(space, layout)


def check_columns(space: Space, layout: Layout) -> None:
    if layout.kind in ("scalars", "packed") and len(layout.names) != space.numbers:
        raise DataError(
            f"The model has {space.numbers} {'numeric ' * bool(space.categories)}features, "
            f"but {len(layout.names)} columns are named."
        )
