"""Real drivers, really killed."""

import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count, repeat

import numpy as np
import pandas as pd
import pytest

from tests.commands import KMPP, QUICK, assignments_of, centers_of, contents, summary_of
from tests.processes import ROOT, run, running, wait_until

pytestmark = pytest.mark.slow


class Nightly:
    """An input, an old result for it, and what the new one should be."""

    def __init__(self, folder):
        self.folder = folder
        rows = np.random.default_rng(0).random((3000, 2))
        pd.DataFrame(rows, columns=["x", "y"]).to_parquet(folder / "in.parquet")
        assert run(*KMPP, *self.arguments(folder / "old", k=2), cwd=ROOT).returncode == 0

    def arguments(self, output, k=5):
        flags = ("--sample-size", 200, "--max-iter", 2, "--tol", 0, "--overwrite", "--no-report")
        flags += ("--master", "local[2]")
        return ("fit", self.folder / "in.parquet", "--k", k, "--output", output, *flags, *QUICK)

    def fresh(self, name, like="old"):
        return shutil.copytree(self.folder / like, self.folder / name)

    def killed(self, output, moment, delay=0):
        driver = (sys.executable, "-m", "tests.job.killed_driver", moment, delay)
        return run(*driver, *self.arguments(output), cwd=ROOT)

    def moments_of_a_run(self, output):
        done = self.killed(output, "^never")
        assert done.returncode == 0, done.stderr
        lines = done.stdout.splitlines()
        return [line.split(" ", 2)[2] for line in lines if line.startswith("moment")]

    def visible_k(self, output):
        if not (output / "summary.json").exists():
            return None
        summary = summary_of(output)
        assert summary["sizes"] == centers_of(output)["size"].tolist()
        assert summary["sizes"] == np.bincount(assignments_of(output)["cluster"]).tolist()
        return summary["k"]


@pytest.fixture(scope="module")
def nightly(tmp_path_factory):
    return Nightly(tmp_path_factory.mktemp("nightly"))


def test_a_kill_at_any_moment_loses_nothing(nightly, kmpp):
    expected = nightly.fresh("expected")
    nightly.moments_of_a_run(expected)
    # By name, as the number of checkpoints depends on the clock.
    fitting = [("phase read", 0), ("phase load", 0.9), ("phase search", 0.1), ("phase refine", 0.1)]
    fitting += [("phase write", 0.6), ("phase publish", 0), ("write .*/journal.json", 0)]
    fitting += [("move .*/summary.json", 0)]

    def kill(number, when, like):
        output = nightly.fresh(f"{like}-{number}", like)
        assert nightly.killed(output, *when).returncode == -signal.SIGKILL
        return output

    with ThreadPoolExecutor(2) as pool:
        killed = list(pool.map(kill, count(), fitting, repeat("old")))
        # The run that finds the journal makes the same moves, and needs no JVM for them.
        decided = killed[-1].name
        moves = nightly.moments_of_a_run(nightly.fresh("resumed", decided))
        late = [(f"^moment {n} ", 0) for n in np.linspace(1, len(moves) - 1, 13).astype(int)]
        killed += pool.map(kill, count(), late, repeat(decided))
    assert "phase load" not in moves
    seen = list(map(nightly.visible_k, killed))
    assert seen[:8] == [2] * 8
    assert {None, 5} <= set(seen)
    for number, output in enumerate(killed):
        assert seen[number] == 5 or contents(nightly.folder / "old") <= contents(output)
        retry = kmpp(*nightly.arguments(output)).succeeded()
        assert ("nothing to do" in retry.err) == (number >= 7)
    for output in (*killed, nightly.folder / "resumed"):
        assert nightly.visible_k(output) == 5
        assert centers_of(output).equals(centers_of(expected))
        assert not (output / "_kmpp").exists()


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
