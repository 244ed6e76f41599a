"""The compiled kernel beside the last release without one: a step on a block, and whole fits."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from math import floor
from pathlib import Path
from timeit import repeat
from typing import Any

import faiss
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.datasets import load_sample_image
from threadpoolctl import threadpool_limits

from benchmarks import inputs, lineup
from benchmarks.contenders import single_machine
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data

_ROOT = Path(__file__).resolve().parents[1]
_RELEASE = "7d989a5"
# The side of a window in pixels, and k.
_SHAPES = ((1, 48), (2, 50), (4, 20), (4, 200), (8, 1000), (16, 1024))
_BLOCK_VALUES = 1 << 21
_FITS = {
    "fashion": ("fashion", 100, {}),
    "fashion-table": ("fashion-table", 10, {}),
    "windows": ("windows", 200, {}),
    "windows-fifth": ("windows-fifth", 120, {}),
    "glove100k": ("glove100k", 100, {}),
    "intrusion": ("intrusion", 50, {}),
    "windows-16384": ("windows", 16_384, {}),
    "upper limit, k = 64": ("windows-distinct", 64, {"maxImbalance": 1.05}),
    "both limits, k = 64": ("windows-distinct", 64, {"maxImbalance": 1.05, "minClusterSize": 0.95}),
    "upper limit, k = 1,000": ("windows-distinct", 1000, {"maxImbalance": 1.05}),
    "words": ("words", 1024, {}),
    "words-4096": ("words", 4096, {}),
    "sparse": ("sparse", 40, {}),
}


def steps(run: Run) -> None:
    with _checkouts(run) as checkouts, threadpool_limits(1):
        for side, k in _SHAPES:
            rows, centers = _block(side, k)
            np.savez(file := run.folder / "block.npz", rows, centers)
            tasks = {name: partial(_step, ask, file) for name, ask in checkouts.items()}
            tasks["peers"] = partial(_peers_step, rows, centers.astype(np.float32))
            case = f"{rows.shape[1]}, {k:,}"
            run.take_turns("kernel", {f"{case}: {n}": t for n, t in tasks.items()}, lambda: None)


def fits(run: Run) -> None:
    with _checkouts(run) as checkouts:
        for label, (name, k, params) in _FITS.items():
            with skipped_without_data(name):
                case = inputs.prepare(name, k, run.folder, run.quick)
                if share := params.get("minClusterSize"):
                    params = params | {"minClusterSize": floor(share * len(case.read()) / case.k)}
                given = str(run.folder), run.quick, name, k
                tasks = {n: partial(_fit, ask, given, params) for n, ask in checkouts.items()}
                if label == "words":
                    tasks["faiss"] = partial(_faiss_fit, case)
                named = {f"{label}: {n}": task for n, task in tasks.items()}
                run.take_turns("release", named, lambda: None)


def _block(side: int, k: int) -> tuple[Any, Any]:
    """A block of float32 windows of a photo, and centers that have taken three steps."""
    windows = sliding_window_view(load_sample_image("china.jpg"), (side, side, 3))[:, :, 0]
    places = np.random.default_rng(0).permutation(windows.shape[0] * windows.shape[1])
    rows = windows[np.divmod(places[: _BLOCK_VALUES // (3 * side * side)], windows.shape[1])]
    rows = rows.reshape(len(rows), -1).astype(np.float32)
    model = faiss.Kmeans(rows.shape[1], k, niter=3, min_points_per_centroid=1)
    model.train(rows)
    return rows, model.centroids.astype(np.float64)


def _step(ask: Callable[..., Record], file: Path, seed: int) -> Record:
    return ask("step", str(file))


def _peers_step(rows: Any, centers: Any, seed: int) -> Record:
    """`sgemm` is the time of k · d multiply-adds, at its rate on two large square matrices."""
    square = np.ones((1500, 1500), np.float32)
    knn = min(repeat(lambda: faiss.knn(rows, centers, 1), number=1, repeat=5))
    product = min(repeat(lambda: square @ square, number=1, repeat=5))
    return {"knn": knn * 1e9 / len(rows), "sgemm": product * 1e9 * centers.size / 1500**3}


def _fit(ask: Callable[..., Record], given: tuple[Any, ...], params: Record, seed: int) -> Record:
    return ask("fit", *given, seed, params)


def _faiss_fit(case: Any, seed: int) -> Record:
    single_machine.PEERS[lineup.FAISS](case, seed)
    return {}


@contextmanager
def _checkouts(run: Run) -> Iterator[dict[str, Callable[..., Record]]]:
    """Each has a process and a JVM of its own, which are idle while the other has its turn."""
    (release := run.folder / _RELEASE).mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", _RELEASE, "kmpp_spark"], cwd=_ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    with ExitStack() as processes:
        asks = {}
        for name, root in (("release", release), (lineup.OURS, _ROOT)):
            process = subprocess.Popen(
                [sys.executable, _ROOT / "benchmarks/contenders/checkout.py"],
                cwd=run.folder,
                env=os.environ | {"PYTHONPATH": f"{root}{os.pathsep}{_ROOT}"} | _threads(run),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            asks[name] = partial(_ask, processes.enter_context(process))
        yield asks


def _threads(run: Run) -> dict[str, str]:
    return {"OPENBLAS_NUM_THREADS": "1"} if run.selection.parts == ("kernel",) else {}


def _ask(process: Any, *request: Any) -> Record:
    print(json.dumps(request), file=process.stdin, flush=True)
    answer = next(line for line in process.stdout if line.startswith("result "))
    return json.loads(answer.removeprefix("result "))
