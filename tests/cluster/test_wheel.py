"""What `make dist` builds."""

import os
import sys
import zipfile

import numpy as np
import pytest

from kmpp_spark import __version__
from kmpp_spark.core.kernel.choice import chosen
from tests.commands import summary_of
from tests.data import blobs
from tests.processes import ROOT, run

WHEEL = ROOT / f"dist/kmpp_spark-{__version__}-py3-none-any.whl"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not WHEEL.exists(), reason="Run make dist.")]


@pytest.mark.parametrize("archive", [WHEEL, ROOT / "dist/kmpp_spark.zip"], ids=["wheel", "zip"])
def test_it_holds_every_target(archive):
    names = [name.rpartition("/")[2] for name in zipfile.ZipFile(archive).namelist()]
    targets = sorted(name.rpartition("-")[0] for name in names if name.endswith(".so"))
    assert targets == ["avx2-linux", "avx512-linux", "neon-darwin", "neon-linux"]
    assert "kernel.c" in names


def test_the_wheel_fits_with_its_own_kernel_outside_the_checkout(tmp_path):
    zipfile.ZipFile(WHEEL).extractall(site := tmp_path / "site")
    np.savetxt(tmp_path / "rows.csv", blobs(300, 3, 4)[0], delimiter=",")
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = run(sys.executable, "-c", "import kmpp_spark; print(kmpp_spark.__file__)", **place)
    assert found.stdout.startswith(str(site))
    flags = ("--k", 4, "--sample-size", 50, "--no-report", "--output", "out")
    done = run(sys.executable, "-m", "kmpp_spark", "fit", "rows.csv", *flags, **place)
    assert done.returncode == 0, done.stderr
    summary = summary_of(tmp_path / "out")
    assert (summary["kernels"], summary["passes"] > 1) == ([chosen().name], True)
