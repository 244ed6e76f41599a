"""What `model.drift` returns: a comparison in figures and in sentences."""

from collections.abc import Callable, Iterator
from html import escape
from math import isfinite
from typing import Any

import numpy as np

from kmpp_spark.arrow.levels import level_name
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DriftWarning, counted
from kmpp_spark.core.history.drift import Comparison, Shift
from kmpp_spark.core.rows import Array

_MOST_NAMED = 5
_NO_WEIGHTS = "The model was fitted with weights and these rows have none, which may be the cause."


class Drift:
    """How some rows compare with those that a model has seen. None marks an undefined figure."""

    def __init__(
        self, found: Comparison, space: Space, source: Source, lacks_weights: bool = False
    ) -> None:
        """For internal use."""
        features = _features(found, space, source.labels(space.numbers))
        #: Whether they differ by more than chance, and by enough to matter.
        self.drifted: bool = found.has_drifted
        #: Sentences, the most changed feature first. There are none unless the rows have drifted.
        self.reasons: list[str] = list(_reasons(found, features))
        if self.drifted and lacks_weights:
            self.reasons.append(_NO_WEIGHTS)
        #: Their mean cost over what fresh rows of the usual kind would have.
        self.costRatio: float = found.cost_ratio
        self.rows: int = int(found.now.sizes.sum())
        #: A dict for each: cluster, size, share, usual_share, mean_cost and usual_mean_cost.
        self.clusters: list[dict[str, Any]] = _clusters(found)
        #: A dict for each: feature, drifted, distance, mean, usual_mean, std and usual_std.
        self.features: list[dict[str, Any]] = [figures for figures, _ in features]

    def __repr__(self) -> str:
        return " ".join([f"Drift: {self._verdict()}", *self.reasons])

    def _repr_html_(self) -> str:
        import pandas as pd

        features = pd.DataFrame(self.features).sort_values("distance", ascending=False)
        tables = (
            table.to_html(index=False, max_rows=12, float_format="{:.4g}".format, na_rep="")
            for table in (features, pd.DataFrame(self.clusters))
        )
        reasons = "".join(f"<li>{escape(reason)}</li>" for reason in self.reasons)
        return f"<p><b>Drift</b>: {self._verdict()}</p><ul>{reasons}</ul>{''.join(tables)}"

    def _verdict(self) -> str:
        found = "found in" if self.drifted else "none in"
        return f"{found} {counted(self.rows, 'row')}, at {_times(self.costRatio)} the usual cost."


def warning_of(drift: Drift) -> DriftWarning:
    return DriftWarning(f"These rows have drifted from the model's. {' '.join(drift.reasons)}")


def _reasons(found: Comparison, features: list[tuple[dict[str, Any], str]]) -> Iterator[str]:
    changed = [one for one in features if one[0]["drifted"]]
    changed.sort(key=lambda one: -one[0]["distance"])
    yield from (sentence for _, sentence in changed[:_MOST_NAMED])
    if changed[_MOST_NAMED:]:
        yield f"{counted(len(changed) - _MOST_NAMED, 'more feature')} changed too."
    if (far := found.far).has_drifted:
        yield (
            f"The rows cost {_times(found.cost_ratio)} as much as usual, and {_share(far.now)} lie "
            f"over {found.far_distances[far.place]:.3g} from their center, {_against(far.usual)}."
        )
    if (shift := found.clusters).has_drifted:
        yield (
            f"The clusters' shares have changed: cluster {shift.place} has {_share(shift.now)} of "
            f"the rows, {_against(shift.usual)}."
        )


def _features(
    found: Comparison, space: Space, names: list[str]
) -> list[tuple[dict[str, Any], str]]:
    """Each one's figures, in the input's units, and what would be said of its drift."""
    usual, now, features = found.usual, found.histograms, []

    def in_units(restore: Callable[..., Array], *watched: Array) -> Array:
        """The space takes whole rows, of which the histograms may have only some columns."""
        whole = np.zeros((len(watched), space.width))
        whole[:, usual.columns] = watched
        return restore(*whole)[usual.columns]

    moments, cuts = {}, np.column_stack([in_units(space.restore, cut) for cut in usual.cuts.T])
    for prefix, own in (("", now), ("usual_", usual)):
        moments[f"{prefix}mean"] = in_units(space.restore, own.means)
        moments[f"{prefix}std"] = in_units(space.restore_spreads, own.means, own.variances**0.5)
    for row, (column, shift) in enumerate(zip(usual.columns, found.numbers, strict=True)):
        figures = {name: float(values[row]) for name, values in moments.items()}
        sentence = (
            f"{names[column]!r} has changed: {_beside_cut(shift, cuts[row])}. "
            f"Its mean{' at unit length' if space.spherical else ''} is {figures['mean']:.5g}, "
            f"and was {figures['usual_mean']:.5g}."
        )
        features.append((_verdict(names[column], shift) | figures, sentence))
    categories = names[space.numbers :], space.categories.levels, found.categories
    for name, levels, shift in zip(*categories, strict=True):
        level = "a level that the model has not seen"
        if shift.place < len(levels):
            level = f"the level {level_name(levels[shift.place])[:40]!r}"
        sentence = (
            f"{name!r} has changed: {_share(shift.now)} of the rows have {level}, "
            f"{_against(shift.usual)}."
        )
        blanks = dict.fromkeys(["mean", "std", "usual_mean", "usual_std"])
        features.append((_verdict(name, shift) | blanks, sentence))
    return features


def _verdict(name: str, shift: Shift) -> dict[str, Any]:
    return {"feature": name, "drifted": shift.has_drifted, "distance": shift.distance}


def _beside_cut(shift: Shift, cuts: Any) -> str:
    """Of the side that has gained rows."""
    # A cut lies a rounding beside a value, which for 0 would show.
    cut = f"{cuts[shift.place] if abs(cuts[shift.place]) > 1e-200 else 0:.5g}"
    is_lowest = shift.place == 0
    side, now, usual = "below" if is_lowest else "at most", shift.now, shift.usual
    if now < usual:
        side, now, usual = "at least" if is_lowest else "above", 1 - now, 1 - usual
    return f"{_share(now)} of the rows are {side} {cut}, {_against(usual)}"


def _clusters(found: Comparison) -> list[dict[str, Any]]:
    columns = {
        "size": found.now.sizes,
        "share": found.now.weights / found.now.weights.sum(),
        "usual_share": found.usual_shares,
        "mean_cost": found.costs,
        "usual_mean_cost": found.usual_costs,
    }
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [
        {"cluster": cluster, **dict(zip(columns, map(defined, row), strict=True))}
        for cluster, row in enumerate(rows)
    ]


def defined(value: float) -> float | None:
    return value if isfinite(value) else None


def _share(share: float) -> str:
    return f"{share:.1%}" if 0.0005 <= min(share, 1 - share) < 0.1 else f"{share:.0%}"


def _against(usual: float) -> str:
    return f"against the usual {_share(usual)}"


def _times(ratio: float) -> str:
    if not isfinite(ratio):
        return "infinitely many times"
    return f"{ratio:,.0f} times" if 100 <= ratio < 1e12 else f"{ratio:.3g} times"
