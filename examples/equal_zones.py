"""Divides the airports of the contiguous United States into zones of equal size, and draws them.

    pip install airportsdata
    python examples/equal_zones.py OUTPUT.png

The airports are from Mike Borsetti's airportsdata, under the MIT licence.
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pyspark.sql import SparkSession

from kmpp_spark import KMeans

ZONES = 12


def airports() -> pd.DataFrame:
    import airportsdata

    table = pd.DataFrame(airportsdata.load().values())
    table = table.query("country == 'US' and 24 < lat < 50 and -125 < lon < -66")
    # A degree of longitude is shorter than one of latitude, by the cosine of the latitude.
    return pd.DataFrame({"east": table["lon"] * np.cos(np.radians(38)), "north": table["lat"]})


def main(spark: SparkSession, output: str) -> list[int]:
    points = airports()
    frame = spark.createDataFrame(points)

    free = KMeans(k=ZONES, featuresCols=["east", "north"])
    equal = free.copy().setParams(maxImbalance=1, minClusterSize=len(points) // ZONES)

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    titles = ("No limits", "Equal sizes")
    for axes, estimator, title in zip(figure.subplots(1, 2), (free, equal), titles, strict=True):
        model = estimator.fit(frame)
        zoned, sizes = model.transform(frame).toPandas(), model.summary.clusterSizes
        axes.scatter(zoned["east"], zoned["north"], 3, zoned["prediction"], cmap="Paired", lw=0)
        for center, size in zip(model.clusterCenters(), sizes, strict=True):
            axes.text(*center, f"{size:,}", ha="center", va="center", weight="bold")
        axes.set(title=title, aspect="equal")
        axes.set_axis_off()
    figure.savefig(output)
    extra = model.summary.trainingCost / model.summary.sizeLimits["cost_without_limits"] - 1
    print(f"Equal zones cost {extra:.1%} more. See {output}")
    return sizes


if __name__ == "__main__":
    main(SparkSession.builder.getOrCreate(), sys.argv[1])
