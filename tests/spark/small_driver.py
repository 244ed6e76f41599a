"""A driver of its own, as spark.driver.maxResultSize cannot change in a running session."""

import sys

import numpy as np
from pyspark.ml import PipelineModel
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from kmpp_spark import KMeans
from kmpp_spark.spark import partitions
from tests.conftest import SPARK_SETTINGS
from tests.data import BASE, frame_of, labels_of

settings = SPARK_SETTINGS | {"spark.driver.maxResultSize": "4m"}
spark = SparkSession.builder.config(map=settings).getOrCreate()
print(
    "ids", labels_of(PipelineModel.load(sys.argv[1]), spark.createDataFrame(BASE.tolist(), ["x"]))
)

rows = np.random.default_rng(0).standard_normal((200, 64))
copies = spark.range(0, 100, 1, 100).crossJoin(F.broadcast(frame_of(spark, rows)))
for params in ({}, {"localSearch": False, "initialCenters": rows, "maxIter": 1}):
    model = KMeans(k=200, **params).fit(copies)
    exact = np.array_equal(np.unique(model.clusterCenters(), axis=0), np.unique(rows, axis=0))
    print(f"exact {exact}, cost {model.summary.trainingCost}")
    # The second fit keeps all 100 partitions, as on a large cluster. Their sums are 10 MB.
    partitions.most_useful = lambda frame, slots: 100
    partitions.better_count = lambda *sizes: None
