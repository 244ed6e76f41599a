"""What one would write without `kmpp fit`: python mllib_script.py CSV K SEED OUTPUT."""

import sys

from pyspark.ml import Pipeline
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import Imputer, StandardScaler, VectorAssembler
from pyspark.sql import SparkSession


def main(path: str, k: str, seed: str, output: str) -> None:
    spark = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .getOrCreate()
    )
    table = spark.read.csv(path, header=True, inferSchema=True)
    numbers = [name for name, kind in table.dtypes if kind != "string"]
    stages = [
        Imputer(inputCols=numbers, outputCols=numbers),
        VectorAssembler(inputCols=numbers, outputCol="unscaled"),
        StandardScaler(inputCol="unscaled", outputCol="features", withMean=True),
        KMeans(k=int(k), seed=int(seed)),
    ]
    model = Pipeline(stages=stages).fit(table)
    model.transform(table).select(*table.columns, "prediction").write.parquet(f"{output}/rows")
    # The centers alone, which is the least that a script could save.
    model.stages[-1].save(f"{output}/model")
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
