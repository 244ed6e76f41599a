"""The zip, submitted to YARN."""

import json
import os
import re
import shlex

import psutil
import pytest

from tests.cluster.conftest import checked_files, python_with
from tests.commands import assignments_of
from tests.job.kills import visible_k
from tests.platforms.services import SPARK_JARS
from tests.platforms.stores import assert_same_week, on, week
from tests.processes import ROOT, run, wrapped_java


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """It has the libraries that a cluster needs, but not the package."""
    libraries = ("numpy", "scipy", "pyarrow", "pandas", "python-dateutil", "pytz", "six")
    return python_with(tmp_path_factory.mktemp("python") / "plain", *libraries)


@pytest.fixture
def yarn(hadoop, java_options, python, tmp_path):
    """How to start a process that finds the cluster, as on one of its machines."""
    settings = {
        "spark.yarn.jars": f"local:{SPARK_JARS}/*",
        "spark.yarn.maxAppAttempts": 1,
        "spark.yarn.report.interval": "200ms",
        "spark.yarn.scheduler.heartbeat.interval-ms": "200ms",
        "spark.executor.instances": 1,
        "spark.executor.cores": 2,
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
        "spark.pyspark.python": python,
    }
    for role in ("driver", "executor", "yarn.am"):
        settings[f"spark.{role}.extraJavaOptions"] = java_options
    for place in ("yarn.appMasterEnv", "executorEnv"):
        settings[f"spark.{place}.SPARK_LOCAL_IP"] = "127.0.0.1"
        settings[f"spark.{place}.JAVA_HOME"] = psutil.Process(hadoop.process_id).exe()[
            : -len("/bin/java")
        ]
    lines = (f"{key} {value}\n" for key, value in settings.items())
    (tmp_path / "spark-defaults.conf").write_text("".join(lines))
    (tmp_path / "dist").symlink_to(ROOT / "dist")
    variables = {"HADOOP_CONF_DIR": hadoop.configuration, "SPARK_CONF_DIR": tmp_path}
    return {"env": os.environ | variables, "cwd": tmp_path}


def documented_line(mode):
    """Up to the job's own arguments."""
    page = (ROOT / "docs/cluster.md").read_text().replace("\\\n", "")
    line = re.search(r"spark-submit --master yarn.*kmpp_job\.py", page)[0]
    return shlex.split(line.replace("--deploy-mode cluster", f"--deploy-mode {mode}"))


@on("hadoop")
@pytest.mark.parametrize("mode", ["client", "cluster"])
def test_a_week_under_yarn_is_as_on_a_local_disk(yarn, store, local_week, mode):
    runs = week(store.root)
    # In client mode, the test of dynamic allocation submits a fit by the documented line.
    if mode == "cluster":
        done = run(*documented_line(mode), *runs.pop(0), **yarn)
        assert done.returncode == 0, done.stdout + done.stderr
    script = (ROOT / "tests/platforms/several_runs.py", store / "said", json.dumps(runs))
    done = run(*documented_line(mode)[:-1], *script, **yarn)
    assert done.returncode == 0, done.stdout + done.stderr
    (said,) = store.download("said").glob("part-*")
    lines = said.read_text().splitlines()
    skipped = [False, True, False, False, False][-len(runs) :]
    assert ["nothing to do" in line for line in lines] == skipped, lines
    assert_same_week(store, local_week)


@pytest.mark.parametrize(("mode", "code"), [("client", 2), ("cluster", 1)])
def test_only_client_mode_passes_on_the_exit_code(yarn, mode, code):
    done = run(*documented_line(mode), "fit", "rows", "--k", "many", "--output", "out", **yarn)
    assert done.returncode == code
    assert ("exited with 2" in done.stderr) == (mode == "cluster"), done.stderr


# Spark speculates only on another host, so each executor takes a loopback address of its own.
OWN_HOST = """
for argument; do
    shift
    [ "$before" = --executor-id ] && id=$argument
    [ "$before" = --hostname ] && argument=127.0.1.$id
    before=$argument
    set -- "$@" "$argument"
done
exec "$java" "$@"
"""


