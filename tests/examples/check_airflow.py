"""`make airflow-test` runs this in an environment of its own, as Airflow pins many libraries."""

import os
import runpy
import subprocess


def load_dag():
    dag = runpy.run_path("examples/airflow_nightly.py")["dag"]
    dag.validate()
    return dag


def planned_run(previous):
    """As the scheduler plans it, after the run with this data interval."""
    # Importing Airflow writes to its home, which the test must set first.
    from airflow.serialization.encoders import coerce_to_core_timetable
    from airflow.timetables.base import TimeRestriction

    dag = load_dag()
    return coerce_to_core_timetable(dag.timetable).next_dagrun_info(
        last_automated_data_interval=previous,
        restriction=TimeRestriction(dag.start_date, None, catchup=True),
    )


def submitted(interval, previous, folder):
    (task,) = load_dag().tasks
    task.render_template_fields(
        {
            "data_interval_start": interval.start,
            "prev_data_interval_start_success": previous and previous.start,
        }
    )
    (folder / "spark-submit").write_text('#!/bin/sh\necho "$@"')
    (folder / "spark-submit").chmod(0o755)
    environment = task.env | {"PATH": f"{folder}:{os.defpath}"}
    command = subprocess.check_output(["bash", "-c", task.bash_command], env=environment, text=True)
    return command.partition("kmpp_job.py ")[2].strip()


def test_each_night_clusters_the_day_that_has_ended(tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    commands, previous = {}, None
    for _ in range(2):
        run = planned_run(previous)
        commands[f"{run.run_after:%F %R}"] = submitted(run.data_interval, previous, tmp_path)
        previous = run.data_interval

    day, output = "/warehouse/customers/day=2026-01-0", "/warehouse/segments/2026-01-0"
    assert commands == {
        "2026-01-02 00:00": f"fit {day}1 --k 12 --standardize --output {output}1",
        "2026-01-03 00:00": f"update {day}2 --model {output}1 --decay 0.98 --output {output}2",
    }
