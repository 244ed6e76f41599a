"""All of the driver's cores, for work that is cut into tiles."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from threading import Lock

from kmpp_spark.core.rows import spans

_MOST_THREADS = 16
# The BLAS thread count belongs to the process, so two fits take turns at changing it.
_turn = Lock()
_is_in_task = ContextVar("is_in_task", default=False)


@dataclass(frozen=True)
class Threads:
    _pool: Executor | None = None
    _count: int = 1

    def each(self, function: Callable[[slice], None], count: int, step: int) -> None:
        """Calls a function on spans of `step` rows. The calls must not depend on each other."""
        # Handing out tiles one by one would take about as long as a small tile does.
        waiting = iter(tiles := list(spans(count, step)))

        def work() -> None:
            for tile in waiting:
                function(tile)

        helpers = range(min(self._count, len(tiles)) - 1)
        others = [self._pool.submit(work) for _ in helpers] if self._pool else []
        work()
        for other in others:
            other.result()


ONE_THREAD = Threads()


@contextmanager
def in_task() -> Iterator[None]:
    """Within it, `all_cores` gives only the one that a Spark task has."""
    before = _is_in_task.set(True)
    try:
        yield
    finally:
        _is_in_task.reset(before)


@contextmanager
def all_cores(most: int = _MOST_THREADS) -> Iterator[Threads]:
    """Threads that each run a single-threaded BLAS. Results do not depend on how many there are."""
    if _is_in_task.get():
        yield ONE_THREAD
        return
    # Imported here, as executors load this module's callers but need not have threadpoolctl.
    import threadpoolctl

    # Before version 3 it prints a trace for NumPy's BLAS, so that keeps its own threads.
    is_new = hasattr(threadpoolctl, "ThreadpoolController")
    limit = partial(threadpoolctl.threadpool_limits, 1, "blas") if is_new else nullcontext
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or 1, most, _MOST_THREADS)
    with _turn, limit(), ThreadPoolExecutor(count) as pool:
        yield Threads(pool, count)
