"""The benchmark's Spark session, and a case's rows in it."""

import os
import sys
import time
from typing import Any

from pyspark.ml.feature import VectorAssembler
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import SparseVector, VectorUDT
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.cases import Case
from benchmarks.results import CORES, Record
from benchmarks.run import seconds_since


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
    """JNIBLAS, if the JVM has found a native library."""
    return spark._jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName()


def frame(case: Case, as_vectors: bool = False) -> DataFrame:
    """A new, uncached DataFrame. MLlib needs vectors, which the JVM makes as it reads."""
    spark = SparkSession.active()
    rows = spark.read.parquet(str(case.path))
    if case.scalars and as_vectors:
        assembler = VectorAssembler(inputCols=case.scalars, outputCol="features")
        return assembler.transform(rows).select("features")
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


def drain(rows: DataFrame) -> Record:
    rows.write.format("noop").mode("overwrite").save()
    return {}


def transform_seconds(model: Any, case: Case, as_vectors: bool = False) -> float:
    started = time.perf_counter()
    model.transform(frame(case, as_vectors)).agg(F.sum("prediction")).collect()
    return seconds_since(started)
