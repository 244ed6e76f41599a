"""To and from MLlib's own k-means classes, and from plain centers."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyspark.ml import clustering as mllib
from pyspark.ml.param import Params
from pyspark.sql import SparkSession

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.limits import check_model
from kmpp_spark.core.validation import Faults, Rules
from kmpp_spark.ml.params import KMeansParams
from kmpp_spark.params.declarations import PARAMS
from kmpp_spark.spark import platform


def params_of(stage: Params) -> dict[str, Any]:
    """The params that were set on an MLlib estimator or model. We have each of them."""
    return {param.name: stage.getOrDefault(param) for param in stage.params if stage.isSet(param)}


def clustering_of(model: mllib.KMeansModel) -> Clustering:
    if not isinstance(model, mllib.KMeansModel):
        raise ParamError(f"fromMLlib takes MLlib's KMeansModel, not a {type(model).__name__}.")
    centers = np.array(model.clusterCenters(), np.float64)
    space = Space(centers.shape[1], measure=model.getDistanceMeasure())
    return Clustering(space, space.project(centers))


def clustering_of_centers(given: Any, params: KMeansParams) -> Clustering:
    try:
        centers = np.array(PARAMS["initialCenters"].convert(given))
    except (TypeError, ValueError):
        raise ParamError("fromCenters takes a row of numbers for each cluster.") from None
    (k, width), settings, source, faults = (
        centers.shape,
        params._settings(),
        params._source(),
        Faults(),
    )
    if Rules("error", settings.spherical).bad_rows(centers, ["The array of centers"], faults).any():
        raise ParamError(f"{faults.describe()}.")
    if params.isSet("k") and settings.k != k:
        raise ParamError(f"There are {k} centers, but `k` is {settings.k}.")
    if source.scalars and len(source.scalars) != width:
        raise ParamError(
            f"The centers have width {width}, but `featuresCols` names {len(source.scalars)}."
        )
    learned = {
        "`standardize`": settings.standardize,
        "`handleInvalid=mean`": settings.handle_invalid == "mean",
        "`categoricalCols`": bool(source.categories),
        "`trim`": settings.trim > 0,
    }
    for name in [name for name, is_set in learned.items() if is_set] + settings.size_options:
        raise ParamError(f"{name} needs a fit on rows. Give the centers as `initialCenters`.")
    check_model(k, width)
    space = Space(width, measure=settings.distance_measure, objective=settings.objective)
    space = replace(space, preparation=params._values().preparation())
    return Clustering(space, space.embed(centers))


def to_mllib(clustering: Clustering, params: Params) -> mllib.KMeansModel:
    if clustering.space.categories:
        raise ParamError("MLlib's model has no levels, so it cannot score `categoricalCols`.")
    if clustering.space.scales is not None:
        raise ParamError(
            "MLlib's model cannot scale rows, so one fitted with `standardize` has no equal there."
        )
    if clustering.space.preparation:
        raise ParamError(
            "MLlib's model cannot prepare rows, so one fitted with `logCols` or `featureWeights` "
            "has no equal there."
        )
    if clustering.prices is not None:
        raise ParamError(
            "MLlib's model has no prices, so it would break this one's limits on sizes "
            "(`minClusterSize`, `maxClusterSize` or `maxImbalance`)."
        )
    measure = clustering.space.measure
    if measure not in ("euclidean", "cosine"):
        raise ParamError(f"MLlib's model cannot measure {measure} distance.")
    spark = SparkSession.active()
    if not platform.has_jvm(spark):
        raise ParamError("toMLlib needs the JVM, which a Spark Connect session does not offer.")
    # Imported here, as the package for Spark Connect alone does not have them.
    from pyspark.mllib.common import _py2java
    from pyspark.mllib.linalg import DenseVector

    java = platform.jvm(spark).org.apache.spark
    vectors = spark.sparkContext._gateway.new_array(  # type: ignore[union-attr]
        java.mllib.linalg.Vector, len(clustering.centers)
    )
    for number, center in enumerate(clustering.centers):
        vectors[number] = _py2java(spark.sparkContext, DenseVector(center))
    inner = java.mllib.clustering.KMeansModel(vectors, measure, 0.0, 0)
    model = mllib.KMeansModel(java.ml.clustering.KMeansModel(params.uid, inner))
    shared = {
        name: value
        for name, value in params_of(params).items()
        if model.hasParam(name) and name not in ("k", "initMode")
    }
    # MLlib refuses k = 1 as a param, though a model with one center works.
    model._set(**shared, k=max(2, len(clustering.centers)))
    model._transfer_params_to_java()
    return model
