"""What a fit of many groups says of those that fared badly. Each kind has one message."""

from collections.abc import Sequence

import numpy as np

from kmpp_spark.arrow.groups import Groups, Keys
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import (
    DataError,
    FewerClustersWarning,
    PreviousModelWarning,
    SizeLimitWarning,
    counted,
)
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.grouped.fitting import Fits
from kmpp_spark.core.rows import Array
from kmpp_spark.core.settings import Settings


def warn_of_groups(
    fits: Fits, keys: Keys, source: Source, settings: Settings, ended: int, observer: Observer
) -> Groups:
    """Gives those that have a model. `ended` counts a previous model's that today's rows lack."""

    def some(groups: Sequence[int] | Array) -> str:
        example = keys.name(min(groups), source.groups)
        return f"{len(groups):,} of {counted(len(keys), 'group')}, such as {example}"

    _check_refusals(fits, keys, source, settings)
    groups, clusterings = fits.joined()
    if len(lacking := np.setdiff1d(np.arange(len(keys)), groups)):
        reason = fits.refused.get(int(lacking[0]), "All its rows are bad.")
        observer.warn(FewerClustersWarning(f"There is no model for {some(lacking)}: {reason}"))
    occupied = clusterings.by_group((clusterings.sizes > 0).astype(int))
    if len(short := groups[occupied < settings.k]):
        also = ", nor than it can fill to `minClusterSize`" if settings.min_cluster_size else ""
        message = (
            f"Fewer than {settings.k:,} clusters have rows in {some(short)}. A group gets no more "
            f"clusters than it has distinct rows{also}."
        )
        observer.warn(FewerClustersWarning(message))
    if fits.beyond_limits:
        observer.warn(
            SizeLimitWarning(f"The limits on sizes are not met in {some(fits.beyond_limits)}.")
        )
    if ended:
        message = (
            f"These rows lack {counted(ended, 'group')} of `previousModel`, and so the new model "
            "does too. If such a group comes back, its clusters get new ids."
        )
        observer.warn(PreviousModelWarning(message))
    return Groups(keys.take(groups), clusterings)


def _check_refusals(fits: Fits, keys: Keys, source: Source, settings: Settings) -> None:
    """As with bad rows, unusable groups stop a fit unless `handleInvalid` says otherwise."""
    for group, error in sorted(fits.refused.items()):
        may_skip = isinstance(error, DataError) and bool(fits.parts)
        if not may_skip or settings.handle_invalid == "error":
            remedy = " `handleInvalid=skip` leaves such groups out." if may_skip else ""
            raise type(error)(
                f"In the group with {keys.name(group, source.groups)}: {error}{remedy}"
            )
