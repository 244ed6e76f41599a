"""A k-means for each group, against scikit-learn in `applyInPandas`, and the fit with no Spark."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist
from sklearn import cluster

from benchmarks import cases, made_sets
from benchmarks.contenders.single_machine import scikit_learn_centers
from benchmarks.made_sets import FLIGHT_COLUMNS
from benchmarks.results import CORES, Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import start_spark
from kmpp_spark import FewerClustersWarning, GroupedKMeans, KMeans, LocalKMeans
from kmpp_spark.core.rows import spans
from kmpp_spark.spark import platform

_K = 4
# Left alone, Spark would merge this small shuffle into one task, and leave the other cores idle.
_BEST_FOR_PANDAS = {"spark.sql.shuffle.partitions": CORES, "spark.sql.adaptive.enabled": "false"}
_LOCAL_CASES = (
    ("letter", 26),
    ("letter", 100),
    ("spam", 20),
    ("spam", 50),
    ("spam", 100),
    ("glove100k", 100),
)


def against_pandas(run: Run) -> None:
    warnings.simplefilter("ignore", FewerClustersWarning)
    with skipped_without_data("flights"):
        table = made_sets.flight_table().rename(columns={"tailnum": "key"})[
            ["key", *FLIGHT_COLUMNS]
        ]
        table = table[table["key"] < "N13"] if run.quick else table
        halves = (pa.table(table[span]) for span in spans(len(table), len(table) // 2 + 1))
        path = cases.write_once(run.folder / f"flights-by-aircraft-{len(table)}", halves)
        fits = {
            "ours": _fit,
            "default": partial(_in_pandas, "auto"),
            "ten": partial(_in_pandas, 10),
        }
        tasks = {f"fit: {who}": partial(_with_cost, fit, path, table) for who, fit in fits.items()}
        run.take_turns(
            "groups", tasks, lambda: [fits[who](path, 0) for who in ("ours", "default") * 2]
        )
        _time_transforms(run, "groups", "flights", path)


def at_scale(run: Run) -> None:
    start_spark(memory="2g")
    rows, small = (50_000, 100) if run.quick else (5_000_000, 1000)
    with skipped_without_data("flights"):
        many = _resampled(run.folder, "many", [50] * (rows // 50))
        tasks = {
            "many: ours": partial(_counted, _fit, many),
            "few: ours": partial(_counted, _fit, _resampled(run.folder, "few", [50] * 100)),
            "both: ours": partial(
                _counted, _fit, _resampled(run.folder, "both", [rows] + [50] * small)
            ),
            "large: ours": partial(
                _counted, _fit, large := _resampled(run.folder, "large", [rows])
            ),
            "large: plain": partial(_counted, _fit_plain, large),
        }
        run.take_turns("groups-scale", tasks, lambda: [tasks[one](0) for one in list(tasks)[1:]])
        _time_transforms(run, "groups-scale", "integers", many)
        texts = _resampled(run.folder, "texts", [50] * (rows // 50), key_type=pa.string())
        _time_transforms(run, "groups-scale", "texts", texts)


def with_no_spark(run: Run) -> None:
    def ours(rows: Any, k: int, seed: int) -> Record:
        return {"centers": LocalKMeans(k=k, seed=seed).fit(rows).centers}

    def peer(restarts: int, rows: Any, k: int, seed: int) -> Record:
        return {"centers": scikit_learn_centers(rows, k, seed, restarts)}

    def measured(fit: Any, rows: Any, k: int, seed: int) -> Record:
        found = timed(partial(fit, rows, k), seed)
        return found | {"cost": _cost(rows, found["centers"]), "centers": k}

    fits = {"ours": ours, "default": partial(peer, 1), "ten": partial(peer, 10)}
    for name, k in _LOCAL_CASES:
        with skipped_without_data(name):
            rows = cases.public_rows(name)[0][: 2000 if run.quick else None]
            tasks = {
                f"{name}, k = {k}: {who}": partial(measured, fit, rows, k)
                for who, fit in fits.items()
            }
            run.take_turns(
                "local", tasks, lambda rows=rows: [fit(rows[:1000], 5, 0) for fit in fits.values()]
            )


def _read(path: Path) -> DataFrame:
    return SparkSession.active().read.parquet(str(path))


def _fit(path: Path, seed: int) -> Any:
    return GroupedKMeans(groupCols=["key"], featuresCols=FLIGHT_COLUMNS, k=_K, seed=seed).fit(
        _read(path)
    )


def _fit_plain(path: Path, seed: int) -> Any:
    return KMeans(featuresCols=FLIGHT_COLUMNS, k=_K, seed=seed).fit(_read(path))


def _in_pandas(restarts: Any, path: Path, seed: int) -> pd.DataFrame:
    k, columns = _K, FLIGHT_COLUMNS

    def centers(group: pd.DataFrame) -> pd.DataFrame:
        estimator = cluster.KMeans(min(k, len(group)), n_init=restarts, random_state=seed)
        found = estimator.fit(group[columns].to_numpy()).cluster_centers_
        return pd.DataFrame({"key": group["key"].iloc[0], "center": list(found)})

    with ExitStack() as undo:
        for key, value in _BEST_FOR_PANDAS.items():
            platform.try_set(SparkSession.active(), key, str(value), undo)
        return (
            _read(path)
            .groupBy("key")
            .applyInPandas(centers, "key string, center array<double>")
            .toPandas()
        )


def _with_cost(fit: Any, path: Path, table: pd.DataFrame, seed: int) -> Record:
    """The cost is computed again, outside the timing."""
    found = timed(lambda seed: {"result": fit(path, seed)}, seed)
    centers = found.pop("result")
    centers = centers if isinstance(centers, pd.DataFrame) else centers.centers().toPandas()
    by_key = {key: np.stack(own["center"]) for key, own in centers.groupby("key")}
    cost = sum(
        _cost(own[FLIGHT_COLUMNS].to_numpy(), by_key[key]) for key, own in table.groupby("key")
    )
    return found | {"cost": cost, "groups": len(by_key)}


def _cost(rows: Any, centers: Any) -> float:
    tiles = (cdist(rows[span], centers, "sqeuclidean") for span in spans(len(rows), 8192))
    return float(sum(tile.min(axis=1).sum() for tile in tiles))


def _counted(fit: Any, path: Path, seed: int) -> Record:
    context, name = SparkSession.active().sparkContext, uuid4().hex
    context.setJobGroup(name, "")
    found = timed(lambda seed: {"model": fit(path, seed)}, seed)
    context._jsc.sc().listenerBus().waitUntilEmpty()
    jobs, model = len(context.statusTracker().getJobIdsForGroup(name)), found.pop("model")
    is_plain = hasattr(model, "clusterCenters")
    cost = model.summary.trainingCost if is_plain else model.centers().agg(F.sum("cost")).first()[0]
    return found | {"jobs": jobs, "cost": cost}


def _time_transforms(run: Run, part: str, case: str, path: Path) -> None:
    def transform(model: Any, seed: int) -> Record:
        model.transform(_read(path)).agg(F.sum("prediction")).collect()
        return {}

    models = {"ours": _fit(path, 1), "plain": _fit_plain(path, 1)}
    tasks = {f"transform {case}: {who}": partial(transform, one) for who, one in models.items()}
    run.take_turns(part, tasks, lambda: [task(0) for task in [*tasks.values()] * 2])


def _resampled(folder: Path, name: str, sizes: list[int], key_type: Any = None) -> Path:
    """Flights drawn at random and moved by up to half a unit, with the groups' rows all mixed."""

    def parts() -> Iterator[pa.Table]:
        random, flights = np.random.default_rng(2026), made_sets.flights()[0]
        for keys in np.array_split(
            random.permutation(np.arange(len(sizes)).repeat(sizes)), cases.FILES
        ):
            rows = random.choice(flights, len(keys)) + random.uniform(
                -0.5, 0.5, (len(keys), flights.shape[1])
            )
            yield pa.table(
                [pa.array(keys).cast(key_type or pa.int64()), *rows.T], ["key", *FLIGHT_COLUMNS]
            )

    return cases.write_once(folder / f"groups-{name}-{sum(sizes)}", parts())
