"""Gathers what the report shows, and fills the template."""

from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from pyspark.sql import types as T

from kmpp_spark.arrow.excerpts import Excerpt
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.rows import join
from kmpp_spark.job.input.features import Features
from kmpp_spark.job.output.assignments import Assignments
from kmpp_spark.job.result_table import SWEEP_HEADINGS, headline
from kmpp_spark.report import charts
from kmpp_spark.report.excerpts import excerpt
from kmpp_spark.report.profiles import Profiles
from kmpp_spark.spark.columns import Source

MOST_CLUSTERS = 24
_SAMPLE_ROWS = 4000
_SAMPLE_VALUES = 2_000_000
_MOST_CELLS = 10
_SCORE_ADVICE = {
    "cost": "It always falls. Look for a bend.",
    "calinski_harabasz": "Higher is better. This one decides.",
    "silhouette": "Higher is better.",
    "davies_bouldin": "Lower is better.",
    "separation": "√(cost(k) / cost(k − 1)). A dip marks a k that helps much.",
}


def report_page(
    clustering: Clustering, features: Features, written: Assignments, summary: dict[str, Any]
) -> str:
    space, sizes = clustering.space, np.array(written.sizes)
    cell_names = _cell_names(features, written)
    wanted = (
        _SAMPLE_ROWS if space.sparse else np.clip(_SAMPLE_VALUES // space.width, 100, _SAMPLE_ROWS)
    )
    rows = excerpt(
        written.frame,
        Source(vector=features.names[0]) if features.is_vector else Source(features.names),
        [written.cluster_column, written.distance_column, *cell_names],
        _by_size(written.sizes)[:MOST_CLUSTERS],
        float(wanted / sizes.sum()),
    )
    return render(clustering, features, np.array(written.weights), summary, rows, cell_names)


def render(
    clustering: Clustering,
    features: Features,
    weights: np.ndarray,
    summary: dict[str, Any],
    rows: Excerpt,
    cell_names: list[str],
) -> str:
    sizes, labels = summary["sizes"], np.concatenate(rows.labels)
    by_size = _by_size(sizes)
    shown = sorted(by_size[:MOST_CLUSTERS])
    profiles = Profiles(clustering, weights, join(rows.blocks), labels)
    names, telling = features.labels(clustering.space.width), profiles.telling_features(shown)
    view, history = profiles.projection(), summary["cost_history"]
    clusters = [
        {
            "id": cluster,
            "mark": charts.mark(by_size.index(cluster)),
            "size": sizes[cluster],
            "traits": profiles.traits(cluster),
            "cells": list(zip(values, deviations, strict=True)),
            "nearest": rows.nearest.get(cluster, []),
        }
        for cluster, values, deviations in zip(
            shown,
            profiles.values(shown)[:, telling],
            profiles.deviations(shown)[:, telling],
            strict=True,
        )
    ]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "shade": _shade}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        summary=summary,
        headline=headline(summary),
        clusters=clusters,
        names=names,
        telling=telling,
        overall=profiles.overall,
        view=view,
        sample_rows=len(labels),
        scatter=charts.scatter(view, labels, by_size),
        cost_curve=charts.curve(range(len(history)), history, "step on all rows"),
        size_curve=len(sizes) > len(shown)
        and charts.curve(range(1, len(sizes) + 1), sorted(sizes, reverse=True), "rank by size"),
        cell_names=cell_names,
        farthest=rows.farthest,
        score_headings=SWEEP_HEADINGS,
        score_curves=_score_curves(summary),
        changes=_largest_changes(summary),
    )


def _by_size(sizes: list[int]) -> list[int]:
    return sorted(range(len(sizes)), key=lambda cluster: -sizes[cluster])


def _cell_names(features: Features, written: Assignments) -> list[str]:
    """A few columns that tell which row it is, and then features."""
    kinds = {field.name: field.dataType for field in written.frame.schema.fields}
    others = [name for name in features.left_out if isinstance(kinds[name], T.AtomicType)]
    return (others[: max(3, _MOST_CELLS - len(features.names))] + features.names)[:_MOST_CELLS]


def _score_curves(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    scores = summary.get("sweep", [])
    ks = [row["k"] for row in scores]
    return [
        (
            SWEEP_HEADINGS[key],
            advice,
            charts.curve(ks, [row[key] for row in scores], "k", summary["recommended_k"]),
        )
        for key, advice in _SCORE_ADVICE.items()
        if scores
    ]


def _largest_changes(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """New clusters first, and then those that moved farthest."""
    clusters = summary.get("previous", {}).get("clusters", [])
    ranked = sorted(clusters, key=lambda one: -np.inf if one["moved"] is None else -one["moved"])
    return ranked[:MOST_CLUSTERS]


def _number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    is_whole = isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e12
    return (f"{value:,.0f}" if is_whole else f"{value:.{digits}g}").replace("-", "−")


def _shade(deviations: float) -> str:
    """Blue below the mean and orange above it, always light enough for black text."""
    colour = "230,159,0" if deviations > 0 else "60,150,220"
    return f"rgba({colour},{min(abs(deviations) / 2, 1) * 0.9:.2f})"
