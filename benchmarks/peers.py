"""Time and cost, side by side with the peers."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from benchmarks import cases, contenders
from benchmarks.cases import Case
from benchmarks.results import Results
from kmpp_spark.core.dataset import InMemory
from kmpp_spark.core.fit import fit
from kmpp_spark.core.rows import Block
from kmpp_spark.core.settings import Settings

SEEDS = (1, 2, 3)
Contenders = dict[str, Callable[[Case, int], dict[str, Any]]]


def speed(results: Results, folder: Path, quick: bool) -> None:
    for case in _timed_cases(folder, quick):
        field: Contenders = {"scikit-learn": contenders.scikit_learn}
        if case.sparse_width is None:
            field["faiss, all rows"] = partial(contenders.faiss_kmeans, all_rows=True)
            field["faiss, sampled"] = partial(contenders.faiss_kmeans, all_rows=False)
        if case.name == "between":
            field = {}
        if len(results.find(part="speed", case=case.name)) == len(SEEDS) * (len(field) + 2):
            continue
        mllib = partial(contenders.spark_mllib, solver=contenders.better_solver(case))
        contenders.ours(case, 0)
        _compare(results, "speed", case, {"ours": contenders.ours, "MLlib": mllib, **field})


def quality(results: Results, folder: Path, quick: bool) -> None:
    field: Contenders = {
        "ours": contenders.ours,
        "MLlib": partial(contenders.spark_mllib, solver="row"),
        "scikit-learn, 10 restarts": partial(contenders.scikit_learn, restarts=10),
        "bkmeans": contenders.breathing,
    }
    for name, k in list(cases.REAL_SETS.items())[: 2 if quick else None]:
        _compare(results, "quality", cases.public(name, k, folder), field)


def recovery(results: Results, folder: Path, quick: bool) -> None:
    """How often every true cluster is found. Sets this small are fitted on the driver anyway."""
    for name in cases.LABELLED_SETS[: 2 if quick else None]:
        if results.find(part="recovery", case=name):
            continue
        rows, labels = cases.public_rows(name)
        truth = np.array([rows[labels == label].mean(axis=0) for label in np.unique(labels)])
        data, found = InMemory([Block(rows)]), 0
        for seed in range(20):
            gaps = cdist(truth, fit(data, Settings(k=len(truth), seed=seed)).clustering.centers)
            # Each true center is the nearest of a found one, and the other way round.
            found += all(len(set(gaps.argmin(axis=axis))) == len(truth) for axis in (0, 1))
        results.add(part="recovery", case=name, found=found, seeds=20)


def _timed_cases(folder: Path, quick: bool) -> Iterator[Case]:
    if quick:
        yield replace(cases.MIXTURES["tall"], rows=400_000).write("tall", folder)
        yield cases.documents(folder, 8_000, topics=5)
        return
    for name, mixture in cases.MIXTURES.items():
        yield mixture.write(name, folder)
    yield cases.documents(folder, 200_000)
    if cases.DATA.exists():
        yield cases.public("glove100k", 100, folder, cosine=True)


def _compare(results: Results, part: str, case: Case, field: Contenders) -> None:
    rows = case.read()
    if not results.find(part="case", case=case.name):
        planted = None if case.planted is None else cases.cost(case, rows, case.planted)
        results.add(part="case", case=case.name, shape=rows.shape, k=case.k, planted=planted)
    # The contenders take turns, so that a slow spell of the machine falls on all of them.
    for seed in SEEDS:
        for name, contender in field.items():
            key = {"part": part, "case": case.name, "contender": name, "seed": seed}
            if results.find(**key):
                continue
            started = time.perf_counter()
            notes = contender(case, seed)
            notes["seconds"] = time.perf_counter() - started
            notes["cost"] = cases.cost(case, rows, notes.pop("centers"))
            model = notes.pop("model", None)
            if model and part == "speed":
                notes["transform"] = _transform_seconds(model, case, as_vectors=name == "MLlib")
            results.add(**key, **notes)


def _transform_seconds(model: Any, case: Case, as_vectors: bool) -> float:
    started = time.perf_counter()
    model.transform(contenders.frame(case, as_vectors)).agg(F.sum("prediction")).collect()
    return time.perf_counter() - started
