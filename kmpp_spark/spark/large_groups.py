"""Fits the groups that are too large for a task, by passes that they share."""

from collections.abc import Sequence

import numpy as np

from kmpp_spark.arrow.group_loading import Outcome
from kmpp_spark.arrow.loading import Report
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import MemoryWarning
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.grouped.fitting import GroupFitter
from kmpp_spark.core.grouped.plan import Plan
from kmpp_spark.core.passes.dataset import Shape, execute_together
from kmpp_spark.core.rows import spans
from kmpp_spark.spark import driver_passes, platform
from kmpp_spark.spark.dataset import SparkDataset
from kmpp_spark.spark.loading import NOT_CACHED
from kmpp_spark.spark.storage import Storage

# The driver holds a sample of each group that it is fitting. So they go in waves, with a group for
# each so many bytes of the result budget.
_BYTES_A_GROUP = 8 << 20


def fit_large_groups(
    storage: Storage,
    reports: Sequence[Report],
    outcome: Outcome,
    fitter: GroupFitter,
    plan: Plan,
    observer: Observer,
) -> int:
    """Adds to `outcome`, and gives the number of passes."""
    spark, settings, groups = storage.spark, fitter.settings, sorted(outcome.large_groups)
    rows, limit = outcome.stored_rows, platform.result_limit(spark)
    # These serve only to notice an input that changes. Each group measures its own.
    weights = np.full(len(reports), outcome.stored_weight / len(reports))
    shape = Shape(Space(fitter.space.width), rows, outcome.stored_bytes / rows, weights, limit)
    data, centers = SparkDataset(storage, shape), settings.k * settings.restarts
    if not storage.is_cached:
        observer.warn(MemoryWarning(NOT_CACHED))
    elif settings.may_use_driver and driver_passes.is_within_reach(spark, shape, centers, reports):
        data.make_passes_on_driver()
    for wave in spans(len(groups), limit // _BYTES_A_GROUP):
        programs = [fitter.fit_large(n, int(plan.pieces[n]), limit, observer) for n in groups[wave]]
        for fits in execute_together(programs, data):
            outcome.fits.absorb(fits)
    outcome.kernels |= data.kernels
    return data.passes
