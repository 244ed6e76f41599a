"""The kernel's tests on builds that this machine would not choose. `make kernel-test` runs them."""

import os
import sys

import pytest

from tests.processes import ROOT, run

SOURCE = ROOT / "kmpp_spark/core/kernel/kernel.c"
# On QEMU 7's default CPU, NumPy's float64 matrix product gives NaN.
ARM_PYTHON = (
    "qemu-aarch64",
    "-cpu",
    "neoverse-n1",
    "-L",
    "/usr/aarch64-linux-gnu",
    ROOT / ".venv-arm/bin/python",
)
TESTS = ("-m", "pytest", "--noconftest", "-q", "-p", "no:cacheprovider")
CHOOSE = ("-c", "from kmpp_spark.core.kernel.choice import chosen; print(chosen().name)")


def passes(*python, **variables):
    tests = "tests/core/kernel/test_operations.py", "-k", "not twin"
    done = run(*python, *TESTS, *tests, cwd=ROOT, env=os.environ | variables)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "skipped" not in done.stdout


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_the_sanitizers_find_nothing(lanes, tmp_path):
    """With 4 and 16 lanes, AVX2 runs the tiles of NEON and of AVX-512."""
    flags = "-O1 -g -shared -fPIC -mavx2 -mfma -ffp-contract=off -fno-math-errno -Wno-psabi"
    flags += f" -fsanitize=address,undefined -fno-sanitize-recover=all -DLANES={lanes}"
    built = run("gcc", *flags.split(), SOURCE, "-o", tmp_path / "kernel.so")
    assert built.returncode == 0, built.stderr
    runtimes = [run("gcc", f"-print-file-name=lib{one}.so").stdout for one in ("asan", "stdc++")]
    passes(
        sys.executable,
        KMPP_TEST_LIBRARY=str(tmp_path / "kernel.so"),
        LD_PRELOAD=" ".join(map(str.strip, runtimes)),
        # Python does not free everything as it ends.
        ASAN_OPTIONS="detect_leaks=0",
    )


def test_the_arm_build_is_chosen_and_passes():
    assert run(*ARM_PYTHON, *CHOOSE, cwd=ROOT).stdout == "neon\n"
    passes(*ARM_PYTHON)


@pytest.mark.parametrize(("cpu", "name"), [("Nehalem", "numpy"), ("Haswell", "avx2")])
def test_an_older_cpu_gets_what_it_can_run(cpu, name):
    plain = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS")}
    done = run("qemu-x86_64", "-cpu", cpu, sys.executable, *CHOOSE, cwd=ROOT, env=plain)
    assert done.stdout == f"{name}\n", done.stderr
