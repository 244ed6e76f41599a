"""Starts a Spark session: local, on a cluster, under spark-submit, or over Spark Connect."""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stderr, suppress
from importlib.util import find_spec
from pathlib import Path

from pyspark.sql import SparkSession

import kmpp_spark
from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.jvm_options import tuned_for
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import root_cause
from kmpp_spark.spark.memory import machine_bytes

_NO_JAVA = (
    "Spark needs Java 17 or newer, or for Spark 3.5 Java 8 to 17: install it (apt install "
    "openjdk-17-jre-headless, or brew install openjdk@17) or set JAVA_HOME."
)


def is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def submitted_settings() -> dict[str, str]:
    return platform.launcher_settings() if is_submitted() else {}


def connect_url(job: Job) -> str | None:
    url = _master(job) or os.environ.get("SPARK_REMOTE", "")
    return url if url.startswith("sc://") else None


def is_own_local(job: Job) -> bool:
    """Whether the job runs in one JVM on this machine, which it starts itself."""
    is_local = re.fullmatch(r"local(\[.*\])?", _master(job) or "local") is not None
    return is_local and not is_submitted() and not connect_url(job)


def _master(job: Job) -> str | None:
    if job.master and job.master.startswith("sc://"):
        return job.master
    return job.conf.get("spark.master") or job.master or job.conf.get("spark.remote")


def launch(job: Job, scratch: Path) -> SparkSession:
    master, verbose = _master(job), job.verbose
    conf = {key: job.conf[key] for key in job.conf.keys() - {"spark.master", "spark.remote"}}
    if url := connect_url(job):
        return _connect(url, conf, scratch)
    if find_spec("py4j") is None:
        raise ParamError(
            "This PySpark is a client for Spark Connect alone. Give a server, as with "
            "--master sc://HOST:15002, or install pyspark."
        )
    settings = {"spark.app.name": "kmpp", "spark.ui.showConsoleProgress": "false"}
    if not verbose:
        settings["spark.log.level"] = "OFF"
        # PySpark would tell the JVM where each Column was made, in several calls for each.
        settings["spark.python.sql.dataFrameDebugging.enabled"] = "false"
    if job.input_table or job.assignments_table:
        settings["spark.sql.catalogImplementation"] = "hive"
    is_local = is_own_local(job)
    if is_submitted():
        given = submitted_settings()
        settings = {key: value for key, value in settings.items() if key not in given}
    else:
        _check_java()
        settings |= _local_settings() if is_local else {}
    if master:
        settings["spark.master"] = master
    builder = SparkSession.builder.config(map={**settings, **conf})
    log = scratch / "jvm.log"
    try:
        with (
            _output_sent_to(None if verbose or is_submitted() else log),
            tuned_for(job.input) if is_local else nullcontext(),
        ):
            spark = builder.getOrCreate()
    except Exception as error:
        said = log.read_text(errors="replace") if log.exists() else ""
        if "UnsupportedClassVersionError" in said:
            raise ParamError(_NO_JAVA) from None
        if re.search("Could not parse Master URL|Master must either be", said + str(error)):
            raise ParamError(f"--master {master} is not the address of a Spark master.") from None
        raise RuntimeError(f"Spark did not start: {root_cause(said or error)}") from error
    if not is_local and not is_submitted():
        spark.sparkContext.addPyFile(_package_zip(scratch))
    return spark


def _connect(url: str, conf: Mapping[str, str], scratch: Path) -> SparkSession:
    try:
        spark = SparkSession.builder.remote(url).config(map=dict(conf)).getOrCreate()
    except ImportError as error:
        raise ParamError(f'Spark Connect needs pip install "pyspark[connect]": {error}') from None
    # Some hosted Sparks refuse this, and then need the package installed.
    with suppress(Exception):
        spark.addArtifacts(_package_zip(scratch), pyfile=True)
    return spark


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=os.path.join(home, "bin") if home else None):
        raise ParamError(f"JAVA_HOME has no bin/java. {_NO_JAVA}" if home else _NO_JAVA)


def _local_settings() -> dict[str, str]:
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    return {
        "spark.master": "local[*]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        # The rest is for the Python workers. Blocks that do not fit go to disk.
        "spark.driver.memory": f"{max(1024, (machine_bytes() or 8 << 30) // 2 >> 20)}m",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
    }


def _package_zip(scratch: Path) -> str:
    root = Path(kmpp_spark.__file__).parents[1]
    if root.is_file():
        return str(root)
    return shutil.make_archive(str(scratch / "kmpp_spark"), "zip", root, "kmpp_spark")


@contextmanager
def _output_sent_to(log: Path | None) -> Iterator[None]:
    """A JVM that starts within this block keeps writing to the log, before any level is set."""
    if log is None:
        yield
        return
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    try:
        with log.open("wb") as file:
            for number in saved:
                os.dup2(file.fileno(), number)
        # A warning that the start is taking long must still reach the user.
        with (
            open(saved[2], "w", errors="backslashreplace", closefd=False) as stderr,
            redirect_stderr(stderr if sys.stderr is sys.__stderr__ else sys.stderr),
        ):
            yield
    finally:
        for number, copy in saved.items():
            os.dup2(copy, number)
            os.close(copy)
