"""Real drivers, really killed."""

import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from tests.commands import KMPP, QUICK, assignments_of, centers_of, summary_of
from tests.processes import ROOT, run, running, wait_until

pytestmark = pytest.mark.slow


class Nightly:
    """An input, an old result for it, and what the new one should be."""

    def __init__(self, folder):
        self.folder = folder
        rows = np.random.default_rng(0).random((3000, 2))
        pd.DataFrame(rows, columns=["x", "y"]).to_parquet(folder / "in.parquet")
        assert run(*KMPP, *self.arguments(folder / "old", k=2), cwd=ROOT).returncode == 0
        self.expected = self.fresh("expected")
        lines = self.signalled(self.expected, "SIGKILL", -1).stdout.splitlines()
        self.moments = [line.split(" ", 2)[2] for line in lines if line.startswith("moment")]

    def arguments(self, output, k=5):
        flags = ("--sample-size", 200, "--max-iter", 2, "--tol", 0, "--overwrite", "--no-report")
        return ("fit", self.folder / "in.parquet", "--k", k, "--output", output, *flags, *QUICK)

    def fresh(self, name):
        return shutil.copytree(self.folder / "old", self.folder / name)

    def signalled(self, output, name, moment):
        driver = (sys.executable, "-m", "tests.job.killed_driver", name, moment)
        return run(*driver, *self.arguments(output), cwd=ROOT)

    def visible_k(self, output):
        if not (output / "summary.json").exists():
            return None
        summary = summary_of(output)
        assert summary["sizes"] == centers_of(output)["size"].tolist()
        assert summary["sizes"] == np.bincount(assignments_of(output)["cluster"]).tolist()
        return summary["k"]

    def assert_retry_succeeds(self, output):
        retry = run(*KMPP, *self.arguments(output), cwd=ROOT)
        assert retry.returncode == 0, retry.stderr
        assert self.visible_k(output) == 5
        assert centers_of(output).equals(centers_of(self.expected))
        assert not (output / "_kmpp").exists()


@pytest.fixture(scope="module")
def nightly(tmp_path_factory):
    return Nightly(tmp_path_factory.mktemp("nightly"))


def test_a_kill_at_any_moment_loses_nothing(nightly):
    place = nightly.moments.index
    journal = place(f"write file:{nightly.expected}/_kmpp/journal.json")
    fitting = [place("phase read"), place("phase load") + 0.9, place("phase search") + 0.1]
    fitting += [
        place("phase refine") + 2,
        place("phase write") + 0.6,
        place("phase publish"),
        journal,
    ]
    publishing = np.linspace(journal + 1, len(nightly.moments) - 1, 14).astype(int).tolist()
    assert len({*fitting, *publishing}) == 21

    def kill_and_retry(moment):
        output = nightly.fresh(f"killed-{moment}")
        assert nightly.signalled(output, "SIGKILL", moment).returncode == -signal.SIGKILL
        seen = nightly.visible_k(output)
        if seen != 5:
            kept = {file.read_bytes() for file in output.rglob("*") if file.is_file()}
            old = (nightly.folder / "old").rglob("*")
            assert {file.read_bytes() for file in old if file.is_file()} <= kept
        nightly.assert_retry_succeeds(output)
        return seen

    with ThreadPoolExecutor(2) as pool:
        seen = list(pool.map(kill_and_retry, fitting + publishing))
    assert seen[: len(fitting)] == [2] * len(fitting)
    assert {None, 5} <= set(seen)


def test_sigterm_cancels_the_jobs_and_a_rival_run_is_kept_out(nightly):
    output = nightly.fresh("stopped")
    # Each row sleeps, so this run ends only if its job is cancelled.
    endless = (
        *nightly.arguments(output),
        "--where",
        "reflect('java.lang.Thread', 'sleep', 2000L) != ''",
    )
    with running([*KMPP, *endless], cwd=ROOT, stderr=subprocess.PIPE, text=True) as first:
        wait_until(lambda: "Loading" in first.stderr.readline())
        rival = run(*KMPP, *nightly.arguments(output), cwd=ROOT)
        assert (rival.returncode, f"process {first.pid}" in rival.stderr) == (1, True)
        first.terminate()
        assert first.wait(60) == 143
        assert "Stopped by SIGTERM" in first.stderr.read()
    assert nightly.visible_k(output) == 2
    assert not (output / "_kmpp").exists()


def test_a_full_disk_is_named_and_loses_nothing(nightly, tmp_path):
    with ExitStack() as cleanup:
        if (
            not shutil.which("mount")
            or run("mount", "-t", "tmpfs", "-o", "size=160k", "tmpfs", tmp_path).returncode
        ):
            pytest.skip("A small file system cannot be mounted here.")
        cleanup.callback(run, "umount", "--lazy", tmp_path)
        output = shutil.copytree(nightly.folder / "old", tmp_path / "out")
        done = run(*KMPP, *nightly.arguments(output), cwd=ROOT)
        assert done.returncode == 1
        assert done.stderr.splitlines()[-1].startswith("Error: The disk is full.")
        assert nightly.visible_k(output) == 2
        assert not list(output.glob("_kmpp/new-*"))
