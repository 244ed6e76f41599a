"""Words on features that may spoil a result: codes, dates, identifiers, tails and scales."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import counted
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.rows import Array
from kmpp_spark.report.labelled import Labelled, Totals
from kmpp_spark.report.shares import percent

_DOMINANT_SHARE = 0.8
_DECIDING_SHARE = 0.95
# The variance of the last column that decides, over that of the next.
_GAP = 25
_FEW = 10
_MOST_CODES = 5
_ID_SHARE = 0.5
# A heavy tail: the standard deviation is so many times the mean size, which is about 1 for an
# exponential tail, and the farthest value lies so many standard deviations out.
_HEAVY_SPREAD, _HEAVY_REACH = 1.5, 8
# Logarithms hardly change smaller values.
_WORTH_A_LOGARITHM = 10
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date|datum|birth.?day|^day$)(?![a-z]))|[a-z]Date(?![a-z])")
# From 1950 to 2100, as a spreadsheet counts days and as digits run together.
_DATES = ((18_264, 73_051), (19_500_101, 21_000_101))
# On a name's words in lower case. "Room number" identifies, but "number of rooms" counts.
_IDENTIFIER_NAME = re.compile(
    r"^(id|uuid|sku|zip)\b|^(no|index|unnamed)( \d+)?$"
    r"|((?<!of )\b(id|key|ref|sku|ean|upc|gtin|isbn|zip|plz|phone|serial|code|number|nr)|nummer"
    r"|.\s(no|num|nbr|#)"
    r"|\b(account|artikel|bar|cust|customer|employee|invoice|item|kunden|member|movie|order"
    r"|patient|post|postal|product|sample|serial|stock|store|student|transaction|user|zip)"
    r"(id|no|nr|num|number|code))( \d+)?$"
)


@dataclass(frozen=True)
class Remedies:
    """What to advise, where that differs between Python and the command line."""

    # From a column's name and a value in it.
    for_code: Callable[[str, str], str]
    # How to leave these out.
    for_columns: Callable[[Sequence[str]], str]
    # How to ask for the logarithms of these.
    for_logs: Callable[[Sequence[str]], str]


def about_features(
    rows: Labelled, totals: Totals, survey: Survey | None, remedies: Remedies
) -> Iterator[str]:
    """There is no survey of a vector."""
    if survey is not None:
        yield from about_codes(rows.source.scalars, survey, remedies)
        yield from about_dates(rows.source.scalars, survey, remedies)
        yield from about_identifiers(rows.source.scalars, survey, remedies)
        heavy = _heavy_tailed(rows, survey)
        # A column's variance may be all in rows that are trimmed.
        if not (heavy and rows.trim):
            yield from about_scales(rows.source.scalars, survey, rows.clustering, totals)
        if heavy:
            yield from about_tails(heavy, rows, remedies)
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
        variances = space.weights * survey.variances
        own, whole = variances[space.numbers :].sum(), variances.sum()
        if 0 < own < (1 - _DECIDING_SHARE) * whole:
            yield (
                f"The categories have {percent(max(own / whole, 1e-6))} of the variance, so they "
                "count for little. Consider `standardize`, or a larger `categoryWeight`."
            )


def about_scales(
    names: Sequence[str], survey: Survey, clustering: Clustering, totals: Totals
) -> Iterator[str]:
    """Whether a few columns decide alone."""
    variances = survey.variances
    if variances is None or clustering.space.scales is not None:
        return
    variances = (clustering.space.weights * variances)[: clustering.space.numbers]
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


def about_tails(heavy: list[str], rows: Labelled, remedies: Remedies) -> Iterator[str]:
    space, names = rows.clustering.space, rows.source.scalars
    who = f"Column {heavy[0]!r} has a heavy tail"
    if heavy[1:]:
        who = f"Columns {_some(heavy)} have heavy tails"
    logs = remedies.for_logs(
        [name for name, own in zip(names, space.is_logged, strict=False) if own or name in heavy]
    )
    if not rows.trim:
        yield f"{who}, so a few rows pull hard on the centers. Consider {logs}, or `trim=0.02`."
    elif space.scales is not None or space.fills is not None:
        yield (
            f"{who}. Trimmed rows still count in the scales of `standardize` and in the means that "
            f"fill gaps, and may spoil those. Consider {logs}, or leave out the wildest rows."
        )


def _heavy_tailed(rows: Labelled, survey: Survey) -> list[str]:
    ranges, moments, variances = survey.ranges, survey.moments, survey.variances
    space, names = rows.clustering.space, rows.source.scalars
    if ranges is None or moments is None or variances is None or space.spherical:
        return []
    # A code for missing has its own warning, and a rare flag has no third value.
    coded, spreads = {code.feature for code in ranges.codes}, np.sqrt(variances)
    is_wide = (spreads > _HEAVY_SPREAD * moments.sizes) & ~space.is_logged
    return [
        names[feature]
        for feature in np.flatnonzero(is_wide[: len(names)]).tolist()
        if feature not in coded
        and ranges.counts[2, feature]
        and np.abs(ranges.span(feature)).max()
        > max(_HEAVY_REACH * spreads[feature], _WORTH_A_LOGARITHM)
    ]


def about_codes(names: Sequence[str], survey: Survey, remedies: Remedies) -> Iterator[str]:
    codes = [] if survey.ranges is None else survey.ranges.codes
    # Where most values are 0, that is an amount.
    codes = [code for code in codes if code.value != 0 or 2 * code.count < survey.rows]
    for value in list(dict.fromkeys(code.value for code in codes))[:_MOST_CODES]:
        own, spelled = [code for code in codes if code.value == value], f"{value:.15g}"
        columns = [names[code.feature] for code in own]
        yield (
            f"{spelled} looks like a code for missing, but is taken as a number: it stands "
            f"{counted(sum(code.count for code in own), 'time')} in "
            f"{_some(columns)}, far from "
            f"all other values. If it is one, {remedies.for_code(columns[0], spelled)}."
        )


def about_dates(names: Sequence[str], survey: Survey, remedies: Remedies) -> Iterator[str]:
    if survey.ranges is None:
        return
    for feature, name in enumerate(names):
        if not _DATE_NAME.search(name):
            continue
        low, high = survey.ranges.span(feature)
        if any(first <= low <= high <= last for first, last in _DATES):
            yield (
                f"Column {name!r} looks like dates, but is taken as numbers such as {low:.15g}. "
                f"If it is no feature, {remedies.for_columns([name])}."
            )


def about_identifiers(names: Sequence[str], survey: Survey, remedies: Remedies) -> Iterator[str]:
    if (ranges := survey.ranges) is None:
        return
    found = []
    for feature, name in enumerate(names):
        if _is_named_as_identifier(name) and ranges.is_whole[feature]:
            low, high = ranges.span(feature)
            # A flag such as has_key is a feature.
            found += [name] if high - low > 1 else []
    if found:
        who = "Column {} looks like an identifier, but is taken as numbers"
        if len(found) > 1:
            who = "Columns {} look like identifiers, but are taken as numbers"
        yield (
            f"{who.format(_some(found))}, so rows with near ones count as alike. "
            f"If that is not meant, {remedies.for_columns(found)}."
        )


def _is_named_as_identifier(name: str) -> bool:
    parted = re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()
    return _IDENTIFIER_NAME.search(" ".join(re.findall(r"[^\W_]+|#", parted))) is not None


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:_FEW])) + (" and more" if len(names) > _FEW else "")
