"""Ours and the peers. Each reads the case's Parquet files and returns centers."""

import os
import sys
import time
from typing import Any

import bkmeans
import faiss
import numpy as np
from pyspark.ml import clustering as mllib
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import SparseVector, VectorUDT
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from sklearn import cluster, preprocessing

from benchmarks.cases import Case
from kmpp_spark import KMeans
from kmpp_spark.core.observer import Observer

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def start_spark(master: str = f"local[{CORES}]", memory: str = "8g") -> SparkSession:
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    # Each task has one core. The libraries in this process are loaded, and keep all theirs.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    spark = (
        SparkSession.builder.master(master)
        .config("spark.driver.memory", memory)
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    )
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def jvm_blas(spark: SparkSession) -> str:
    return spark._jvm.dev.ludovic.netlib.blas.NativeBLAS.getInstance().getClass().getSimpleName()


def frame(case: Case, as_vectors: bool = False) -> DataFrame:
    """A new, uncached DataFrame. MLlib needs vectors, which the JVM makes as it reads."""
    spark = SparkSession.active()
    rows = spark.read.parquet(str(case.path))
    if case.sparse_width is None:
        return rows.select(array_to_vector("features").alias("features")) if as_vectors else rows
    # Converted once, outside the timing, so that both Spark contenders read the same vectors.
    vectors, width = case.path.with_name(f"{case.path.name}-vectors"), case.sparse_width
    if not (vectors / "_SUCCESS").exists():
        to_vector = F.udf(
            lambda indices, values: SparseVector(width, indices, values),
            VectorUDT(),
            useArrow=False,
        )
        converted = rows.select(to_vector("indices", "values").alias("features"))
        converted.write.mode("overwrite").parquet(str(vectors))
    return spark.read.parquet(str(vectors))


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.starts: dict[str, float] = {}

    def phase(self, name: str) -> None:
        self.starts[name] = time.perf_counter()

    def seconds(self) -> dict[str, float]:
        moments = [*self.starts.values(), time.perf_counter()]
        return dict(zip(self.starts, np.diff(moments).tolist(), strict=True))


def ours(case: Case, seed: int) -> dict[str, Any]:
    estimator, watch = KMeans(k=case.k, seed=seed, distanceMeasure=_measure(case)), _Stopwatch()
    model = estimator._fit_observed(frame(case), watch)
    notes = {"phases": watch.seconds(), "passes": model.summary.numPasses}
    return {"centers": model.clusterCenters(), "model": model, **notes}


def spark_mllib(case: Case, seed: int, solver: str) -> dict[str, Any]:
    estimator = mllib.KMeans(k=case.k, seed=seed, solver=solver, distanceMeasure=_measure(case))
    model = estimator.fit(frame(case, as_vectors=True))
    return {"centers": model.clusterCenters(), "model": model, "solver": solver}


def better_solver(case: Case) -> str:
    """By a trial of Lloyd steps, as seeding is the same for both. It also warms the JVM up."""
    some = frame(case, as_vectors=True).sample(0.1, seed=0).cache()
    some.count()
    seconds = {}
    for solver, steps in (("row", 1), ("block", 1), ("row", 5), ("block", 5)):
        trial = mllib.KMeans(k=case.k, initMode="random", maxIter=steps, tol=0, solver=solver)
        started = time.perf_counter()
        trial.setDistanceMeasure(_measure(case)).fit(some)
        seconds[solver] = time.perf_counter() - started
    some.unpersist(blocking=True)
    return min(seconds, key=seconds.__getitem__)


def scikit_learn(case: Case, seed: int, restarts: int = 1) -> dict[str, Any]:
    rows = preprocessing.normalize(case.read()) if case.cosine else case.read()
    model = cluster.KMeans(case.k, n_init=restarts, random_state=seed).fit(rows)
    return {"centers": model.cluster_centers_}


def faiss_kmeans(case: Case, seed: int, all_rows: bool) -> dict[str, Any]:
    rows = np.array(case.read(), np.float32)
    if case.cosine:
        faiss.normalize_L2(rows)
    sampling = {"max_points_per_centroid": len(rows)} if all_rows else {}
    model = faiss.Kmeans(rows.shape[1], case.k, seed=seed, spherical=case.cosine, **sampling)
    model.train(rows)
    return {"centers": model.centroids}


def breathing(case: Case, seed: int) -> dict[str, Any]:
    model = bkmeans.BKMeans(n_clusters=case.k, random_state=seed)
    model.fit(np.array(case.read()))
    return {"centers": model.cluster_centers_}


def _measure(case: Case) -> str:
    return "cosine" if case.cosine else "euclidean"
