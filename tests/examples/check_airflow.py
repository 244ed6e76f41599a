"""`make airflow-test` runs this in an environment of its own, as Airflow pins many libraries."""

import os
import runpy
import subprocess
from datetime import UTC, datetime

import pytest


@pytest.mark.parametrize("previous", [None, datetime(2026, 3, 1, tzinfo=UTC)])
def test_the_dag_loads_and_submits_the_job(tmp_path, monkeypatch, previous):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    dag = runpy.run_path("examples/airflow_nightly.py")["dag"]
    dag.validate()
    (task,) = dag.tasks
    task.render_template_fields({"ds": "2026-03-02", "prev_data_interval_start_success": previous})

    (tmp_path / "spark-submit").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "spark-submit").chmod(0o755)
    environment = task.env | {"PATH": f"{tmp_path}:{os.defpath}"}
    submitted = subprocess.check_output(
        ["bash", "-c", task.bash_command], env=environment, text=True
    )
    ending = " --previous /warehouse/segments/2026-03-01" if previous else ""
    assert submitted.endswith(f"--output /warehouse/segments/2026-03-02{ending}\n")
