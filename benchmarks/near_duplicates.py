"""How many of a brute force's pairs `duplicates` finds, and how its time grows."""

import time
from functools import partial
from typing import Any

import faiss
import numpy as np
from pyspark.sql import DataFrame, SparkSession
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from benchmarks import cases, inputs
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, seconds_since, skipped_without_data
from kmpp_spark import KMeans, KMeansModel

_PLANTED, _ROWS_A_CLUSTER = 2000, 500
# `maxDistance`, as a share of the median distance from a row to its nearest other one. A planted
# row lies at 90% to 100% of that from its original, which is the hardest to find.
_NEARNESS = 0.25
# Of windows, whose 48 values go from 0 to 255.
_WINDOW_DISTANCE = 8.0


def against_brute_force(run: Run) -> None:
    for name in ("glove100k", "words")[: 1 if run.quick else None]:
        with skipped_without_data(name):
            rows, reach = _with_planted(inputs.prepare(name, 2, run.folder, run.quick).read())
            table = _table(run, f"{name}-planted", rows)
            model = KMeans(k=len(rows) // _ROWS_A_CLUSTER).fit(table)
            found = partial(_against, _near_pairs(rows, reach), len(rows), model, table, reach)
            tasks = {f"{name}: {nearest}": partial(found, nearest) for nearest in (1, 2, 3)}
            run.take_turns("duplicates", tasks, partial(found, 2, 0), once=True)


def growth(run: Run) -> None:
    rows = inputs.prepare("windows", 2, run.folder, run.quick).read()
    count, k = (len(rows) // 5, 8) if run.quick else (100_000, 200)
    some = np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))
    sets = {
        "100,000 windows at random": (rows[some], k),
        "the first 100,000": (rows[:count], k),
        "all windows": (rows, 5 * k),
        "those, and a million equal rows": (np.vstack([rows, rows[[0] * 10 * count]]), 5 * k),
    }
    tasks = {
        f"{name}: ours": partial(_fit_and_find, _table(run, f"duplicates-{place}", own), own_k)
        for place, (name, (own, own_k)) in enumerate(sets.items())
    }
    run.take_turns(
        "duplicates-growth", tasks, lambda: (ours.warm_up(run), [one(0) for one in tasks.values()])
    )


def _with_planted(rows: Any) -> tuple[Any, float]:
    random, rows = np.random.default_rng(0), np.ascontiguousarray(rows, np.float32)
    originals = rows[random.choice(len(rows), _PLANTED, replace=False)]
    reach = _NEARNESS * float(np.median(faiss.knn(originals, rows, 2)[0][:, 1])) ** 0.5
    shifts = random.standard_normal(originals.shape)
    shifts *= (reach * random.uniform(0.9, 1, _PLANTED) / np.linalg.norm(shifts, axis=1))[:, None]
    return np.vstack([rows, originals + shifts], dtype=np.float32), reach


def _table(run: Run, name: str, rows: Any) -> DataFrame:
    parts = (
        cases.dense_table(rows[ids]).append_column("id", [ids])
        for ids in np.array_split(np.arange(len(rows)), cases.FILES)
    )
    path = cases.write_once(run.folder / (name + "-quick" * run.quick), parts)
    return SparkSession.active().read.parquet(str(path))


def _near_pairs(rows: Any, reach: float) -> Any:
    """(2, pairs). Each row meets all later ones, and the near ones again in float64.

    Near rows are also near in their first features, which so serve for the first meeting.
    """
    shifted = rows[:, :128] - rows[:, :128].mean(axis=0)
    halves, pairs = (shifted**2).sum(axis=1) / 2, []
    for start in range(0, len(rows), 1024):
        scores = shifted[start : start + 1024] @ shifted[start:].T
        scores -= halves[start:]
        cutoffs = halves[start : start + 1024, None] - 0.51 * reach**2
        left, right = np.divmod(np.flatnonzero(scores >= cutoffs), scores.shape[1])
        left, right = start + left[left < right], start + right[left < right]
        is_near = np.linalg.norm(rows[left].astype(float) - rows[right], axis=1) <= reach
        pairs.append([left[is_near], right[is_near]])
    return np.hstack(pairs)


def _against(
    pairs: Any, count: int, model: KMeansModel, table: DataFrame, reach: float, nearest: int, _: int
) -> Record:
    started = time.perf_counter()
    found = model.duplicates(table, "id", reach, nearest).toPandas()
    notes, groups = {"seconds": seconds_since(started)}, np.arange(count)
    groups[found["id"]] = found["duplicate_of"]
    chains = connected_components(
        sparse.coo_matrix((np.ones(pairs.shape[1]), pairs), (count,) * 2)
    )[1]
    is_found, is_planted = groups[pairs[0]] == groups[pairs[1]], pairs[1] >= count - _PLANTED
    return notes | {
        "reach": reach,
        "pairs": len(is_found),
        "missed": int((~is_found).sum()),
        "planted_missed": len(np.unique(pairs[1, is_planted & ~is_found])),
        "false": int((chains != chains[groups]).sum()),
    }


def _fit_and_find(table: DataFrame, k: int, seed: int) -> Record:
    started = time.perf_counter()
    model = KMeans(k=k, seed=seed).fit(table)
    notes, started = {"fit": seconds_since(started), "k": k}, time.perf_counter()
    found = model.duplicates(table, "id", _WINDOW_DISTANCE)
    notes |= {"found": found.count(), "seconds": seconds_since(started)}
    found.unpersist()
    return notes
