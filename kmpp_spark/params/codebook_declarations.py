"""The params of the estimators that fit codebooks: some of those of `KMeans`, and their own."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from kmpp_spark.params.declarations import DECLARED, KINDS, Declaration, Kind


def _to_counts(value: Any) -> list[int]:
    if isinstance(value, str | set | dict) or not isinstance(value, Collection) or not len(value):
        raise TypeError(f"It must be a list with a number for each level, not {value!r}.")
    return list(map(KINDS[int].converter, value))


def _by_level(doc: str, default: list[int]) -> Declaration:
    return Declaration(doc, Kind("Sequence[int]", "list[int]", _to_counts), default)


def _reworded(name: str, doc: str) -> dict[str, Declaration]:
    return {name: replace(DECLARED[name], doc=doc)}


_OF_KMEANS = (
    *("featuresCol", "featuresCols", "weightCol", "standardize", "handleInvalid"),
    *("seed", "maxIter", "tol", "localSearch", "searchEffort", "sampleSize", "restarts"),
    *("minClusterSize", "maxClusterSize", "maxImbalance"),
    *("layoutIndependent", "intermediateStorageLevel"),
)
SHARED = {
    **{name: DECLARED[name] for name in _OF_KMEANS},
    **_reworded("distanceMeasure", "One of euclidean and cosine, for which rows get unit length."),
    **_reworded(
        "distanceCol",
        "When set, transform adds each row's distance from the point of its codes under this name.",
    ),
    "codesCol": Declaration("The array that transform adds and decode reads.", KINDS[str], "codes"),
    "decodedCol": Declaration("The array that decode adds.", KINDS[str], "decoded"),
}
# By the estimator's name. These may also be given by position.
OWN: Mapping[str, Mapping[str, Declaration]] = {
    "ProductQuantizer": {
        "numSubspaces": Declaration(
            "Into how many equal slices a row is cut. Each has a codebook.", KINDS[int]
        ),
        "k": Declaration("The number of centers in each codebook.", KINDS[int], 256),
    },
    "ResidualKMeans": {
        "k": _by_level("The number of centers of each level.", [256, 256, 256]),
        "uniqueCodes": Declaration(
            "Has transform add a last code, which counts from 0 among the rows whose other codes "
            "are equal. That takes a shuffle.",
            KINDS[bool],
            False,
        ),
    },
    "HierarchicalKMeans": {
        "k": _by_level(
            "For each level, into how many clusters each one above it is split.", [20, 20]
        ),
    },
}
# These bear on `transform` or `decode`, so a model has their setters too.
FOR_MODELS = ("weightCol", "handleInvalid", "distanceCol", "codesCol", "decodedCol", "uniqueCodes")
SHARED_MODEL_SETTERS = [name for name in SHARED if name in FOR_MODELS]
# Those of the features are written out, as each unsets the other.
SHARED_ESTIMATOR_SETTERS = [
    name for name in SHARED if name not in (*FOR_MODELS, "featuresCol", "featuresCols")
]


def declared_for(estimator: str) -> dict[str, Declaration]:
    return {**OWN[estimator], **SHARED}
