"""What each row's few nearest centers cost over its cluster alone, and whether they are right."""

from functools import partial

import numpy as np
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from benchmarks import inputs
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data
from benchmarks.session import frame
from kmpp_spark import KMeans, KMeansModel
from kmpp_spark.core.rows import spans

_K, _NEAREST = 1000, 3


def against_plain(run: Run) -> None:
    ours.warm_up(run)
    for name in ("windows", "glove100k"):
        with skipped_without_data(name):
            case = inputs.prepare(name, _K, run.folder, run.quick)
            plain = KMeans(k=case.k, seed=1, searchEffort=0.1).fit(frame(case))
            model = plain.copy().setNearestCol("nearest").setNumNearest(_NEAREST)
            tasks = {
                f"{name}; plain": partial(_transform, plain, case),
                f"{name}; nearest": partial(_transform, model, case),
            }
            run.take_turns("nearest", tasks, partial(_transform, model, case, 0))
            check = {f"{name}; check": partial(_check, model, case)}
            run.take_turns("nearest", check, lambda: None, once=True)


def _transform(model: KMeansModel, case: Case, seed: int) -> Record:
    """Every added value is summed, so that Spark must read it."""
    total = F.col("prediction")
    for place in range(_NEAREST if model.getNearestCol() else 0):
        total += F.col("nearest")[place]["cluster"] + F.col("nearest")[place]["distance"]
    model.transform(frame(case)).agg(F.sum(total)).collect()
    return {}


def _check(model: KMeansModel, case: Case, seed: int) -> Record:
    """Counts the rows whose ids or distances are not those of a float64 brute force."""
    found, centers, wrong = model.transform(frame(case)).toArrow(), model.clusterCenters(), 0
    rows = found["features"].combine_chunks().flatten().to_numpy().reshape(len(found), -1)
    pairs = found["nearest"].combine_chunks().flatten().flatten()
    ids, distances = (part.to_numpy().reshape(len(found), -1) for part in pairs)
    for span in spans(len(rows), 4096):
        table = cdist(rows[span].astype(np.float64), centers)
        best = np.argpartition(table, range(_NEAREST), axis=1)[:, :_NEAREST]
        is_close = np.isclose(distances[span], np.take_along_axis(table, best, 1), 1e-12, 0)
        wrong += int((~(is_close & (ids[span] == best)).all(axis=1)).sum())
    return {"rows": len(rows), "wrong": wrong}
