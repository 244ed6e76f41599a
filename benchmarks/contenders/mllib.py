"""Spark's own k-means, with a time limit where it takes too long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from pyspark.ml.clustering import KMeans
from pyspark.sql import SparkSession

from benchmarks.cases import Case
from benchmarks.results import CORES, Record
from benchmarks.session import frame

SOLVERS = ("row", "block")
_WARM_UP_ROWS = 20_000


def fit(case: Case, seed: int, solver: str, limit_seconds: float | None = None) -> Record:
    """A fit that is over the limit has no centers, and the limit as its seconds."""
    estimator = KMeans(k=case.k, seed=seed, solver=solver, distanceMeasure=case.measure)
    with _cancelled_after(limit_seconds) as cancelled:
        try:
            model = estimator.fit(frame(case, as_vectors=True))
        except Exception:
            if not cancelled.is_set():
                raise
            _clear_up()
            return {"seconds": limit_seconds, "over_limit": True, "solver": solver}
    return {"centers": model.clusterCenters(), "model": model, "solver": solver}


def warm_up(case: Case, solver: str) -> None:
    """Lets the JVM compile what a fit runs."""
    some = frame(case, as_vectors=True).limit(_WARM_UP_ROWS).repartition(CORES).cache()
    KMeans(k=8, seed=0, maxIter=5, tol=0, solver=solver, distanceMeasure=case.measure).fit(some)
    some.unpersist(blocking=True)


@contextmanager
def _cancelled_after(seconds: float | None) -> Iterator[Event]:
    context, done, cancelled = SparkSession.active().sparkContext, Event(), Event()

    def watch() -> None:
        done.wait(seconds)
        # Again and again, as the limit may fall between two jobs.
        while not done.is_set():
            cancelled.set()
            # MLlib logs a cancellation as an error, with a long trace.
            context.setLogLevel("OFF")
            context.cancelAllJobs()
            done.wait(0.1)

    watcher = Thread(target=watch)
    watcher.start()
    try:
        yield cancelled
    finally:
        done.set()
        watcher.join()
        context.setLogLevel("ERROR")


def _clear_up() -> None:
    """A cancelled fit leaves tasks and cached rows behind, which would slow the next contender."""
    context = SparkSession.active().sparkContext
    executors = context._jsc.sc().statusTracker().getExecutorInfos
    while any(executor.numRunningTasks() for executor in executors()):
        time.sleep(0.2)
    for cached in list(context._jsc.getPersistentRDDs().values()):
        cached.unpersist(True)
