"""cluster/test-containers, with scripts that stand in for the engines and for Compose."""

import os
import sys

import pytest

from tests.processes import ROOT, run

STAND_IN = """#!/bin/sh
call="$(basename "$0") $*"
echo "$call" >> "$CALLS"
case $call in
    $FAILS) exit 1 ;;
    "podman system service"*) exec "$PYTHON" -c "$SERVE" "${5#unix://}" ;;
    *" logs "*lost-worker) echo "Waiting for worker-2 to be killed." ;;
    *" wait kmpp-test-$FAILS") echo 3 ;;
    *" wait "*) echo 0 ;;
esac
"""
SERVE = (
    "import signal, socket, sys; socket.socket(socket.AF_UNIX).bind(sys.argv[1]); signal.pause()"
)


@pytest.fixture
def run_with(tmp_path):
    """The outcome and the calls, if this service fails, or the calls that match this pattern."""
    for name in ("docker", "podman", "docker-compose"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)

    def start(fails):
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "CALLS": str(tmp_path / "calls")}
        environment |= {"FAILS": fails, "PYTHON": sys.executable, "SERVE": SERVE}
        done = run(ROOT / "cluster/test-containers", env=environment)
        return done, (tmp_path / "calls").read_text().splitlines()

    return start


@pytest.mark.parametrize(
    ("fails", "engine", "compose"),
    [("none", "docker", "docker compose"), ("docker *", "podman", "docker-compose")],
)
def test_the_engine_that_answers_is_used(run_with, fails, engine, compose):
    done, calls = run_with(fails)
    assert done.returncode == 0, done.stderr
    assert f"{engine} build --tag kmpp-spark-local ." in calls
    assert f"{compose} kill worker-2" in calls


@pytest.mark.parametrize("service", ["demo", "tests", "lost-worker"])
def test_a_failed_service_fails_the_run_and_the_cluster_is_removed(run_with, service):
    done, calls = run_with(service)
    assert f"The service {service} exited with 3." in done.stderr
    assert (done.returncode, " down " in calls[-1]) == (1, True)


def test_with_no_engine_the_error_names_both(run_with):
    done, _ = run_with("* info")
    assert (done.returncode, "Tried: docker, podman" in done.stderr) == (1, True)
