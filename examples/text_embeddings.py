"""Clusters text embeddings by cosine distance.

    python examples/text_embeddings.py

The embeddings here are TF-IDF reduced by SVD, so that nothing is downloaded. Those of a neural
model go into the same array column.
"""

from pyspark.sql import SparkSession
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer

from kmpp_spark import KMeans

TICKETS = [
    "My card was charged twice for one invoice",
    "Please refund the invoice that was charged by mistake",
    "The refund has not reached my card",
    "Why was my card charged before the invoice came?",
    "I cannot log in after the password reset",
    "The password reset link for my account has expired",
    "My account is locked and I cannot log in",
    "Log in fails although the password is right",
    "The parcel has not been delivered and tracking is stuck",
    "Tracking says delivered but the courier never came",
    "The courier left my parcel at the wrong address",
    "Can the parcel be delivered to another address?",
]


def main(spark: SparkSession) -> list[list[str]]:
    words = TfidfVectorizer(stop_words="english").fit_transform(TICKETS)
    embeddings = TruncatedSVD(4, random_state=0).fit_transform(words).tolist()
    rows = list(zip(TICKETS, embeddings, strict=True))
    frame = spark.createDataFrame(rows, "ticket string, embedding array<float>")

    estimator = KMeans(
        k=3, featuresCol="embedding", distanceMeasure="cosine", distanceCol="distance"
    )
    labelled = estimator.fit(frame).transform(frame).orderBy("distance").collect()

    topics = [[row.ticket for row in labelled if row.prediction == topic] for topic in range(3)]
    for number, tickets in enumerate(topics):
        print(f"Topic {number}, most typical first:", *tickets, sep="\n  ")
    return topics


if __name__ == "__main__":
    main(SparkSession.builder.getOrCreate())
