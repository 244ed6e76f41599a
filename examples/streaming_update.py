"""Keeps a model current from Structured Streaming, and says when a batch has drifted.

    python examples/streaming_update.py FOLDER

Spark may run a batch again after a failure. Its `batchId` makes that harmless.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark import KMeans, KMeansModel

SCHEMA = "x double, y double"


class Models:
    """A numbered folder for each model. A save is whole or absent, so a kill loses nothing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def count(self) -> int:
        return len(list(self.folder.glob("[0-9]*")))

    def latest(self) -> KMeansModel:
        return KMeansModel.load(str(self.folder / str(self.count() - 1)))

    def add(self, model: KMeansModel) -> None:
        model.save(str(self.folder / str(self.count())))

    def learn(self, batch: DataFrame, batch_id: int) -> None:
        # A query with a new checkpoint counts from 0 again, and then needs a new name here.
        model = self.latest().update(batch, decay=0.99, batchId=f"points-{batch_id}")
        # It has none if the batch is empty, or was seen before.
        if model.hasSummary:
            for warning in model.summary.warnings:
                print(f"Batch {batch_id}: {warning}")
            self.add(model)


def keep_current(spark: SparkSession, folder: Path, models: Models) -> None:
    """Learns from each file that has come since the last call."""
    stream = spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1)
    (
        stream.parquet(str(folder / "incoming"))
        .writeStream.foreachBatch(models.learn)
        .option("checkpointLocation", str(folder / "checkpoint"))
        .trigger(availableNow=True)
        .start()
        .awaitTermination()
    )


def points(places: list[tuple[int, int]], seed: int) -> pd.DataFrame:
    noise = np.random.default_rng(seed).standard_normal((200 * len(places), 2))
    return pd.DataFrame(np.repeat(places, 200, axis=0) + noise, columns=["x", "y"])


def main(spark: SparkSession, folder: Path) -> KMeansModel:
    usual, models = [(0, 0), (0, 5), (30, 0)], Models(folder / "models")
    if models.count() == 0:
        models.add(
            KMeans(k=3, featuresCols=["x", "y"]).fit(spark.createDataFrame(points(usual, 0)))
        )
        (folder / "incoming").mkdir()
        points(usual, 1).to_parquet(folder / "incoming/monday.parquet")
        points([*usual, (0, 60)], 2).to_parquet(folder / "incoming/tuesday.parquet")
    keep_current(spark, folder, models)
    return models.latest()


if __name__ == "__main__":
    current = main(SparkSession.builder.getOrCreate(), Path(sys.argv[1]).resolve())
    print(np.round(current.clusterCenters(), 1), np.round(current.clusterWeights))
