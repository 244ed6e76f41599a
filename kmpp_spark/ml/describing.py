"""What a model says about a DataFrame: its report, its profiles and its typical rows."""

from collections.abc import Callable
from dataclasses import replace
from uuid import uuid4

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.history.batch import Batch
from kmpp_spark.core.passes.reservoir import Reservoir
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import densify, join
from kmpp_spark.ml.params import KMeansParams
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.report import excerpts, facts
from kmpp_spark.report.cautions import Fitted, Scored, warnings_of
from kmpp_spark.report.document import Report
from kmpp_spark.report.drift import Drift
from kmpp_spark.report.labelled import Labelled, Totals, new_levels, totals_of
from kmpp_spark.report.profiles import Profiles
from kmpp_spark.report.suspect_features import Remedies
from kmpp_spark.spark.jobs import from_driver

_REMEDIES = Remedies(
    lambda column, value: "replace it with null, and set `handleInvalid` to skip or mean",
    lambda columns: f"leave {'them' if columns[1:] else 'it'} out of `featuresCols`",
    lambda columns: f"`logCols={list(columns)}`",
)


def report(
    rows: Labelled,
    params: KMeansParams,
    summary: KMeansSummary | None,
    sweep: Sweep | None,
    find_drift: Callable[[Batch, Source], Drift] | None,
) -> Report:
    from kmpp_spark.report.page import render

    totals = totals_of(rows, params.getHandleInvalid() == "mean")
    excerpt = excerpts.for_page(rows, totals.sizes, with_survey=bool(rows.source.scalars))
    known = facts.of_rows(rows, totals) | (facts.of_sweep(sweep) if sweep else {})
    fitted = None if summary is None else replace(summary._fitted, sweep=sweep)
    if fitted is not None:
        known |= _of_fit(fitted, params, totals)
    drift = None
    are_fitted = fitted is not None and fitted.fit.sizes == totals.sizes
    if fitted is not None and are_fitted:
        drift = fitted.drift
    elif find_drift and (batch := _batch(rows, totals, excerpt)):
        drift = find_drift(batch, rows.source)
    known["drift"] = drift and facts.of_drift(drift)
    scored = Scored(rows, totals, (), new_levels(rows), _REMEDIES, excerpt.survey, drift=drift)
    warnings = warnings_of(fitted, scored)
    known["warnings"] = list(map(str, warnings))
    page = render(rows.clustering, rows.source, known, excerpt, excerpts.cell_names(rows))
    return Report(page, warnings)


def _of_fit(fitted: Fitted, params: KMeansParams, totals: Totals) -> facts.Facts:
    fit, previous_sizes = fitted.fit, fitted.previous_sizes
    if fitted.update is not None:
        return {"update": facts.of_update(fitted.update, fit.history.totals.weights.tolist())}
    seeding = None if params.getInitialCenters() else params.getInitMode()
    known = facts.of_fit(fit) | {"seed": params.getSeed(), "options": {"init_mode": seeding}}
    if previous_sizes is not None:
        known["previous"] = facts.of_changes(fit, totals.sizes, previous_sizes)
    return known


def _batch(rows: Labelled, totals: Totals, excerpt: Excerpt) -> Batch | None:
    """From the page's own sample, so that the check takes no pass."""
    sample = join(list(rows.clustering.space.embed_blocks(excerpt.blocks)))
    if not sample.weights.any():
        return None
    drawn = Reservoir.of(sample, Stream(0).generator()).thinned([len(sample)])
    return Batch.of(rows.clustering, drawn, totals.by_cluster)


def describe(rows: Labelled) -> DataFrame:
    excerpt, space = excerpts.for_table(rows), rows.clustering.space
    profiles, clusters = Profiles(rows.clustering, excerpt), list(range(len(excerpt.sizes)))
    weights = np.where(excerpt.weights > 0, excerpt.weights, np.nan)[:, None]
    names, places, deviations = rows.source.labels(space.numbers), *profiles.table(clusters)
    own = np.arange(len(clusters))[:, None], places
    standings = (one for cluster in clusters for one in profiles.standings(cluster))
    levels = [profiles.levels[place] for place in places.ravel()] if space.categories else None
    table = {
        "cluster": np.repeat(np.array(clusters, np.int32), len(names)),
        "column": names * len(clusters),
        **({"level": pa.array(levels, pa.string())} if levels else {}),
        "size": np.repeat(excerpt.sizes, len(names)),
        "center": space.restore(rows.clustering.centers)[own].ravel(),
        "mean": space.restore(densify(excerpt.sums) / weights)[own].ravel(),
        "overall_mean": profiles.overall[places].ravel(),
        "overall_std": profiles.spreads[places].ravel(),
        "deviations": deviations.ravel(),
        "trait": pa.array((standing.words for standing in standings), pa.string()),
    }
    frame = from_driver(rows.frame.sparkSession, pa.table(table))
    return frame.withColumn("mean", F.nanvl("mean", F.lit(None)))


def nearest_rows(rows: Labelled, count: int) -> DataFrame:
    """Spark keeps only each partition's best rows for the shuffle, if `count` is at most 1,000."""
    cluster, distance, rank = F.col(rows.cluster), F.col(rows.distance), f"kmpp_{uuid4().hex}"
    ranked = rows.frame.where(cluster.isNotNull()).withColumn(
        rank, F.row_number().over(Window.partitionBy(cluster).orderBy(distance))
    )
    return ranked.where(F.col(rank) <= count).orderBy(cluster, rank).drop(rank)
