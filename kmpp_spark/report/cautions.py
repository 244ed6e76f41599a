"""Warnings about a result that is valid, but may well be of no use."""

import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import counted
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.rows import Array
from kmpp_spark.job.output.assignments import Assignments, Filled

_DOMINANT_SHARE = 0.8
_DECIDING_SHARE = 0.95
# The variance of the last column that decides, over that of the next.
_GAP = 25
_FEW = 10
_MOST_CODES = 5
_DATE_NAME = re.compile(r"(?<![a-z])(?i:date|day|datum)(?![a-z])|[a-z](Date|Day)(?![a-z])")
# From 1950 to 2100, as a spreadsheet counts days and as digits run together.
_DATES = ((18_264, 73_051), (19_500_101, 21_000_101))


def about_scales(
    names: Sequence[str], survey: Survey, clustering: Clustering, written: Assignments
) -> Iterator[str]:
    """Whether a few columns decide alone."""
    variances = survey.variances
    if variances is None or clustering.space.scales is not None:
        return
    strong = _deciding(variances)
    if not strong or _others_count(strong, variances, clustering, written):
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
    strong: list[int], variances: Array, clustering: Clustering, written: Assignments
) -> bool:
    """On a long, narrow map the clusters still part the short side, which adds to the cost."""
    space, weights = clustering.space, np.array(written.weights)
    if space.objective != "k-means" or space.spherical:
        return False
    shares, others = weights / weights.sum(), np.delete(clustering.centers, strong, axis=1)
    total = np.delete(variances, strong).sum()
    within = total - (shares @ (others - shares @ others) ** 2).sum()
    cost = sum(written.costs) / weights.sum()
    return bool(cost > 0 and (1 - _DOMINANT_SHARE) * cost < within < total / 2)


def about_codes(names: Sequence[str], survey: Survey, takes_option: bool) -> Iterator[str]:
    """`takes_option` says whether the input's format has the option `missing`."""
    codes = [] if survey.ranges is None else survey.ranges.codes
    for value in list(dict.fromkeys(code.value for code in codes))[:_MOST_CODES]:
        own, spelled = [code for code in codes if code.value == value], f"{value:.15g}"
        columns = [names[code.feature] for code in own]
        if takes_option:
            remedy = f"--read-option missing={spelled} with --on-invalid skip or mean"
        else:
            name = columns[0] if columns[0].isidentifier() else f"`{columns[0]}`"
            remedy = f"--where {shlex.quote(f'{name} != {spelled}')} to leave such rows out"
        yield (
            f"{spelled} looks like a code for missing, but is taken as a number: it stands "
            f"{counted(sum(code.count for code in own), 'time')} in "
            f"{', '.join(map(repr, columns[:_FEW]))}{' and more' * (len(own) > _FEW)}, far from "
            f"all other values. If it is one, give {remedy}."
        )


def about_dates(names: Sequence[str], survey: Survey) -> Iterator[str]:
    if survey.ranges is None:
        return
    for name, low, high in zip(names, survey.ranges.lows, survey.ranges.highs, strict=True):
        if _DATE_NAME.search(name) and any(first <= low <= high <= last for first, last in _DATES):
            yield (
                f"Column {name!r} looks like dates, but is taken as numbers such as {low:.15g}. "
                "If it is no feature, leave it out with --exclude."
            )


def about_filling(filled: Filled) -> Iterator[str]:
    if filled.values:
        yield (
            f"Filled {counted(filled.values, 'missing value')} in {counted(filled.rows, 'row')} "
            f"with the mean. {counted(filled.empty_rows, 'row')} had no value at all"
            + ", and went to the cluster nearest to the mean" * bool(filled.empty_rows)
            + ". `handleInvalid=skip` leaves such rows out."
        )
