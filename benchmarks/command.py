"""The command on a small CSV file, from its start to its exit, against a bare MLlib script."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import cases
from benchmarks.results import Record
from benchmarks.run import Run, seconds_since, skipped_without_data

_SCRIPT = Path(__file__).with_name("mllib_script.py")
_K = 4


def command(run: Run) -> None:
    with skipped_without_data("command"):
        path = cases.public_file("raw/CC GENERAL.csv")
        options = ["--k", _K, "--standardize", "--on-invalid", "mean", "--output", "out"]
        tasks = {
            "kmpp fit": lambda seed: _python(
                "-m", "kmpp_spark", "fit", path, *options, "--seed", seed
            ),
            "MLlib script": lambda seed: _python(_SCRIPT, path, _K, seed, "out"),
        }
        run.take_turns("command", tasks, warm_up=path.read_bytes)


def _python(*arguments: object) -> Record:
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    # Not a pipe, whose reader would also wait for the JVM of whichever program lets it inherit one.
    with TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        started = time.perf_counter()
        program = [sys.executable, *map(str, arguments)]
        status = subprocess.call(program, cwd=folder, env=environment, stdout=log, stderr=log)
        seconds = seconds_since(started)
        # The JVM outlives Python by a moment, which must not fall into the next turn.
        time.sleep(1)
        if status:
            log.seek(0)
            raise RuntimeError(f"{program} ended with status {status}:\n{log.read()}")
    return {"seconds": seconds}
