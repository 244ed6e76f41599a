"""Writes each row with its cluster, and counts what was written."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from kmpp_spark.job.input.features import Features
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import Source, input_columns, literal_column
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.files import escape_glob
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER_SQL, position

_ONE_TASK_BYTES = 16 << 20


@dataclass(frozen=True)
class Filled:
    """Missing values that were taken as their feature's mean."""

    values: int = 0
    rows: int = 0
    # Those that had no value at all.
    empty_rows: int = 0


@dataclass(frozen=True)
class Assignments:
    """The figures are read back from the files, so they hold even if the input is not stable."""

    frame: DataFrame
    cluster_column: str
    distance_column: str
    sizes: list[int]
    weights: list[float]
    costs: list[float]
    skipped: int
    filled: Filled = Filled()


def write_assignments(
    model: KMeansModel, frame: DataFrame, features: Features, path: str
) -> Assignments:
    cluster, distance = (_free_name(name, frame.columns) for name in ("cluster", "distance"))
    labelled = model.copy()._set(predictionCol=cluster, distanceCol=distance).transform(frame)
    if model.getHandleInvalid() == "skip":
        labelled = _without_marks(labelled, features.numbers)
    with explained():
        labelled.write.parquet(path)
        written = frame.sparkSession.read.schema(labelled.schema).parquet(escape_glob(path))
        weight = F.lit(1.0) if features.weight is None else literal_column(features.weight)
        weight = weight.cast("double")
        totals = [F.count("*"), F.sum(weight), _cost(model, weight, F.col(distance))]
        if model.getHandleInvalid() == "mean":
            gaps = _missing_values(written, features)
            totals += [F.sum(gaps), F.count_if(gaps > 0), F.count_if(gaps == model.numFeatures)]
        rows = _unshuffled_if_small(written).groupBy(cluster).agg(*totals).collect()
    found = {row[0]: row[1:4] for row in rows}
    by_cluster = [found.get(n, (0, 0.0, 0.0)) for n in range(len(model._clustering.centers))]
    sizes, weights, costs = ([value or 0 for value in own] for own in zip(*by_cluster, strict=True))
    filled = Filled(*map(sum, zip(*(row[4:] for row in rows), strict=True)))
    skipped = found.get(None, [0])[0]
    return Assignments(written, cluster, distance, sizes, weights, costs, skipped, filled)


def _missing_values(written: DataFrame, features: Features) -> Column:
    source = Source(vector=features.names[0]) if features.is_vector else Source(features.names)
    _, columns = input_columns(written, source)
    values = columns[-1] if features.is_vector else F.array(*columns)
    return F.size(F.filter(values, lambda value: value.isNull() | F.isnan(value)))


def _unshuffled_if_small(written: DataFrame) -> DataFrame:
    """One partition is grouped in one job, where more take a shuffle and a second job."""
    size = platform.estimated_bytes(written)
    return written.coalesce(1) if size is not None and size <= _ONE_TASK_BYTES else written


def _free_name(name: str, taken: Sequence[str]) -> str:
    """The input's columns stay as they are, so it is ours that gives way."""
    while name in map(str.lower, taken):
        name = f"kmpp_{name}"
    return name


def _without_marks(frame: DataFrame, numbers: Sequence[str]) -> DataFrame:
    """Puts null where the reader marked a cell as no number."""
    fields, marked = frame.schema.fields, set(numbers)
    unmarked = {
        "double": "nullif({0}, {1})",
        "array<double>": "if(array_contains({0}, {1}), NULL, {0})",
    }
    cells = [
        unmarked.get(field.dataType.simpleString(), "{0}").format(position(n), NOT_A_NUMBER_SQL)
        if field.name in marked
        else position(n)
        for n, field in enumerate(fields)
    ]
    return frame.toDF(*map(position, range(len(fields)))).selectExpr(*cells).toDF(*frame.columns)


def _cost(model: KMeansModel, weight: Column, distance: Column) -> Column:
    space = model._clustering.space
    if space.objective == "k-center":
        return F.max(F.when(weight > 0, distance))
    is_squared = space.objective == "k-means" and not space.spherical
    return F.sum(weight * distance * distance if is_squared else weight * distance)
