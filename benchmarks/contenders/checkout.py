"""Measures whichever checkout is on PYTHONPATH, a request a line, so that two can take turns."""

import json
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import inputs
from benchmarks.contenders import ours
from benchmarks.run import Run, timed
from benchmarks.session import start_spark
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.tally import Tallying
from kmpp_spark.core.rows import Block


def step(file: str) -> dict[str, float]:
    """Nanoseconds a row, at best of five. Preparing the centers counts."""
    rows, centers = np.load(file).values()
    tasks = {
        "step": lambda: Tallying(CenterIndex(centers)).measure(Block(rows), (0, 0)),
        "labels": lambda: CenterIndex(centers).labels(rows),
    }
    found = dict.fromkeys(tasks, np.inf)
    for name in [*tasks] * 5:
        started = time.perf_counter()
        tasks[name]()
        found[name] = min(found[name], (time.perf_counter() - started) * 1e9 / len(rows))
    return found


@cache
def _ready(folder: str, quick: bool) -> None:
    start_spark()
    ours.warm_up(Run(None, None, Path(folder), quick))


def fit(folder: str, quick: bool, name: str, k: int, seed: int, params: dict) -> dict:
    _ready(folder, quick)
    ours.warm_up_reading(case := inputs.prepare(name, k, Path(folder), quick))
    notes = timed(lambda seed: ours.fit(case, seed, **params), seed)
    figures = {name: notes[name] for name in ("seconds", "passes", "phases")}
    return figures | {"cost": notes["model"].summary.trainingCost}


if __name__ == "__main__":
    for line in sys.stdin:
        function, *arguments = json.loads(line)
        print("result", json.dumps({"step": step, "fit": fit}[function](*arguments)), flush=True)
