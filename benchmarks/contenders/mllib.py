"""Spark's own k-means, with its better solver and, where it takes too long, a time limit."""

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
# Rows × k × features of a trial step: about a second, so that it outweighs starting a job.
_TRIAL_WORK = 500_000_000
_TRIAL_ROWS = (20_000, 200_000)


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


def better_solver(case: Case, rows: int, width: int) -> str:
    """By a trial of Lloyd steps, as seeding is the same for both. It also warms the JVM up."""
    least, most = _TRIAL_ROWS
    wanted = min(most, max(least, _TRIAL_WORK // (case.k * width)))
    some = frame(case, as_vectors=True).sample(min(1.0, wanted / rows), seed=0)
    # The block solver fails where its random start draws the same row twice.
    some = some.distinct().repartition(CORES).cache()
    seconds = {}
    for solver in SOLVERS:
        trial = KMeans(k=8, seed=0, maxIter=2, tol=0, solver=solver, distanceMeasure=case.measure)
        trial.fit(some)
        started = time.perf_counter()
        trial.setK(case.k).setInitMode("random").setMaxIter(4).fit(some)
        seconds[solver] = time.perf_counter() - started
    some.unpersist(blocking=True)
    return min(seconds, key=seconds.__getitem__)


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
