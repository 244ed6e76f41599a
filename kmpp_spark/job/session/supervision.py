"""Runs the job in a thread of its own, so that the main thread is free to take a signal.

A handler that raised in the middle of a call to the JVM would leave that connection unusable,
and the clean-up needs it.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, Protocol, TypeVar

from kmpp_spark.job.console import Console

T = TypeVar("T")
# Schedulers commonly send SIGKILL 30 seconds after SIGTERM.
_GRACE_SECONDS = 20
PATIENCE_SECONDS = 30.0
_LOOKS = 6


class StoppedError(Exception):
    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}. Run it again to go on.")
        self.signal = number


class Cluster(Protocol):
    def cancel(self) -> None: ...

    def waits_for(self) -> str | None: ...


def supervised(work: Callable[[], T], cluster: Cluster, console: Console) -> T:
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    def ask_to_stop(number: int, frame: Any) -> None:
        console.stop = StoppedError(number)

    worker, deadline = threading.Thread(target=run, daemon=True), None
    with _handling(ask_to_stop):
        worker.start()
        threading.Thread(target=_watch, args=(cluster, outcome, console), daemon=True).start()
        while worker.is_alive() and (deadline is None or time.monotonic() < deadline):
            worker.join(0.2)
            console.display.tick()
            if console.stop is not None:
                deadline = deadline or time.monotonic() + _GRACE_SECONDS
                # Again and again, as the worker may start a job before it sees the request.
                with suppress(Exception):
                    cluster.cancel()
    if console.stop is not None and (not outcome.done() or outcome.exception()):
        raise console.stop
    return outcome.result()


def _watch(cluster: Cluster, outcome: Future[Any], console: Console) -> None:
    """Says once for each wait what Spark's own log would, were it on."""
    awaited, looks = None, 0
    # Spark may stop at any moment.
    with suppress(Exception):
        while not wait([outcome], PATIENCE_SECONDS / _LOOKS).done:
            before, awaited = awaited, cluster.waits_for()
            looks = looks + 1 if awaited == before else 1
            if awaited and looks == _LOOKS:
                console.alert(
                    f"The job has waited {PATIENCE_SECONDS:.0f} s for {awaited}, and waits on. The "
                    "cluster may be full, or have no machine with the cores and memory that "
                    "were asked for."
                )


@contextmanager
def _handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGINT) if is_main else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