SPECULATION = {
    "speculation": "true",
    "speculation.multiplier": 0,
    "speculation.quantile": 0.1,
    "speculation.minTaskRuntime": "1ms",
    "speculation.efficiency.enabled": "false",
}


def as_flags(settings):
    return [part for key, value in settings.items() for part in ("--conf", f"spark.{key}={value}")]


def test_speculation_changes_nothing_and_leaves_no_files(yarn, tmp_path):
    settings = SPECULATION | {
        "executor.instances": 2,
        "executor.cores": 1,
        "scheduler.minRegisteredResourcesRatio": 1,
        "locality.wait": 0,
        "executorEnv.JAVA_HOME": wrapped_java(tmp_path / "java", OWN_HOST),
    }
    submit, *line = documented_line("client")[:-1]
    script = ROOT / "tests/cluster/files_driver.py"
    done = run(submit, *as_flags(settings), *line, script, tmp_path, **yarn)
    assert done.returncode == 0, done.stdout + done.stderr
    assert checked_files(tmp_path)["most folders"] >= 2
    assert (tmp_path / "strayed").exists()


@on("hadoop")
def test_a_fit_uses_all_the_executors_that_arrive(yarn, store, spark, tmp_path):
    # So few rows in more files than these would be merged into one partition.
    rows = spark.range(0, 48_000, 1, 24).selectExpr("id", "rand(1) AS x", "rand(2) AS y")
    rows.write.parquet(store / "parts")
    settings = SPECULATION | {
        "dynamicAllocation.enabled": "true",
        "dynamicAllocation.shuffleTracking.enabled": "true",
        "dynamicAllocation.initialExecutors": 1,
        "dynamicAllocation.maxExecutors": 3,
        "dynamicAllocation.schedulerBacklogTimeout": "1s",
        "executor.cores": 1,
        # A partition for each file.
        "sql.files.maxPartitionBytes": "1m",
        "executorEnv.JAVA_HOME": wrapped_java(tmp_path / "java", OWN_HOST),
        "eventLog.enabled": "true",
        "eventLog.dir": f"file:{tmp_path}",
        "eventLog.compress": "false",
        "eventLog.rolling.enabled": "false",
    }
    given = as_flags(settings)
    flags = ("--k", 4, "--sample-size", 200, "--max-iter", 2, "--tol", 0, "--no-report")
    # One row of each file sleeps, so that loading outlasts the start of an executor.
    flags += ("--where", "id % 2000 > 0 OR reflect('java.lang.Thread', 'sleep', 3000L) != ''")
    submit, *line = documented_line("client")
    done = run(
        submit, *given, *line, "fit", store / "parts", *flags, "--output", store / "out", **yarn
    )
    assert done.returncode == 0, done.stdout + done.stderr
    (log,) = tmp_path.glob("application_*")
    events = list(map(json.loads, log.read_text().splitlines()))
    arrived = {one["Executor ID"] for one in events if one["Event"].endswith("ExecutorAdded")}
    cached = {
        one["Stage Info"]["Stage ID"]
        for one in events
        if one["Event"].endswith("StageSubmitted")
        and any(rdd["Storage Level"]["Use Memory"] for rdd in one["Stage Info"]["RDD Info"])
    }
    ended = [one for one in events if one["Event"].endswith("TaskEnd")]
    tasks = [one["Task Info"] for one in ended if one["Stage ID"] in cached]
    used = {task["Executor ID"] for task in tasks if not task["Speculative"]}
    assert used == arrived == {"1", "2", "3"}
    assert any(task["Speculative"] for task in tasks)
    last = {one["Task Info"]["Index"] for one in ended if one["Stage ID"] == max(cached)}
    assert len(last) == 24
    out = store.download("out")
    assert (visible_k(out), len(assignments_of(out))) == (4, 48_000)
