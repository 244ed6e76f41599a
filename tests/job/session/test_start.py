"""What makes a short run start sooner."""

import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from kmpp_spark.job.console import Console
from kmpp_spark.job.options import Job
from kmpp_spark.job.session import jvm_options, launch, supervision, warm_up
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.job.session.jvm_options import SMALL_BYTES
from tests.commands import IMPATIENT_KMPP
from tests.processes import ROOT, comes_to_say, run, running, wait_until, wrapped_java

OPTIONS = "SPARK_SUBMIT_OPTS"
OURS, THEIRS = "-XX:TieredStopAtLevel=1", "-XX:TieredStopAtLevel=4"


def sized(path, size):
    path.touch()
    os.truncate(path, size)
    return str(path)


def test_an_input_is_small_by_all_its_files_unpacked(tmp_path):
    assert jvm_options.is_small(sized(tmp_path / "a.csv", SMALL_BYTES))
    assert jvm_options.is_small(sized(tmp_path / "b.csv", 1))
    assert not jvm_options.is_small(str(tmp_path))
    assert not jvm_options.is_small(str(tmp_path / "*.csv"))
    assert not jvm_options.is_small(sized(tmp_path / "c.csv.gz", SMALL_BYTES // 2))


@pytest.mark.parametrize("path", ["table:sales", "other://host/sales", "missing.csv"])
def test_an_input_of_unknown_size_is_not_small(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    sized(tmp_path / "table:sales", 1)
    assert not jvm_options.is_small(path)


@pytest.mark.parametrize(("own", "expected"), [(None, [OURS]), (THEIRS, [OURS, THEIRS])])
def test_the_users_options_come_last_and_are_put_back(tmp_path, monkeypatch, own, expected):
    monkeypatch.setenv(OPTIONS, own) if own else monkeypatch.delenv(OPTIONS, raising=False)
    with jvm_options.tuned_for(sized(tmp_path / "small.csv", 1)):
        levels = [word for word in os.environ[OPTIONS].split() if "TieredStopAtLevel" in word]
        assert levels == expected
    assert os.environ.get(OPTIONS) == own
    with jvm_options.tuned_for(sized(tmp_path / "large.csv", SMALL_BYTES + 1)):
        assert os.environ.get(OPTIONS) == own


def test_a_report_that_cannot_be_imported_leaves_no_trace_at_the_start(monkeypatch):
    tried, uncaught = [], []

    def fail(name):
        tried.append(name)
        raise ModuleNotFoundError("No module named 'matplotlib'")

    monkeypatch.setattr(warm_up, "import_module", fail)
    # A thread's error stops nothing, but this hook would print its trace.
    monkeypatch.setattr("threading.excepthook", uncaught.append)
    with warm_up.importing_report():
        pass
    assert (tried, uncaught) == (["kmpp_spark.report.page"], [])


@pytest.mark.slow
def test_a_real_start_is_tuned_yields_to_conf_and_leaves_a_worker_ready(tmp_path):
    path = sized(tmp_path / "small.csv", 1)
    done = run(
        sys.executable, "-m", "tests.job.session.started_engine", path, "-XX:+UseG1GC", cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "TieredStopAtLevel": "1",
        "UseG1GC": "true",
        "report is imported": True,
        "parquet was written": True,
        "worker was ready": True,
    }


def test_a_start_that_hangs_is_reported(tmp_path):
    wrapped_java(tmp_path, "exec sleep 600")
    (tmp_path / "rows.csv").write_text("x\n1\n2\n")
    fit = ("fit", tmp_path / "rows.csv", "--k", 2, "--output", tmp_path / "out", "--no-report")
    options = {"env": os.environ | {"JAVA_HOME": str(tmp_path)}, "stderr": subprocess.PIPE}
    with running([*IMPATIENT_KMPP, *fit, "--master", "yarn"], text=True, **options) as job:
        assert comes_to_say(job.stderr, "2 s for the cluster to accept it", seconds=60)


def test_each_long_wait_is_reported_once(monkeypatch, capsys):
    monkeypatch.setattr(supervision, "PATIENCE_SECONDS", 0.01)
    waits = ["a place"] * 20 + ["executors"] * 20 + [None] * 20 + ["a moment"] * 2 + [None]
    cluster = SimpleNamespace(waits_for=lambda: waits.pop(0))
    supervision.supervised(lambda: wait_until(lambda: not waits), cluster, Console())
    assert re.findall(r"s for (.*), and", capsys.readouterr().err) == ["a place", "executors"]


def test_a_master_given_as_a_setting_counts():
    assert not launch.is_own_local(Job("fit", conf={"spark.master": "spark://127.0.0.1:7077"}))
    assert (
        launch.connect_url(Job("fit", conf={"spark.remote": "sc://127.0.0.1"})) == "sc://127.0.0.1"
    )


def test_the_settings_of_spark_submit_stand(spark, monkeypatch):
    key = "spark.sql.codegen.hugeMethodLimit"
    monkeypatch.setattr(launch, "submitted_settings", lambda: {key: "9000"})
    for conf, expected in (({}, "9000"), ({key: "7000"}, "7000")):
        with Engine(Job("fit", conf=conf)) as engine:
            assert engine.spark.conf.get(key) == expected
