"""Reduces a photo to a few colours, and draws it before and after.

    python examples/photo_colours.py OUTPUT.jpg [PHOTO]

The default photo ships with scikit-learn. It is by danielbuechele on Flickr, under CC BY 2.0.
"""

import sys

import numpy as np
import pandas as pd
from PIL import Image
from pyspark.sql import SparkSession
from sklearn.datasets import load_sample_image

from kmpp_spark import KMeans

COLOURS = 12
CHANNELS = ["red", "green", "blue"]


def main(spark: SparkSession, output: str, photo: str | None = None) -> None:
    image = (
        np.asarray(Image.open(photo).convert("RGB")) if photo else load_sample_image("china.jpg")
    )
    # A colour that many pixels share is one row, with their number as its weight.
    colours, of_pixel, counts = np.unique(
        image.reshape(-1, 3), axis=0, return_inverse=True, return_counts=True
    )
    table = pd.DataFrame(colours.astype(int), columns=CHANNELS).assign(pixels=counts)
    frame = spark.createDataFrame(table.reset_index())

    model = KMeans(k=COLOURS, featuresCols=CHANNELS, weightCol="pixels").fit(frame)

    labels = model.transform(frame).select("index", "prediction").toPandas().sort_values("index")
    palette = np.round(model.clusterCenters()).astype(np.uint8)
    reduced = palette[labels["prediction"].to_numpy()[of_pixel]].reshape(image.shape)
    Image.fromarray(np.hstack([image, reduced])).save(output)
    print(f"{len(colours):,} colours became {COLOURS}. See {output}")


if __name__ == "__main__":
    main(SparkSession.builder.getOrCreate(), *sys.argv[1:])
