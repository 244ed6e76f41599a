"""Updates against one fit on all rows, their time, and what remembering costs a fit."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from pyspark.sql import SparkSession

from benchmarks import cases, inputs, made_sets
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data
from benchmarks.session import frame
from kmpp_spark import KMeans, KMeansModel
from kmpp_spark.core.history.history import History
from kmpp_spark.core.limits import MANY_CLUSTERS
from kmpp_spark.core.passes.reservoir import Drawing

_TINY_ROWS = 300
_PEER_BATCH_ROWS = (None, 1024)
_SIZED = {"digits": 2, "flights": 12, "glove100k": 100, "windows": 200, "birch1": 2048}
_TURNS = 3


def against_one_fit(run: Run) -> None:
    for name, k, parts in _series():
        folder = run.folder / "parts" / name.replace(" ", "")
        paths = [
            cases.write_once(folder / str(number), iter([cases.dense_table(part)]))
            for number, part in enumerate(parts)
        ]
        run.take_turns("updates", {name: partial(_one_by_one, k, parts, paths)}, lambda: None)


def _series() -> Iterator[tuple[str, int, list[Any]]]:
    with skipped_without_data("flights"):
        rows, months = made_sets.flights()
        by_month = [rows[months == month] for month in range(1, 13)]
        yield "flights by month", 12, by_month
        yield "flights by month, standardized", 12, [part / rows.std(axis=0) for part in by_month]
    with skipped_without_data("glove100k"):
        rows = cases.public_rows("glove100k")[0]
        yield "glove100k shuffled", 100, np.split(np.random.default_rng(0).permutation(rows), 10)
        yield "glove100k in file order", 100, np.split(rows, 10)


def _one_by_one(k: int, parts: list[Any], paths: list[Path], seed: int) -> Record:
    spark, rows = SparkSession.active(), np.vstack(parts)
    estimator = KMeans(k=k, seed=seed)
    model = first = estimator.fit(spark.read.parquet(str(paths[0])))
    relocated = 0
    for path in paths[1:]:
        model = model.update(spark.read.parquet(str(path)))
        relocated += len(model.summary.relocated)
    whole = estimator.fit(spark.read.parquet(*map(str, paths)))
    costs = {"ours": _cost(model, rows), "no_update": _cost(first, rows)}
    costs["peer"] = min(_peer_cost(k, parts, size, seed) for size in _PEER_BATCH_ROWS)
    ratios = {name: cost / _cost(whole, rows) for name, cost in costs.items()}
    return {**ratios, "k": k, "relocated": relocated, **_relabelled(estimator, rows, parts, seed)}


def _cost(model: KMeansModel, rows: Any) -> float:
    return float((model.toLocal().distances(rows) ** 2).sum())


def _peer_cost(k: int, parts: list[Any], size: int | None, seed: int) -> float:
    """It is seeded on the whole first part, and then takes whole parts or small shuffled pieces."""
    from sklearn.cluster import MiniBatchKMeans

    peer = MiniBatchKMeans(k, random_state=seed).partial_fit(parts[0])
    random = np.random.default_rng(seed)
    for part in parts if size else parts[1:]:
        for piece in np.array_split(random.permutation(part), len(part) // (size or len(part))):
            peer.partial_fit(piece)
    return -float(peer.score(np.vstack(parts)))


def _relabelled(estimator: KMeans, rows: Any, parts: list[Any], seed: int) -> Record:
    """The share of a fit's rows that change their cluster after a tiny batch of the same kind."""
    spark, shares = SparkSession.active(), {}
    for name, own in (("after_all", rows), ("after_first", parts[0])):
        tiny, earlier = np.split(np.random.default_rng(seed).permutation(own), [_TINY_ROWS])
        before = estimator.fit(spark.createDataFrame(cases.dense_table(earlier)))
        after = before.update(spark.createDataFrame(cases.dense_table(tiny)))
        labels = [model.toLocal().predict(earlier) for model in (before, after)]
        shares[name] = float(np.mean(labels[0] != labels[1]))
    return shares


def against_loading(run: Run) -> None:
    """The model is of the first part, so that the rows are new to it and most have drifted."""
    ours.warm_up(run)
    for name, case, earlier in _timed_cases(run):
        model = KMeans(k=case.k, seed=1).fit(frame(earlier))
        floor = KMeans(k=case.k, maxIter=0, initialCenters=model.clusterCenters())
        tasks = {f"{name}; update": partial(_update, model, case)}
        tasks[f"{name}; floor"] = partial(_load_and_pass, floor, case)
        tasks = {f"{task}; {turn}": work for turn in range(_TURNS) for task, work in tasks.items()}
        run.take_turns("update-time", tasks, partial(_update, model, case, 0))


def _timed_cases(run: Run) -> Iterator[tuple[str, Case, Case]]:
    for name, k, parts in _series():
        if "standardized" not in name:
            folder = run.folder / "parts" / name.replace(" ", "")
            first, new = (
                cases.write_once(folder / str(number), iter([cases.dense_table(parts[number])]))
                for number in (0, 5)
            )
            yield f"{name}, one part", Case(name, k, new), Case(name, k, first)
    for name, k in (("intrusion", 50), ("windows", 200), ("fashion", 100), ("windows", 4096)):
        with skipped_without_data(name):
            case = inputs.prepare(name, k, run.folder, run.quick)
            label = f"{name} at large k" if k >= MANY_CLUSTERS else name
            yield label, case, Case(name, case.k, min(case.path.glob("*.parquet")))


def _update(model: KMeansModel, case: Case, seed: int) -> Record:
    summary = model.update(frame(case)).summary
    rows, drifted = sum(summary.clusterSizes), summary.drift.drifted
    return {"rows": rows, "k": case.k, "passes": summary.numPasses, "drifted": drifted}


def _load_and_pass(estimator: KMeans, case: Case, seed: int) -> Record:
    """A fit that only loads the rows and measures given centers, with no history made."""
    with patch.object(History, "of"):
        estimator.fit(frame(case))
    return {}


def price_of_history(run: Run) -> None:
    ours.warm_up(run)
    for name, k in _SIZED.items():
        with skipped_without_data(name):
            case = inputs.prepare(name, k, run.folder, run.quick)
            warm_up = partial(ours.warm_up_reading, case)
            run.take_turns("history", {name: partial(_fit_and_save, case)}, warm_up)


def _fit_and_save(case: Case, seed: int) -> Record:
    """The machine's noise is more than the difference, so the added work is timed within a fit.

    The draw is timed where the driver makes the passes, as it does for all of these cases.
    """
    added = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments)
            added.append(time.perf_counter() - started)
            return result

        return call

    started = time.perf_counter()
    with (
        patch.object(History, "of", timed(History.of)),
        patch.object(Drawing, "measure", timed(Drawing.measure)),
    ):
        model = KMeans(k=case.k, seed=seed).fit(frame(case))
    notes = {"seconds": time.perf_counter() - started, "added": sum(added)}
    with TemporaryDirectory() as folder:
        model.save(f"{folder}/with")
        model._history = None
        model.save(f"{folder}/without")
        for name in ("with", "without"):
            notes[name] = sum(file.stat().st_size for file in Path(folder, name).rglob("part-*"))
    return {**notes, "k": case.k, "width": model.numFeatures}
