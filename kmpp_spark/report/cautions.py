"""Warnings about a result that is valid, but may well be of no use."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.arrow.levels import NewLevels
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import counted
from kmpp_spark.core.fitting.fit import Fit
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.rows import Array
from kmpp_spark.core.settings import Settings
from kmpp_spark.report.labelled import Labelled, Totals
from kmpp_spark.report.shares import level_name, percent

_DOMINANT_SHARE = 0.8
_DECIDING_SHARE = 0.95
# The variance of the last column that decides, over that of the next.
_GAP = 25
_FEW = 10
_MOST_CODES = 5
_TINY_SHARE = 0.02
_ID_SHARE = 0.5
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date|datum|birth.?day|^day$)(?![a-z]))|[a-z]Date(?![a-z])")
# From 1950 to 2100, as a spreadsheet counts days and as digits run together.
_DATES = ((18_264, 73_051), (19_500_101, 21_000_101))


@dataclass(frozen=True)
class Remedies:
    """What to advise, where that differs between Python and the command line."""

    # From a column's name and a value in it.
    for_code: Callable[[str, str], str]
    for_dates: str


def about_features(
    rows: Labelled, totals: Totals, survey: Survey | None, remedies: Remedies
) -> Iterator[str]:
    """There is no survey of a vector."""
    if survey is not None:
        yield from about_codes(rows.source.scalars, survey, remedies)
        yield from about_dates(rows.source.scalars, survey, remedies)
        yield from about_scales(rows.source.scalars, survey, rows.clustering, totals)
    yield from about_categories(rows.source.categories, survey, rows.clustering.space, totals)


def about_categories(
    names: Sequence[str], survey: Survey | None, space: Space, totals: Totals
) -> Iterator[str]:
    """Whether one is much like an id, or the numbers drown them all."""
    for name, levels in zip(names, space.categories.levels, strict=True):
        if len(levels) > max(_FEW, _ID_SHARE * (count := sum(totals.sizes))):
            yield (
                f"Column {name!r} has {len(levels):,} levels for {count:,} rows, so it says little "
                "about which rows are alike. If it is an id, leave it out of `categoricalCols`."
            )
    if names and space.scales is None and survey and survey.variances is not None:
        own = space.categories.weight / 2 * survey.variances[space.numbers :].sum()
        whole = own + survey.variances[: space.numbers].sum()
        if 0 < own < (1 - _DECIDING_SHARE) * whole:
            yield (
                f"The categories have {percent(max(own / whole, 1e-6))} of the variance, so they "
                "count for little. Consider `standardize`, or a larger `categoryWeight`."
            )


def about_new_levels(names: Sequence[str], found: NewLevels | None) -> Iterator[str]:
    if found is not None and found.rows:
        examples = [
            f"{min(map(level_name, levels))[:40]!r} in {name!r}"
            for name, levels in zip(names, found.levels, strict=True)
            if levels
        ]
        yield (
            f"Scored {counted(found.rows, 'row')} with a level that the fit never saw, such as "
            f"{', '.join(examples[:_FEW])}. Such a value belongs to no level."
        )


def about_scales(
    names: Sequence[str], survey: Survey, clustering: Clustering, totals: Totals
) -> Iterator[str]:
    """Whether a few columns decide alone."""
    variances = survey.variances
    if variances is None or clustering.space.scales is not None:
        return
    variances = variances[: clustering.space.numbers]
    strong = _deciding(variances)
    if not strong or _others_count(strong, variances, clustering, totals):
        return
    share = min(variances[strong].sum() / variances.sum(), 0.999)
    *most, last = (repr(names[column]) for column in strong)
    who = (
        f"Columns {', '.join(most)} and {last} decide alone: they have"
        if most
        else f"Column {last} dominates: it has"
    )
    yield (
        f"{who} {share:.1%} of the variance, so the other features count for little. "
        "Consider `standardize`."
    )


def _deciding(variances: Array) -> list[int]:
    order = np.argsort(-variances, kind="stable")[: np.count_nonzero(variances)]
    if len(order) < 2:
        return []
    falling = variances[order]
    shares = np.cumsum(falling) / falling.sum()
    if shares[0] > max(_DOMINANT_SHARE, 1.9 / len(order)):
        return [int(order[0])]
    for count in range(2, min(_FEW, max(2, len(order) // 2), len(order) - 1) + 1):
        if shares[count - 1] > _DECIDING_SHARE and falling[count - 1] > _GAP * falling[count]:
            return list(order[:count].tolist())
    return []


def _others_count(
    strong: list[int], variances: Array, clustering: Clustering, totals: Totals
) -> bool:
    """On a long, narrow map the clusters still part the short side, which adds to the cost."""
    space, weights = clustering.space, np.array(totals.weights)
    if space.objective != "k-means" or space.spherical:
        return False
    shares = weights / weights.sum()
    others = np.delete(clustering.centers[:, : space.numbers], strong, axis=1)
    total = np.delete(variances, strong).sum()
    within = total - (shares @ (others - shares @ others) ** 2).sum()
    cost = sum(totals.costs) / weights.sum()
    return bool(cost > 0 and (1 - _DOMINANT_SHARE) * cost < within < total / 2)


def about_codes(names: Sequence[str], survey: Survey, remedies: Remedies) -> Iterator[str]:
    codes = [] if survey.ranges is None else survey.ranges.codes
    for value in list(dict.fromkeys(code.value for code in codes))[:_MOST_CODES]:
        own, spelled = [code for code in codes if code.value == value], f"{value:.15g}"
        columns = [names[code.feature] for code in own]
        yield (
            f"{spelled} looks like a code for missing, but is taken as a number: it stands "
            f"{counted(sum(code.count for code in own), 'time')} in "
            f"{', '.join(map(repr, columns[:_FEW]))}{' and more' * (len(own) > _FEW)}, far from "
            f"all other values. If it is one, {remedies.for_code(columns[0], spelled)}."
        )


def about_dates(names: Sequence[str], survey: Survey, remedies: Remedies) -> Iterator[str]:
    if survey.ranges is None:
        return
    for name, low, high in zip(names, survey.ranges.lows, survey.ranges.highs, strict=True):
        if _DATE_NAME.search(name) and any(first <= low <= high <= last for first, last in _DATES):
            yield (
                f"Column {name!r} looks like dates, but is taken as numbers such as {low:.15g}. "
                f"If it is no feature, {remedies.for_dates}."
            )


def about_rows(totals: Totals, causes_of_skips: Sequence[str] = ()) -> Iterator[str]:
    if totals.skipped:
        causes = f" Among them: {'; '.join(causes_of_skips)}." if causes_of_skips else ""
        yield f"Skipped {counted(totals.skipped, 'bad row')}.{causes}"
    if (filled := totals.filled).values:
        yield (
            f"Filled {counted(filled.values, 'missing value')} in {counted(filled.rows, 'row')} "
            f"with the mean. {counted(filled.empty_rows, 'row')} had no value at all"
            + ", and went to the cluster nearest to the mean" * bool(filled.empty_rows)
            + ". `handleInvalid=skip` leaves such rows out."
        )


def about_fit(fit: Fit, max_iter: int, sweep: Sweep | None) -> Iterator[str]:
    if sweep is not None and not sweep.natural:
        yield sweep.reason
    if not fit.converged and max_iter > 0:
        # Under limits on sizes, steps also end when the prices fall behind.
        advice = " Raise `maxIter` to go on." * (fit.iterations >= max_iter)
        yield f"Not converged after {counted(fit.iterations, 'step')}.{advice}"


def about_new_rows(settings: Settings, was_weighted: bool, totals: Totals) -> Iterator[str]:
    """Whether they keep to the limits on sizes that their model was fitted with."""
    loads = np.array(totals.weights if was_weighted else totals.sizes, float)
    heaviest = totals.heaviest if was_weighted else None
    if not (limits := SizeLimits.of(settings, settings.k, float(loads.sum()), heaviest)):
        return
    if was_weighted and heaviest is None:
        yield "The model's limits on sizes are not checked, as these rows have no weights."
    elif breach := limits.breach(loads):
        yield (
            f"These rows pass the model's limits on sizes: {breach}. The limits hold only as far "
            "as new rows resemble those that were fitted. Fit again to meet them."
        )


def about_sizes(totals: Totals) -> Iterator[str]:
    sizes = totals.sizes
    least = _TINY_SHARE * sum(sizes) / len(sizes)
    if 0 in sizes:
        yield f"Empty clusters: {sizes.count(0):,} of {len(sizes):,} hold none of these rows."
    if tiny := [size for size in sizes if 0 < size < least]:
        yield (
            f"Tiny clusters: {len(tiny):,} of {len(sizes):,} hold "
            f"{counted(max(tiny), 'row')} or fewer. Such rows may be outliers."
        )
