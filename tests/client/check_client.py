"""The package beside `pyspark-client` alone, in the Python that `make client-test` sets up."""

import json
import os

import pandas as pd
import pytest
import tomli

from tests.client.serverless import serverless
from tests.commands import assignments_of, summary_of
from tests.conftest import connect_server
from tests.processes import ROOT, free_port, run, running, wait_for_port

CLIENT = ROOT / ".venv-client/bin"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("server")) as port:
        yield port


def program(port, folder):
    script = ROOT / "tests/client/program.py"
    return run(CLIENT / "python", script, f"sc://127.0.0.1:{port}", folder)


def test_a_program_on_a_serverless_spark(server, tmp_path):
    with serverless(server) as (port, refused):
        done = program(port, tmp_path / "model")
    assert done.returncode == 0, done.stderr
    assert {"persist", "get"} <= refused
    found = json.loads(done.stdout)
    assert found["centers"] == [[0.5, 0.5], [100.5, 0.5], [200.5, 0.5]]
    assert (found["sizes"], found["described"]) == ([2000] * 3, 6)
    assert (found["leaves"], found["originals"]) == (6, 6)
    # A fit on the driver would take one.
    assert found["passes"] > 2
    assert found["warnings"] == ["MemoryWarning"]


def test_the_job_on_a_serverless_spark(server, tmp_path):
    times = pd.to_datetime(["2024-01-01 00:00:00.000001001"] * 600)
    rows = pd.DataFrame({"x": [0.0, 2, 10, 12] * 150, "at": times})
    rows.to_parquet(tmp_path / "rows.parquet")
    out, flags = tmp_path / "out", ("--k", 2, "--sample-size", 100)
    with serverless(server) as (port, refused):
        flags += ("--master", f"sc://127.0.0.1:{port}", "--output", out)
        done = run(CLIENT / "kmpp", "fit", tmp_path / "rows.parquet", *flags)
    assert done.returncode == 0, done.stderr
    assert {"persist", "set"} <= refused
    assert "refuses to persist" in done.stderr
    assert (summary_of(out)["cost"], (out / "report.html").exists()) == (600, True)
    assert set(assignments_of(out)["at"]) == {pd.Timestamp("2024-01-01 00:00:00.000001")}


def test_the_job_asks_for_a_server(tmp_path):
    (tmp_path / "t.csv").write_text("x\n1\n2\n")
    done = run(CLIENT / "kmpp", "fit", tmp_path / "t.csv", "--k", 2, "--output", tmp_path / "out")
    assert (done.returncode, "--master sc://" in done.stderr) == (2, True), done.stderr


def test_sail_is_refused_clearly(tmp_path):
    port = free_port()
    command = [CLIENT / "sail", "spark", "server", "--ip", "127.0.0.1", "--port", port]
    with running(command, cwd=tmp_path, env=os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}):
        wait_for_port(port)
        said = program(port, tmp_path / "model").stderr.splitlines()[-1]
        flags = ("--k", 2, "--output", tmp_path / "out", "--master", f"sc://127.0.0.1:{port}")
        job = run(CLIENT / "kmpp", "fit", tmp_path / "rows.csv", *flags)
    assert (job.returncode, "This engine does not tell" in job.stderr) == (2, True)
    assert said.startswith("kmpp_spark.core.errors.ParamError: This engine does not tell")


def test_the_list_for_clients_is_the_packages_own():
    project = tomli.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = (ROOT / "conf/client.txt").read_text().splitlines()[1:]
    assert listed == [one for one in project["dependencies"] if not one.startswith("pyspark")]
