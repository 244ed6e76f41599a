"""What one would write without `kmpp fit`: python mllib_script.py INPUT K SEED OUTPUT SOLVER.

A CSV file has its blanks filled and its columns scaled. Parquet is taken as it is.
"""

import sys

from pyspark.ml import Pipeline
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import Imputer, StandardScaler, VectorAssembler
from pyspark.sql import SparkSession


def main(path: str, k: str, seed: str, output: str, solver: str) -> None:
    spark = (
        SparkSession.builder.master("local[*]")
        # Enough to cache the large table, which the default heap would spill.
        .config("spark.driver.memory", "8g")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .getOrCreate()
    )
    if path.endswith(".csv"):
        table = spark.read.csv(path, header=True, inferSchema=True)
        numbers = [name for name, kind in table.dtypes if kind != "string"]
        stages = [
            Imputer(inputCols=numbers, outputCols=numbers),
            VectorAssembler(inputCols=numbers, outputCol="unscaled"),
            StandardScaler(inputCol="unscaled", outputCol="features", withMean=True),
        ]
    else:
        table = spark.read.parquet(path)
        stages = [VectorAssembler(inputCols=table.columns, outputCol="features")]
    model = Pipeline(stages=[*stages, KMeans(k=int(k), seed=int(seed), solver=solver)]).fit(table)
    model.transform(table).select(*table.columns, "prediction").write.parquet(f"{output}/rows")
    # The centers alone, which is the least that a script could save.
    model.stages[-1].save(f"{output}/model")
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
