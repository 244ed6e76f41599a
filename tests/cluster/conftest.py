import json
import os
import subprocess
import sys
import sysconfig
import venv
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import distributions
from pathlib import Path

import pandas as pd
import pytest

from tests.data import blobs
from tests.processes import QUICK_JVM, ROOT, free_port, run, running, wait_until


@dataclass
class Cluster:
    environment: dict[str, str]
    folder: Path
    worker_ids: list[int]

    def submit(self, *arguments, **variables):
        return run(
            ROOT / "cluster/submit", *arguments, cwd=self.folder, env=self.environment | variables
        )


def python_with(folder, *libraries):
    """A Python that has these libraries and no others, and so not this package."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    for library in (found for name in libraries for found in distributions(name=name)):
        for name in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
            (packages / name).symlink_to(library.locate_file(name))
    return str(folder / "bin/python")


def checked_files(notes):
    """What files_driver.py found, if all that must hold everywhere does."""
    found = json.loads((notes / "found.json").read_text())
    assert found["in files"] == found["deleted"] == found["in the cache"]
    assert (found["failed"], found["cancelled"], found["left"]) == (True, True, [])
    return found


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    """The compose file's cluster if the tests run in it, and else the same on loopback."""
    if "KMPP_MASTER_URL" in os.environ:
        folder = Path(os.environ["KMPP_DATA_DIR"]) / f"test-{os.urandom(4).hex()}"
        folder.mkdir()
        yield Cluster(dict(os.environ), folder, [])
        return
    folder, ports = tmp_path_factory.mktemp("cluster"), [free_port() for _ in range(4)]
    libraries = ("numpy", "scipy", "pyarrow", "pandas", "python-dateutil", "pytz", "six")
    environment = os.environ | {
        "KMPP_MASTER_URL": f"spark://127.0.0.1:{ports.pop()}",
        "KMPP_DATA_DIR": str(folder),
        "KMPP_WORK_DIR": str(folder / "work"),
        "PYSPARK_PYTHON": python_with(folder / "python", *libraries),
        # It reaches the master, the workers, the drivers and the executors.
        "JAVA_TOOL_OPTIONS": QUICK_JVM,
    }
    with ExitStack() as processes:
        started = [
            processes.enter_context(
                running(
                    [ROOT / "cluster" / role],
                    cwd=folder,
                    env=environment | {"KMPP_UI_PORT": str(port)},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
            )
            for role, port in zip(("master", "worker", "worker"), ports, strict=True)
        ]
        for port in ports:
            wait_until(
                lambda port=port: (
                    not run(sys.executable, ROOT / "cluster/healthy", port, 2).returncode
                )
            )
        yield Cluster(environment, folder, [process.pid for process in started[1:]])


@pytest.fixture(scope="package")
def large_input(cluster):
    """More rows than the sample that the tests give the driver."""
    table = pd.DataFrame(blobs(40_000, 4, 12, spread=2)[0], columns=list("abcd"))
    (folder := cluster.folder / "input").mkdir()
    for part in range(4):
        table[part::4].to_parquet(folder / f"{part}.parquet", index=False)
    return folder
