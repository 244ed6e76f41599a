"""`kmpp fit`, from its start to its exit, against a bare MLlib script."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import cases, inputs, lineup
from benchmarks.results import Record
from benchmarks.run import Run, Task, seconds_since, skipped_without_data

_SCRIPT, _COPY = (Path(__file__).with_name(f"{name}_script.py") for name in ("mllib", "copy"))
_TABLE, _SMALL_FILE = "fashion-table", "CC GENERAL.csv"


def command(run: Run) -> None:
    with skipped_without_data(_TABLE):
        case = inputs.prepare(_TABLE, lineup.SPEED[_TABLE].k, run.folder, run.quick)
        tasks = _both(_TABLE, case.path, case.k)
        tasks[f"{_TABLE}: copy"] = lambda _: _python(_COPY, case.path, "out")
        run.take_turns("command", tasks, warm_up=case.read)
    with skipped_without_data(_SMALL_FILE):
        path = cases.public_file(f"raw/{_SMALL_FILE}")
        tasks = _both(_SMALL_FILE, path, 4, "--standardize", "--on-invalid", "mean")
        run.take_turns("command", tasks, warm_up=path.read_bytes)


def _both(name: str, path: Path, k: int, *options: str) -> dict[str, Task]:
    fit = ("-m", "kmpp_spark", "fit", path, "--k", k, *options, "--output", "out")
    return {
        f"{name}: ours": lambda seed: _python(*fit, "--seed", seed),
        # At so small a k, `row` is the quicker solver.
        f"{name}: MLlib": lambda seed: _python(_SCRIPT, path, k, seed, "out", "row"),
    }


def _python(*arguments: object) -> Record:
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    if arguments[0] == _SCRIPT:
        # Each of MLlib's tasks has one core.
        environment["OPENBLAS_NUM_THREADS"] = "1"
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
