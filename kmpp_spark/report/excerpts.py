"""The one pass that a report or a description takes over labelled rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.excerpts import Excerpt, Excerpting
from kmpp_spark.arrow.group_totals import GroupExcerpting
from kmpp_spark.arrow.groups import Groups
from kmpp_spark.arrow.scoring import BatchPass
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.passes.protocol import T as Result
from kmpp_spark.params.declarations import SCORES
from kmpp_spark.report.labelled import AnyLabelled, Labelled
from kmpp_spark.spark.columns import Form, find_columns, input_columns, select_plainly
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached

MOST_CLUSTERS = 24
_SAMPLE_ROWS = 4000
_SAMPLE_VALUES = 2_000_000
_MOST_CELLS = 10
_QUANTILE_ACCURACY = 10_000


def by_size(sizes: Sequence[int]) -> list[int]:
    return sorted(range(len(sizes)), key=lambda cluster: -sizes[cluster])


def cell_names(rows: Labelled) -> list[str]:
    """A few columns that tell which row it is, and then features."""
    features = rows.source.names
    ours = filter(None, (getattr(rows, score) for score in SCORES))
    uses = Counter(map(str.lower, [*rows.frame.columns, *features, *ours]))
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


def of_groups(rows: AnyLabelled, groups: Groups, shown: list[int]) -> list[Excerpt]:
    categories = groups.space.categories
    layout, _ = input_columns(rows.frame, rows.source, categories, "array")
    tasks = [
        Excerpting(layout, own.space, len(own.centers), [], [], 0, False, bool(categories))
        for own in map(groups.clusterings.of, shown)
    ]
    return _scan(rows, [], GroupExcerpting(groups.keys.take(np.array(shown)), tasks))


def _excerpt(
    rows: Labelled,
    names: list[str],
    clusters: list[int],
    chance: float,
    with_survey: bool = False,
    with_sums: bool = False,
) -> Excerpt:
    space, k = rows.clustering.space, len(rows.clustering.centers)
    layout, _ = input_columns(rows.frame, rows.source, space.categories, "array")
    # A feature of floats is shown from the values that travel anyway.
    scalars = {name: n for n, name in enumerate(layout.names) if layout.kind == "packed"}
    places, cells = [], []
    for name, (column, kind) in zip(names, find_columns(rows.frame, names), strict=True):
        places.append(scalars.get(name) if isinstance(kind, T.FloatType | T.DoubleType) else None)
        if places[-1] is None:
            cells.append(_printable(column, kind))
    task = Excerpting(layout, space, k, places, clusters, chance, with_survey, with_sums)
    found = _scan(rows, cells, replace(task, cutoff=_cutoff(rows)) if rows.trim else task)
    # `transform` lets a bad weight pass, as it has no use for weights.
    if found.faults.rows:
        raise found.faults.error()
    if found.moments is None or not found.moments.weights.any():
        raise DataError("There is nothing to describe: no row has a cluster and a weight above 0.")
    return found


def _cutoff(rows: Labelled) -> float:
    """The distance beyond which the model's share of these rows lies, or a few more of them."""
    frame, share = rows.frame, 1 - rows.trim - 1 / _QUANTILE_ACCURACY
    if rows.source.weight is not None:
        _, (*_, weight) = input_columns(frame, rows.source, rows.clustering.space.categories)
        frame = frame.where(weight > 0)
    with explained():
        quantile = F.percentile_approx(rows.distance, share, _QUANTILE_ACCURACY)
        return float(frame.agg(quantile).collect()[0][0] or 0)


def _scan(rows: AnyLabelled, cells: list[Column], task: BatchPass[Result]) -> Result:
    """Over the rows that have a cluster: that, the distance, the cells, and the model's input."""
    leading = [F.col(rows.cluster), F.col(rows.distance), *cells]
    labelled = rows.frame.where(leading[0].isNotNull())

    def selected(form: Form) -> DataFrame:
        _, features = input_columns(rows.frame, rows.source, rows.clustering.space.categories, form)
        return select_plainly(labelled, [*leading, *features])

    return scan_uncached(selected("array"), task, selected("struct"))


def _printable(column: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.NumericType):
        return column
    text = F.hex(column) if isinstance(kind, T.BinaryType) else column.cast("string")
    # As bytes, since Spark lets a string hold some that are not UTF-8.
    return F.substring(text, 1, 41).cast("binary")
