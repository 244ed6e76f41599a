"""Our estimator, with the seconds of each phase."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.cases import Case
from benchmarks.planted import Mixture
from benchmarks.results import Record
from benchmarks.run import Run, seconds_since
from benchmarks.session import frame, transform_seconds
from kmpp_spark import KMeans
from kmpp_spark.progress import Event

# Too many rows to be fitted on the driver alone, so that the passes are warmed up too.
_WARM_UP = Mixture(400_000, 16, 8, 2.0)
# Not imported, as this file also runs on the last release, whose passes are all jobs.
_DRIVER_PASSES = "kmpp_spark.spark.driver_passes"


def fit(case: Case, seed: int, **params: float) -> Record:
    estimator, watch = _estimator(case, seed), _Stopwatch()
    before = _cpu_seconds()
    model = estimator.setParams(**params).withProgress(watch).fit(frame(case))
    notes = {"phases": watch.seconds(), "passes": model.summary.numPasses}
    notes["last_pass"] = watch.since_last_event()
    whole, passes = (_cpu_seconds() - start for start in (before, watch.cpu_after_loading))
    notes["driver_share"] = round(whole["driver"] / whole.total(), 3)
    notes["jvm_share"] = round(passes["jvm"] / (passes["jvm"] + passes["workers"] or 1), 3)
    return {"centers": model.clusterCenters(), "model": model, **notes}


def fit_as_jobs(case: Case, seed: int, **params: float) -> Record:
    with patch(f"{_DRIVER_PASSES}.is_within_reach", return_value=False):
        return fit(case, seed, **params)


def load(case: Case) -> Record:
    """A fit that is stopped as soon as its rows are loaded."""
    watch = _StopAfterLoading()
    with suppress(_Stop):
        _estimator(case, 1).withProgress(watch).fit(frame(case))
    return {"seconds": watch.seconds}


def warm_up(run: Run) -> None:
    """Starts the Python workers, and lets the JVM compile what a fit and `transform` run."""
    case = _WARM_UP.write("warm-up", run.folder)
    if run.quick:
        load(case)
        return
    with_jobs = fit_as_jobs if find_spec(_DRIVER_PASSES) else fit
    for seed in range(2):
        transform_seconds(with_jobs(case, seed)["model"], case)
    fit(case, 0)


def warm_up_reading(case: Case) -> None:
    """Each type of column has a reader of its own in the JVM. One file is enough for that."""
    load(case if case.sparse_width else replace(case, path=min(case.path.glob("*.parquet"))))


def _estimator(case: Case, seed: int) -> KMeans:
    columns = {"featuresCols": case.scalars} if case.scalars else {}
    return KMeans(k=case.k, seed=seed, distanceMeasure=case.measure, **columns)


def _cpu_seconds() -> Counter[str]:
    """Of this process, the JVM, and the Python workers with those that have ended."""
    seconds = Counter({"driver": time.process_time()})
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            kind = "jvm" if process.name() == "java" else "workers"
            seconds[kind] += sum(process.cpu_times()[:4])
    return seconds


class _Stopwatch:
    def __init__(self) -> None:
        self._starts: list[tuple[str, float]] = []
        self.cpu_after_loading: Counter[str] = Counter()

    def __call__(self, event: Event) -> None:
        if event.phase != "load" and not self.cpu_after_loading:
            self.cpu_after_loading = _cpu_seconds()
        self._starts.append((event.phase, time.perf_counter()))

    def since_last_event(self) -> float:
        return seconds_since(self._starts[-1][1])

    def seconds(self) -> dict[str, float]:
        """A phase that comes more than once is summed."""
        names, moments = zip(*self._starts, strict=True)
        totals = dict.fromkeys(names, 0.0)
        for name, seconds in zip(names, np.diff([*moments, time.perf_counter()]), strict=True):
            totals[name] += float(seconds)
        return {name: round(seconds, 3) for name, seconds in totals.items()}


class _Stop(Exception):
    pass


class _StopAfterLoading:
    def __call__(self, event: Event) -> None:
        if event.phase == "load":
            self._started = time.perf_counter()
            return
        self.seconds = seconds_since(self._started)
        raise _Stop
