"""spark-submit on a master and two workers. The compose file's `tests` service runs these too."""

import sys

import pytest

from kmpp_spark.core.kernel.choice import chosen
from tests.cluster.conftest import python_with
from tests.commands import assignments_of, summary_of
from tests.processes import ROOT, run

pytestmark = pytest.mark.slow
FLAGS = ("--k", 12, "--sample-size", 3000, "--layout-independent", "--no-report")


def test_the_job_matches_a_local_run(cluster, large_input, kmpp):
    there, here = cluster.folder / "there", cluster.folder / "here"
    submitted = cluster.submit("fit", large_input, *FLAGS, "--output", there)
    assert submitted.returncode == 0, submitted.stdout + submitted.stderr
    kmpp("fit", large_input, *FLAGS, "--output", here).succeeded()
    assert summary_of(there)["passes"] > 4
    # The executors have only the zip.
    assert summary_of(there)["kernels"] == summary_of(here)["kernels"] == [chosen().name]
    assert summary_of(there)["cost"] == pytest.approx(summary_of(here)["cost"], rel=1e-12)
    assert summary_of(there)["sizes"] == summary_of(here)["sizes"]
    assert len(assignments_of(there)) == 40_000


def test_the_demo_runs_and_draws_its_report(cluster):
    variables = {"PYSPARK_DRIVER_PYTHON": sys.executable, "KMPP_DATA_DIR": str(cluster.folder)}
    done = run(ROOT / "cluster/demo", cwd=cluster.folder, env=cluster.environment | variables)
    assert "178 rows in 3 clusters" in done.stdout, done.stdout + done.stderr
    assert (cluster.folder / "demo/report.html").exists()


def test_a_library_that_the_executors_lack_is_named(cluster, large_input):
    lacking = python_with(cluster.folder / "lacking", "numpy", "pyarrow")
    pythons = {"PYSPARK_PYTHON": lacking, "PYSPARK_DRIVER_PYTHON": sys.executable}
    done = cluster.submit(
        "fit", large_input, *FLAGS, "--output", cluster.folder / "none", **pythons
    )
    assert done.returncode == 2
    assert "executors' Python has no module 'scipy'" in done.stdout
    assert "at org.apache" not in done.stdout + done.stderr
