"""A user's program, for a Python that has only the Connect client. It prints what it found."""

import json
import sys
import warnings
from importlib.util import find_spec

from pyspark.sql import SparkSession

from kmpp_spark import HierarchicalKMeans, KMeans, KMeansModel

assert find_spec("py4j") is None
url, folder = sys.argv[1:]
spark = SparkSession.builder.remote(url).getOrCreate()
# As in Dataproc, whose session is of a class of its own.
spark.__class__ = type("HostedSession", (type(spark),), {"__module__": "a.vendor"})

rows = spark.range(0, 6000, 1, 3).selectExpr("id % 3 * 100 + id % 2 AS x", "id % 2 AS y", "id")
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    fitted = KMeans(k=3, featuresCols=["x", "y"], sampleSize=300).fit(rows)
    tree = HierarchicalKMeans([3, 2], featuresCols=["x", "y"]).fit(rows)
fitted.save(folder)
model = KMeansModel.load(folder)
found = {
    "centers": sorted(center.round(9).tolist() for center in model.clusterCenters()),
    "sizes": [row[1] for row in model.transform(rows).groupBy("prediction").count().collect()],
    "described": model.describe(rows).count(),
    "leaves": tree.transform(rows).select("codes").distinct().count(),
    "originals": model.duplicates(rows, "id", 0.5).where("id = duplicate_of").count(),
    "passes": fitted.summary.numPasses,
    "warnings": [type(one).__name__ for one in fitted.summary.warnings],
}
print(json.dumps(found))
