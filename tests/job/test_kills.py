"""Real drivers, really killed."""

import shutil
import subprocess
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from tests.commands import KMPP, QUICK, centers_of, contents, summary_of
from tests.job import kills
from tests.job.kills import visible_k
from tests.processes import ROOT, run, running, wait_until

pytestmark = pytest.mark.slow


class Nightly:
    """An input, and an old result for it."""

    def __init__(self, folder, kmpp):
        self.folder, self.old = folder, folder / "old"
        rows = np.random.default_rng(0).random((3000, 2))
        pd.DataFrame(rows, columns=["x", "y"]).to_parquet(folder / "in.parquet")
        kmpp(*self.arguments(self.old, k=2)).succeeded()

    def arguments(self, output, k=5):
        flags = ("--sample-size", 200, "--max-iter", 2, "--tol", 0, "--overwrite", "--no-report")
        flags += ("--master", "local[2]")
        return ("fit", self.folder / "in.parquet", "--k", k, "--output", output, *flags, *QUICK)

    def copy_of(self, output):
        return shutil.copytree(output, self.folder / f"out{len([*self.folder.iterdir()])}")


@pytest.fixture
def nightly(tmp_path_factory, kmpp):
    return Nightly(tmp_path_factory.mktemp("nightly"), kmpp)


def test_a_kill_at_any_moment_loses_nothing(nightly, kmpp, spark):
    def kill(start, moment, spark=None):
        kills.kill_at(nightly.arguments(output := nightly.copy_of(start)), moment, spark)
        return output

    def retry(output):
        return kmpp(*nightly.arguments(output)), output

    settings = spark.sql("SET").collect()
    moments = ("phase read", "phase search", "phase refine", *kills.BEFORE_THE_JOURNAL)
    undecided = [kill(nightly.old, moment, spark) for moment in moments]
    assert spark.sql("SET").collect() == settings
    undecided.append(writing := nightly.copy_of(nightly.old))
    kills.kill_amid_a_write(nightly.arguments(writing))
    assert any(writing.glob("_kmpp/new-*/assignments/_temporary/**/part-*"))
    first = kill(nightly.old, kills.AFTER_THE_JOURNAL, spark)
    # The run that finds the journal makes the same moves, and needs no JVM for them.
    code, moves = kills.watched(nightly.arguments(resumed := nightly.copy_of(first)), "^never")
    assert (code, "phase load" in str(moves), (resumed / "_kmpp").exists()) == (0, False, False)
    numbers = np.linspace(1, len(moves) - 1, 13).astype(int)
    decided = [first, *(kill(first, f"^moment {number} ") for number in numbers)]
    _, expected = retry(nightly.copy_of(nightly.old))
    assert visible_k(expected) == visible_k(resumed) == 5
    assert centers_of(resumed).equals(centers_of(expected))
    assert all(visible_k(one) == 5 or contents(nightly.old) <= contents(one) for one in decided)
    kills.assert_nothing_is_lost(undecided, decided, nightly.old, expected, retry)


def test_a_killed_update_in_place_counts_its_rows_once(nightly, kmpp, spark):
    def arguments(output):
        flags = ("--model", output, "--output", output, "--decay", 0.5, "--no-report")
        return ("update", nightly.folder / "in.parquet", *flags, "--master", "local[2]", *QUICK)

    kmpp(*arguments(expected := nightly.copy_of(nightly.old))).succeeded()
    assert sum(
        one["weight"] for one in summary_of(expected)["update"]["clusters"]
    ) == pytest.approx(4500)
    moments = ("write .*/journal.json", "move .*/model/history/", "delete .*/journal.json")
    for moment in moments:
        kills.kill_at(arguments(output := nightly.copy_of(nightly.old)), moment, spark)
        kmpp(*arguments(output)).succeeded()
        assert visible_k(output) == 2
        for part in ("data", "history"):
            assert contents(output / "model" / part) == contents(expected / "model" / part)


def test_sigterm_cancels_the_jobs_and_a_rival_run_is_kept_out(nightly):
    output = nightly.old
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
    assert visible_k(output) == 2
    assert not (output / "_kmpp").exists()


def test_a_full_disk_is_named_and_loses_nothing(nightly, kmpp, tmp_path):
    with ExitStack() as cleanup:
        if (
            not shutil.which("mount")
            or run("mount", "-t", "tmpfs", "-o", "size=160k", "tmpfs", tmp_path).returncode
        ):
            pytest.skip("A small file system cannot be mounted here.")
        cleanup.callback(run, "umount", "--lazy", tmp_path)
        output = shutil.copytree(nightly.old, tmp_path / "out")
        done = kmpp(*nightly.arguments(output))
        assert done.code == 1
        assert done.err.splitlines()[-1].startswith("Error: The disk is full.")
        assert visible_k(output) == 2
        assert not list(output.glob("_kmpp/new-*"))
