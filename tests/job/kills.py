"""Kills drivers, and checks what they leave, on any file system."""

import multiprocessing
from contextlib import contextmanager
from signal import SIGKILL, SIGSTOP

import numpy as np
import psutil

from kmpp_spark import LocalModel
from tests.commands import assignments_of, centers_of, contents, summary_of
from tests.job.killed_driver import AMID_A_WRITE, run_until
from tests.processes import wait_until

# By name, as the number of checkpoints depends on the clock.
BEFORE_THE_JOURNAL = (
    "phase load",
    "write .*/checkpoint-",
    "phase publish",
    "write .*/journal.json",
)
AFTER_THE_JOURNAL = "move .*/summary.json"


@contextmanager
def _driver(arguments, moment, signal, spark):
    """Importing would take long, so it is forked. So would starting a JVM.

    If no task runs at its moment, a JVM's end changes no file, and it may borrow that of `spark`.
    """
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload(["kmpp_spark.job.commands.dispatch", "pandas"])
    gateway = spark and spark.sparkContext._gateway.gateway_parameters
    jvm, log = gateway and (str(gateway.port), gateway.auth_token), forks.SimpleQueue()
    driver = forks.Process(
        target=run_until, args=(moment, signal, [*map(str, arguments)], jvm, log)
    )
    driver.start()
    try:
        yield driver, log
    finally:
        driver.kill()


def watched(arguments, moment, spark=None):
    """The exit code of a driver that is killed at this moment, and the moments that it came to."""
    with _driver(arguments, moment, SIGKILL, spark) as (driver, log):
        driver.join(600)
        moments = []
        while not log.empty():
            moments.append(log.get())
        return driver.exitcode, moments


@contextmanager
def paused_at(arguments, moment, spark):
    """Gives the process id of a driver that waits for the block's end, and must then succeed."""
    with _driver(arguments, moment, SIGSTOP, spark) as (driver, _):
        process = psutil.Process(driver.pid)
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
        yield driver.pid
        process.resume()
        driver.join(600)
        assert driver.exitcode == 0


def kill_at(arguments, moment, spark=None):
    code, moments = watched(arguments, moment, spark)
    assert code == -SIGKILL, moments


def kill_amid_a_write(arguments):
    """The driver has a JVM of its own, which dies with it."""
    kill_at(arguments, AMID_A_WRITE)


def visible_k(folder):
    """That of the run which a reader would see, and which must be whole."""
    if not (folder / "summary.json").exists():
        return None
    summary = summary_of(folder)
    assert summary["sizes"] == centers_of(folder)["size"].tolist()
    assert summary["sizes"] == np.bincount(assignments_of(folder)["cluster"]).tolist()
    if summary["command"] != "predict":
        assert len(LocalModel.load(folder).centers) == summary["k"] == len(summary["sizes"])
    return len(summary["sizes"])


def assert_nothing_is_lost(undecided, decided, old, expected, retry):
    """For the folders that were left before the journal was written, and after.

    `retry` runs the command again on one, and gives its outcome and the folder as it then is.
    """
    old_k, new_k = visible_k(old), visible_k(expected)
    assert {visible_k(folder) for folder in undecided} == {old_k}
    assert {visible_k(folder) for folder in decided} == {old_k, None, new_k}
    assert all(contents(old) <= contents(folder) for folder in undecided)
    assert all(contents(expected / "model/data") <= contents(folder) for folder in decided)
    for folder in (*undecided, *decided):
        outcome, done = retry(folder)
        # Once there is a journal, the new result is whole, and is not computed again.
        assert ("nothing to do" in outcome.succeeded().err) == (folder in decided)
        assert visible_k(done) == new_k
        assert centers_of(done).equals(centers_of(expected))
        assert not [*done.glob("_kmpp"), *done.glob("assignments/_temporary")]
