"""Fills page.html, which takes in each of `sections/`."""

import re
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.arrow.levels import level_name
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.choosing_k.stability import STABLE
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.rows import join
from kmpp_spark.report import charts, excerpts, wording
from kmpp_spark.report.excerpts import MOST_CLUSTERS
from kmpp_spark.report.groups import MOST_LISTED, GroupFigures
from kmpp_spark.report.labelled import AnyLabelled
from kmpp_spark.report.outliers import causes_of
from kmpp_spark.report.profiles import ALL_ROWS, Profiles
from kmpp_spark.report.shares import percent
from kmpp_spark.report.spreads import falling_curve, spreads_of

_DETAILED_GROUPS = 5
# So many fit beside each other on a laptop's screen.
_CLUSTERS_A_TABLE = 8
# An outlier shows so many of its cells, to tell which row it is.
_NAMING_CELLS = 3
_SCORE_ADVICE = {
    "cost": "It always falls. Look for a bend.",
    "calinski_harabasz": "Higher is better. This one decides.",
    "silhouette": "Higher is better.",
    "davies_bouldin": "Lower is better.",
    "separation": "√(cost(k) / cost(k − 1)). A dip marks a k that helps much.",
    "stability": f"How well fits on resamples agree. From {STABLE} on, the clusters are stable.",
}


def render(
    clustering: Clustering,
    source: Source,
    summary: dict[str, Any],
    rows: Excerpt,
    cell_names: list[str],
) -> str:
    """`summary` has the keys of summary.json. Those of a run or a fit may be missing."""
    sizes, labels = summary["sizes"], np.concatenate(rows.labels)
    profiles = Profiles(clustering, rows)
    sample, labels = join(rows.blocks).take(np.flatnonzero(labels >= 0)), labels[labels >= 0]
    view, history = profiles.projection(sample), summary.get("cost_history")
    return _filled(
        summary,
        **_described(profiles, sizes, rows),
        sizes=sizes,
        names=source.labels(clustering.space.numbers),
        view=view,
        most_centers=charts.MOST_CENTERS,
        sample_rows=len(labels),
        scatter=charts.scatter(view, labels, excerpts.by_size(sizes)),
        cost_curve=history and charts.curve(range(len(history)), history, "step on all rows"),
        spreads=len(sizes) > MOST_CLUSTERS and spreads_of(sizes, rows),
        cell_names=cell_names,
        naming_cells=_NAMING_CELLS,
        outliers=[(row, causes_of(row, clustering)) for row in rows.farthest if row.distance > 0],
        explained=profiles.explained_variance(rows.cost),
        score_headings=wording.sweep_headings(summary),
        score_curves=_score_curves(summary),
        changes=_largest_changes(summary),
    )


def render_groups(rows: AnyLabelled, figures: GroupFigures, summary: dict[str, Any]) -> str:
    """It takes one pass, for the largest groups."""
    groups, shown = figures.groups, figures.by_size[:_DETAILED_GROUPS]
    details = [
        _described(Profiles(groups.clusterings.of(group), own), figures.of(group)["sizes"], own)
        for group, own in zip(shown, excerpts.of_groups(rows, groups, shown), strict=True)
    ]
    is_long = len(figures.by_size) > MOST_LISTED
    return _filled(
        summary,
        names=rows.source.labels(groups.space.numbers),
        details=details,
        size_curve=is_long and falling_curve(figures.rows[figures.by_size], "rank by size"),
        cost_curve=None,
        explained=None,
    )


def _described(profiles: Profiles, sizes: list[int], rows: Excerpt) -> dict[str, Any]:
    """What the tables of clusters and centers show."""
    by_size = excerpts.by_size(sizes)
    shown = sorted(by_size[:MOST_CLUSTERS])
    telling = profiles.telling_features(shown)
    clusters = [
        {
            "id": cluster,
            "mark": charts.mark(by_size.index(cluster)),
            "size": sizes[cluster],
            "traits": profiles.traits(cluster),
            "cells": profiles.standings(cluster, telling),
            "nearest": rows.nearest.get(cluster, []),
        }
        for cluster in shown
    ]
    return {
        "clusters": clusters,
        "telling": telling,
        "overall": profiles.standings(ALL_ROWS, telling),
    }


def _filled(summary: dict[str, Any], **figures: Any) -> str:
    environment = Environment(
        loader=FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "number": _number,
        "percent": percent,
        "shade": _shade,
        "level": level_name,
        "heading": _heading,
    }
    return environment.get_template("page.html").render(
        summary=summary,
        head_count=wording.head_count(summary),
        limits=wording.limits_line(summary),
        cost_words=wording.cost_words(summary),
        trimming=wording.trimming_line(summary),
        clusters_a_table=_CLUSTERS_A_TABLE,
        **figures,
    )


def _score_curves(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    scores = summary.get("sweep", [])
    ks = [row["k"] for row in scores]
    headings, chosen = wording.sweep_headings(summary), summary.get("recommended_k")
    return [
        (headings[key], advice, picture)
        for key, advice in _SCORE_ADVICE.items()
        if key in headings
        and (picture := charts.curve(ks, [row[key] for row in scores], "k", chosen))
    ]


def _largest_changes(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """New clusters first, and then those that moved farthest."""
    clusters = summary.get("previous", {}).get("clusters", [])
    ranked = sorted(clusters, key=lambda one: -np.inf if one["moved"] is None else -one["moved"])
    return ranked[:MOST_CLUSTERS]


def _number(value: float | None, digits: int = 3, whole_below: float = 1e12) -> str:
    if value is None:
        return "–"
    is_whole = isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < whole_below
    return (f"{value:,.0f}" if is_whole else f"{value:.{digits}g}").replace("-", "−")


def _heading(name: str) -> Markup:
    """A column's name, which a browser may break after an underscore. The join escapes it."""
    return Markup("<wbr>").join(re.split("(?<=_)", name if len(name) <= 60 else f"{name[:59]}…"))


def _shade(deviations: float) -> str:
    """Blue below the mean and orange above it, always light enough for black text."""
    colour = "230,159,0" if deviations > 0 else "60,150,220"
    return f"rgba({colour},{min(abs(deviations) / 2, 1) * 0.9:.2f})"
