"""Tables of categories, against MLlib's pipeline for them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.ml import Pipeline, clustering, feature
from pyspark.sql import SparkSession

from benchmarks import cases
from benchmarks.contenders import mllib, ours
from benchmarks.results import Record
from benchmarks.run import Run, timed
from kmpp_spark import KMeans

_LEVELS = (3, 5, 12, 30, 60, 100, 250, 500, 1000, 1000)
_NAMES = [f"category_{n}" for n in range(len(_LEVELS))]
_SEGMENTS = 20
# The chance that a value follows its row's segment and not all rows, and k.
_CASES = {"segments": (0.6, 20), "segments, large k": (0.6, 100), "no segments": (0.0, 20)}


def against_mllib(run: Run) -> None:
    ours.warm_up(run)
    small = _write(run.folder, 20_000 if run.quick else 150_000, 0.6)
    _fit(small, _SEGMENTS, 0)
    for solver in mllib.SOLVERS:
        _fit_mllib(small, _SEGMENTS, solver, 0)
    for name, (loyalty, k) in _CASES.items():
        path = _write(run.folder, 20_000 if run.quick else 1_000_000, loyalty)
        # The table shows the quicker solver. A trial on few rows does not tell which that is.
        fits = {"ours": partial(_fit, path, k)}
        fits |= {f"MLlib ({one})": partial(_fit_mllib, path, k, one) for one in mllib.SOLVERS}
        tasks = {f"{name}; {who}": partial(_measured, fit, path) for who, fit in fits.items()}
        run.take_turns("categories", tasks, lambda: None, once=k > _SEGMENTS)


def _fit(path: Path, k: int, seed: int) -> Record:
    # This weight gives MLlib's space, in which a level is a 1.
    estimator = KMeans(k=k, seed=seed, categoricalCols=_NAMES, categoryWeight=2)
    model = estimator.fit(SparkSession.active().read.parquet(str(path)))
    notes = {"levels": list(model.levels.values()), "passes": model.summary.numPasses}
    return {"centers": model.clusterCenters(), **notes}


def _fit_mllib(path: Path, k: int, solver: str, seed: int) -> Record:
    indexed, encoded = ([f"{name}_{step}" for name in _NAMES] for step in ("index", "vector"))
    stages: list[Any] = [
        feature.StringIndexer(inputCols=_NAMES, outputCols=indexed),
        feature.OneHotEncoder(inputCols=indexed, outputCols=encoded, dropLast=False),
        feature.VectorAssembler(inputCols=encoded, outputCol="features"),
        clustering.KMeans(k=k, seed=seed, solver=solver),
    ]
    fitted: Any = Pipeline(stages=stages).fit(SparkSession.active().read.parquet(str(path)))
    return {"centers": fitted.stages[-1].clusterCenters(), "levels": fitted.stages[0].labelsArray}


def _measured(fit: Any, path: Path, seed: int) -> Record:
    """With the cost of the centers, computed again outside the timing."""
    found, table = timed(fit, seed), pq.read_table(path)
    centers, levels = np.array(found.pop("centers")), found.pop("levels")
    firsts = np.cumsum([0, *map(len, levels)])
    places = [
        first + pc.index_in(table[name], pa.array(own)).to_numpy()
        for name, own, first in zip(_NAMES, levels, firsts, strict=False)
    ]
    least = np.full(len(table), np.inf)
    for center in centers:
        np.minimum(least, center @ center - 2 * sum(map(center.take, places)), out=least)
    return found | {"cost": float((least + len(_NAMES)).sum()), "k": len(centers)}


def _write(folder: Path, rows: int, loyalty: float) -> Path:
    """Levels follow Zipf's law, in an order that is each segment's own."""

    def parts() -> Iterator[pa.Table]:
        random, count = np.random.default_rng(2026), rows // cases.FILES
        orders = [[random.permutation(size) for _ in range(_SEGMENTS + 1)] for size in _LEVELS]
        for _ in range(cases.FILES):
            segments, columns = random.integers(_SEGMENTS, size=count), {}
            for name, size, order in zip(_NAMES, _LEVELS, orders, strict=True):
                chances = 1 / np.arange(1, size + 1)
                ranks = random.choice(size, count, p=chances / chances.sum())
                followed = np.where(random.random(count) < loyalty, segments, _SEGMENTS)
                columns[name] = np.char.add("level ", np.array(order)[followed, ranks].astype(str))
            yield pa.table(columns)

    return cases.write_once(folder / f"categories-{rows}-{loyalty}", parts())
