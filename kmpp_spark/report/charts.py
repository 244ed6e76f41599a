"""The report's pictures, as data URIs. They hold no text of the user's, which stays in the page."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kmpp_spark.core.rows import Array
from kmpp_spark.report.profiles import Projection

# Okabe and Ito's colours, which stay distinct with any common colour blindness, less their yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
_MARKERS = ("o", "^", "s", "D")
_GLYPHS = ("●", "▲", "■", "◆")
_MOST_LABELLED = 24
MOST_CENTERS = 500
# Zooming in on a smaller change than this share would make a cliff of next to nothing.
_FLAT = 0.005


def mark(rank: int) -> tuple[str, str]:
    """The colour and the sign of the cluster that is so far down the order of size."""
    return COLOURS[rank % len(COLOURS)], _GLYPHS[rank // len(COLOURS) % len(_GLYPHS)]


def scatter(view: Projection, labels: Array, by_size: Sequence[int]) -> str | None:
    """None if all rows would lie on one spot."""
    if not (view.points != view.points[:1]).any():
        return None
    figure, axes = _canvas(6.4, 5)
    points, centers = view.points, view.centers
    if points.shape[1] == 1:
        # One feature: the clusters go up the other axis.
        points = np.column_stack([points, labels])
        centers = np.column_stack([centers, np.arange(len(centers))])
        axes.set_ylabel("cluster")
    elif view.features is None:
        axes.set_xlabel(f"first principal axis ({view.shares[0]:.0%} of the variance)")
        axes.set_ylabel(f"second principal axis ({view.shares[1]:.0%})")
    # Amounts with heavy tails would huddle in a corner.
    for set_scale, is_logged in zip(
        (axes.set_xscale, axes.set_yscale), view.is_logged, strict=False
    ):
        if is_logged:
            set_scale("symlog", linthresh=1)
    styles = np.argsort(by_size)[labels] % (len(COLOURS) * len(_MARKERS))
    for style in np.unique(styles).tolist():
        own, marker = points[styles == style], _MARKERS[style // len(COLOURS)]
        size = 22 if len(points) < 500 else 9
        axes.scatter(
            own[:, 0], own[:, 1], s=size, c=mark(style)[0], marker=marker, alpha=0.65, linewidths=0
        )
    is_crowded = len(centers) > 2 * _MOST_LABELLED
    # Thousands of crosses would hide the rows.
    across, up = centers[list(by_size[:MOST_CENTERS])].T
    axes.scatter(across, up, s=5 if is_crowded else 45, c="black", marker="P", linewidths=0)
    halo = [patheffects.withStroke(linewidth=3, foreground="white")]
    for cluster in by_size[: 10 if is_crowded else 2 * _MOST_LABELLED]:
        label = axes.annotate(str(cluster), centers[cluster], (4, 4), textcoords="offset points")
        label.set(weight="bold", path_effects=halo)
    return _encoded(figure, "png")


def curve(
    x: Sequence[Any], y: Sequence[Any], x_label: str, chosen: int | None = None
) -> str | None:
    """None if it would be flat."""
    values = np.array(y, float)
    known = values[np.isfinite(values)]
    if len(known) < 2 or np.ptp(known) <= _FLAT * np.abs(known).max():
        return None
    figure, axes = _canvas(4.2, 2.7)
    axes.plot(x, values, color=COLOURS[0], marker="o" if len(x) <= 40 else "", markersize=4)
    if chosen is not None:
        axes.axvline(chosen, color=COLOURS[5], linestyle="--", linewidth=1)
    if known.min() > 0 and known.max() > 200 * known.min():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel(x_label)
    return _encoded(figure, "svg")


def _canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def _encoded(figure: Figure, kind: str) -> str:
    content = io.BytesIO()
    with rc_context({"svg.hashsalt": "kmpp"}):
        figure.savefig(content, format=kind, dpi=150)
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(content.getvalue()).decode()}"
