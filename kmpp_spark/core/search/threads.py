"""All of the driver's cores, for work that is cut into tiles."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Lock

_MOST_THREADS = 16
# The BLAS thread count belongs to the process, so two fits take turns at changing it.
_turn = Lock()


@contextmanager
def all_cores() -> Iterator[Executor]:
    """Threads that each run a single-threaded BLAS. Results do not depend on how many there are."""
    # Imported here, as executors load this module's callers but need not have threadpoolctl.
    from threadpoolctl import threadpool_limits

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with (
        _turn,
        threadpool_limits(1, "blas"),
        ThreadPoolExecutor(min(cores or 1, _MOST_THREADS)) as threads,
    ):
        yield threads
