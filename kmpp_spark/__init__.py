"""k-means for Spark: exact k-means++ seeding, a local search, and Lloyd steps over a DataFrame.

The names below and the command line are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kmpp_spark.arrow.local_model import LocalModel
    from kmpp_spark.core.errors import (
        DataError,
        FewerClustersWarning,
        KmppError,
        ModelError,
        ParamError,
        SizeLimitWarning,
    )
    from kmpp_spark.ml.estimator import KMeans
    from kmpp_spark.ml.model import KMeansModel
    from kmpp_spark.ml.summary import KMeansSummary
    from kmpp_spark.ml.sweep import KMeansSweep

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "FewerClustersWarning",
    "KMeans",
    "KMeansModel",
    "KMeansSummary",
    "KMeansSweep",
    "KmppError",
    "LocalModel",
    "ModelError",
    "ParamError",
    "SizeLimitWarning",
]

_HOMES = {
    "KMeans": "ml.estimator",
    "KMeansModel": "ml.model",
    "KMeansSummary": "ml.summary",
    "KMeansSweep": "ml.sweep",
    "LocalModel": "arrow.local_model",
}


def __getattr__(name: str) -> Any:
    # On first use, so that executors and services that only score never import pyspark.ml.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'core.errors')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
