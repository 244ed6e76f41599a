"""Running the command line, and reading what it wrote."""

import json
import sys
from dataclasses import dataclass

import pandas as pd
import pyarrow.parquet as pq

from kmpp_spark.job.cli import main
from tests.processes import QUICK_JVM

KMPP = (sys.executable, "-m", "kmpp_spark")
IMPATIENT_KMPP = (
    sys.executable,
    "-c",
    "from kmpp_spark.job.session import supervision; supervision.PATIENCE_SECONDS = 2\n"
    "from kmpp_spark.job.cli import main; main()",
)
QUICK = ("--conf", f"spark.driver.extraJavaOptions={QUICK_JVM}", "--conf", "spark.driver.memory=1g")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def message(self):
        """The one error, which must come with no trace."""
        assert "Traceback" not in self.err
        assert "at org.apache" not in self.err
        (line,) = [line for line in self.err.splitlines() if line.startswith("Error: ")]
        return line

    def succeeded(self):
        assert self.code == 0, self.err
        return self


def in_process(arguments, capsys):
    capsys.readouterr()
    try:
        main(list(map(str, arguments)))
    except SystemExit as stop:
        return Outcome(stop.code, *capsys.readouterr())
    return Outcome(0, *capsys.readouterr())


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def centers_of(folder):
    return pd.read_csv(folder / "centers.csv", float_precision="round_trip")


def assignments_of(folder):
    return pq.read_table(folder / "assignments").to_pandas()


def snapshot(folder):
    """Changes if anything under the folder is touched."""
    paths = [folder, *folder.rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def contents(folder):
    return {file.read_bytes() for file in folder.rglob("*") if file.is_file()}
