"""A result's warnings, for the console, the summary, the report and Python alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmpp_spark.arrow.levels import NewLevels
from kmpp_spark.core.balance.size_limits import SizeLimits
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.errors import (
    AdviceWarning,
    KmppWarning,
    SizeLimitWarning,
    UnseenLevelWarning,
    counted,
)
from kmpp_spark.core.fitting.fit import Fit
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.updating.update import Update
from kmpp_spark.report.drift import Drift, warning_of
from kmpp_spark.report.labelled import LabelledBy, Totals
from kmpp_spark.report.suspect_features import Remedies, about_features

# Of the mean size.
_TINY_SHARE = 0.05
_THIN_DAY_SHARE = 0.1
_MOST_IDS = 20


@dataclass(frozen=True)
class Fitted:
    """What is known of a model's fit."""

    fit: Fit
    max_iter: int
    # Those that the fit gave its observer.
    warnings: Sequence[KmppWarning]
    # Of each cluster of a previous model, where that tells.
    previous_sizes: Sequence[int | None] | None = None
    sweep: Sweep | None = None
    # If the fit was an update, and how its rows compared with the earlier ones.
    update: Update | None = None
    drift: Drift | None = None


@dataclass(frozen=True)
class Scored:
    """What is known of the rows that a model has labelled."""

    rows: LabelledBy[Any]
    totals: Totals
    causes_of_skips: Sequence[str] = ()
    new_levels: NewLevels | None = None
    # Only with these is the model judged by the rows. A batch to label may be too small for that.
    remedies: Remedies | None = None
    survey: Survey | None = None
    # For new rows: the limits on sizes that the model was fitted with, and whether on weights.
    limits: Settings | None = None
    was_weighted: bool = False
    drift: Drift | None = None


def warnings_of(fitted: Fitted | None, scored: Scored | None) -> list[KmppWarning]:
    found, advice = list(fitted.warnings if fitted else ()), list[str]()
    # An update's rows may well be too few to reach every cluster.
    sizes = fitted.fit.sizes if fitted and not fitted.update else None
    if scored is not None:
        rows, totals = scored.rows, scored.totals
        if scored.new_levels and scored.new_levels.rows:
            found.append(scored.new_levels.warning(rows.source.categories))
        if totals.unseen:
            unseen = counted(totals.unseen, "row")
            message = f"Gave no cluster to {unseen} whose group is not in the model."
            found.append(UnseenLevelWarning(message))
        if scored.limits is not None:
            found += _about_limits(scored.limits, scored.was_weighted, totals)
        advice += _about_bad_rows(totals, scored.causes_of_skips)
        if scored.remedies is not None:
            advice += about_features(rows, totals, scored.survey, scored.remedies)
            sizes = totals.sizes
    drift = scored.drift if scored else fitted.drift if fitted else None
    if drift is not None and drift.drifted:
        found.append(warning_of(drift))
    if fitted is not None:
        advice += _about_fit(fitted)
    if sizes is not None:
        advice += _about_sizes(sizes)
    return found + list(map(AdviceWarning, advice))


def _about_bad_rows(totals: Totals, causes_of_skips: Sequence[str]) -> Iterator[str]:
    if totals.skipped:
        causes = f" Among them: {'; '.join(causes_of_skips)}." if causes_of_skips else ""
        yield f"Skipped {counted(totals.skipped, 'bad row')}.{causes}"
    if (filled := totals.filled).values:
        fate = ", and went to the cluster nearest to the mean" if filled.empty_rows else ""
        yield (
            f"Filled {counted(filled.values, 'missing value')} in {counted(filled.rows, 'row')} "
            f"with the mean. {counted(filled.empty_rows, 'row')} had no value at all{fate}. "
            "`handleInvalid=skip` leaves such rows out."
        )


def _about_fit(fitted: Fitted) -> Iterator[str]:
    fit, sweep = fitted.fit, fitted.sweep
    if sweep is not None and not sweep.natural:
        yield sweep.reason
    if fitted.update and (ids := fitted.update.relocated):
        named = ", ".join(map(str, ids[:_MOST_IDS])) + (" and more" if ids[_MOST_IDS:] else "")
        yield (
            f"The update has relocated {counted(len(ids), 'cluster')}, as the new rows called for "
            f"that: {named}. Such an id now means something else, and most of its earlier rows "
            "belong to other clusters."
        )
    rows, before = sum(fit.sizes), sum(size or 0 for size in fitted.previous_sizes or ())
    # With empty clusters, the fit has said so itself.
    if rows < _THIN_DAY_SHARE * before and 0 not in fit.sizes:
        yield (
            f"The centers now fit {counted(rows, 'row')} alone. The {before:,} earlier rows of "
            "`previousModel` are forgotten."
        )
    if not fit.converged and fitted.max_iter > 0:
        # Under limits on sizes, steps also end when the prices fall behind.
        advice = " Raise `maxIter` to go on." if fit.iterations >= fitted.max_iter else ""
        yield f"Not converged after {counted(fit.iterations, 'step')}.{advice}"


def _about_limits(settings: Settings, was_weighted: bool, totals: Totals) -> Iterator[KmppWarning]:
    loads = np.array(totals.weights if was_weighted else totals.sizes, float)
    heaviest = max(totals.heaviest) if was_weighted and totals.heaviest else None
    if not (limits := SizeLimits.of(settings, settings.k, float(loads.sum()), heaviest)):
        return
    if was_weighted and heaviest is None:
        yield AdviceWarning(
            "The model's limits on sizes are not checked, as these rows have no weights."
        )
    elif breach := limits.breach(loads):
        advice = (
            "The limits hold only as far as new rows resemble those that were fitted. "
            "Fit again to meet them."
        )
        if heaviest and not limits.miss(loads, np.array(totals.heaviest)):
            advice = "No cluster is off by more than its heaviest row, which a fit allows too."
        yield SizeLimitWarning(f"These rows pass the model's limits on sizes: {breach}. {advice}")


def _about_sizes(sizes: list[int]) -> Iterator[str]:
    least = _TINY_SHARE * sum(sizes) / len(sizes)
    if 0 in sizes:
        yield f"Empty clusters: {sizes.count(0):,} of {len(sizes):,} hold none of these rows."
    if tiny := [size for size in sizes if 0 < size < least]:
        yield (
            f"Tiny clusters: {len(tiny):,} of {len(sizes):,} hold "
            f"{counted(max(tiny), 'row')} or fewer. Such rows may be outliers. `logCols` draws in "
            "the far values of amounts, and `trim` gives the farthest rows no say."
        )
