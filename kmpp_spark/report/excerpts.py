"""The one pass that a report or a description takes over labelled rows."""

from collections import Counter
from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.excerpts import Excerpt, Excerpting
from kmpp_spark.core.errors import DataError
from kmpp_spark.report.labelled import Labelled
from kmpp_spark.spark.columns import find_columns, input_columns, select_plainly
from kmpp_spark.spark.jobs import scan_uncached

MOST_CLUSTERS = 24
_SAMPLE_ROWS = 4000
_SAMPLE_VALUES = 2_000_000
_MOST_CELLS = 10


def by_size(sizes: Sequence[int]) -> list[int]:
    return sorted(range(len(sizes)), key=lambda cluster: -sizes[cluster])


def cell_names(rows: Labelled) -> list[str]:
    """A few columns that tell which row it is, and then features."""
    features = rows.source.names
    uses = Counter(map(str.lower, [*rows.frame.columns, *features, rows.cluster, rows.distance]))
    others = [
        field.name
        for field in rows.frame.schema.fields
        if uses[field.name.lower()] == 1 and isinstance(field.dataType, T.AtomicType)
    ]
    return (others[: max(3, _MOST_CELLS - len(features))] + features)[:_MOST_CELLS]


def for_page(rows: Labelled, sizes: Sequence[int], with_survey: bool = False) -> Excerpt:
    space = rows.clustering.space
    fitting = _SAMPLE_ROWS if space.sparse else _SAMPLE_VALUES // space.width
    chance = min(max(fitting, 100), _SAMPLE_ROWS) / sum(sizes)
    clusters = by_size(sizes)[:MOST_CLUSTERS]
    return _excerpt(rows, cell_names(rows), clusters, chance, with_survey, bool(space.categories))


def for_table(rows: Labelled) -> Excerpt:
    return _excerpt(rows, [], [], 0, with_sums=True)


def _excerpt(
    rows: Labelled,
    names: list[str],
    clusters: list[int],
    chance: float,
    with_survey: bool = False,
    with_sums: bool = False,
) -> Excerpt:
    space, k = rows.clustering.space, len(rows.clustering.centers)
    layout, features = input_columns(rows.frame, rows.source, space.categories, "array")
    _, sized = input_columns(rows.frame, rows.source, space.categories, "struct")
    # A feature of floats is shown from the values that travel anyway.
    scalars = {name: n for n, name in enumerate(layout.names) if layout.kind == "packed"}
    places, cells = [], []
    for name, (column, kind) in zip(names, find_columns(rows.frame, names), strict=True):
        places.append(scalars.get(name) if isinstance(kind, T.FloatType | T.DoubleType) else None)
        if places[-1] is None:
            cells.append(_printable(column, kind))
    leading = [F.col(rows.cluster), F.col(rows.distance), *cells]
    labelled = rows.frame.where(leading[0].isNotNull())
    unpacked = select_plainly(labelled, [*leading, *sized])
    task = Excerpting(layout, space, k, places, clusters, chance, with_survey, with_sums)
    found = scan_uncached(select_plainly(labelled, [*leading, *features]), task, unpacked)
    # `transform` lets a bad weight pass, as it has no use for weights.
    if found.faults.rows:
        raise found.faults.error()
    if found.moments is None or not found.moments.weights.any():
        raise DataError("There is nothing to describe: no row has a cluster and a weight above 0.")
    return found


def _printable(column: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.NumericType):
        return column
    text = F.hex(column) if isinstance(kind, T.BinaryType) else column.cast("string")
    # As bytes, since Spark lets a string hold some that are not UTF-8.
    return F.substring(text, 1, 41).cast("binary")
