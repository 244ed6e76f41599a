import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, settings

from tests.processes import QUICK_JVM, ROOT, free_port, running, wait_for_port

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest_plugins = ["tests.job_fixtures"]
os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(ROOT / "tests/worker_path"), os.environ.get("PYTHONPATH")])
)

SPARK_SETTINGS = {
    "spark.master": "local[2]",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "2g",
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.log.level": "OFF",
}
if sys.platform == "linux":
    SPARK_SETTINGS["spark.python.daemon.module"] = "preloaded_daemon"


def pytest_addoption(parser):
    parser.addoption("--connect", action="store_true", help="Use a local Spark Connect server.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(
            ("tests/core/", "tests/arrow/", "tests/local/", "tests/vectors/")
        ):
            item.add_marker("library")


def settings_in(home):
    return SPARK_SETTINGS | {"spark.sql.warehouse.dir": str(home / "warehouse")}


@contextmanager
def connect_server(home):
    """Gives the port of a process of its own, so that nothing can reach a JVM from here."""
    port = free_port()
    chosen = settings_in(home) | {"spark.connect.grpc.binding.address": "127.0.0.1"}
    chosen |= {"spark.connect.grpc.binding.port": port}
    command = ["spark-submit", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    command += [part for key, value in chosen.items() for part in ("--conf", f"{key}={value}")]
    with running(command, cwd=home, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_for_port(port)
        yield port


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    home = tmp_path_factory.mktemp("spark")
    if not request.config.getoption("--connect"):
        session = SparkSession.builder.config(map=settings_in(home)).getOrCreate()
        yield session
        session.stop()
        return
    with connect_server(home) as port:
        session = SparkSession.builder.remote(f"sc://127.0.0.1:{port}").getOrCreate()
        yield session
        session.stop()


@pytest.fixture
def kmpp(spark, capsys):
    """Runs the command line in this process, on the tests' session."""
    from tests.commands import in_process

    return lambda *arguments: in_process(arguments, capsys)


@pytest.fixture
def setting(spark):
    """Changes a setting of the session until the test ends."""
    keys = []

    def put(key, value):
        keys.append(key)
        spark.conf.set(key, value)

    yield put
    for key in keys:
        spark.conf.unset(key)


@pytest.fixture
def small_groups(monkeypatch):
    """In this process, 64 clusters count as many."""
    monkeypatch.setattr("kmpp_spark.core.limits.MANY_CLUSTERS", 64)
    monkeypatch.setattr("kmpp_spark.core.search.groups._GROUP_CENTERS", 16)
    monkeypatch.setattr("kmpp_spark.core.search.breathing._LEAST_WORK", 2e9)
    monkeypatch.setattr("kmpp_spark.core.fitting.restart.LEAST_ROWS", 0)
