"""k-means for Spark: exact k-means++ seeding, a local search, and Lloyd steps over a DataFrame.

The names below and the command line are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kmpp_spark.core.errors import (
    AdviceWarning,
    DataError,
    DriftWarning,
    FewerClustersWarning,
    KmppError,
    KmppWarning,
    MemoryWarning,
    ModelError,
    ParamError,
    PreviousModelWarning,
    RepeatedBatchWarning,
    SizeLimitWarning,
    UnseenLevelWarning,
    UnusedParamWarning,
)

_HOMES = {
    "Drift": "report.drift",
    "Event": "progress",
    "GroupedKMeans": "ml.grouped",
    "GroupedKMeansModel": "ml.grouped",
    "HierarchicalKMeans": "ml.codebook_estimators",
    "HierarchicalKMeansModel": "ml.codebook_models",
    "KMeans": "ml.estimator",
    "KMeansModel": "ml.model",
    "KMeansSummary": "ml.summary",
    "KMeansSweep": "ml.sweep",
    "LocalKMeans": "local.estimator",
    "LocalModel": "local.model",
    "ProductQuantizer": "ml.codebook_estimators",
    "ProductQuantizerModel": "ml.codebook_models",
    "Report": "report.document",
    "ResidualKMeans": "ml.codebook_estimators",
    "ResidualKMeansModel": "ml.codebook_models",
}

if TYPE_CHECKING:
    from kmpp_spark.local.estimator import LocalKMeans
    from kmpp_spark.local.model import LocalModel
    from kmpp_spark.ml.codebook_estimators import (
        HierarchicalKMeans,
        ProductQuantizer,
        ResidualKMeans,
    )
    from kmpp_spark.ml.codebook_models import (
        HierarchicalKMeansModel,
        ProductQuantizerModel,
        ResidualKMeansModel,
    )
    from kmpp_spark.ml.estimator import KMeans
    from kmpp_spark.ml.grouped import GroupedKMeans, GroupedKMeansModel
    from kmpp_spark.ml.model import KMeansModel
    from kmpp_spark.ml.summary import KMeansSummary
    from kmpp_spark.ml.sweep import KMeansSweep
    from kmpp_spark.progress import Event
    from kmpp_spark.report.document import Report
    from kmpp_spark.report.drift import Drift
else:
    # Hidden from type checkers, which would then pass any misspelt name.
    def __getattr__(name: str) -> Any:
        # On first use, so that executors and services that only score never import pyspark.ml.
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


__version__ = "0.1.0"
__all__ = [
    "AdviceWarning",
    "DataError",
    "Drift",
    "DriftWarning",
    "Event",
    "FewerClustersWarning",
    "GroupedKMeans",
    "GroupedKMeansModel",
    "HierarchicalKMeans",
    "HierarchicalKMeansModel",
    "KMeans",
    "KMeansModel",
    "KMeansSummary",
    "KMeansSweep",
    "KmppError",
    "KmppWarning",
    "LocalKMeans",
    "LocalModel",
    "MemoryWarning",
    "ModelError",
    "ParamError",
    "PreviousModelWarning",
    "ProductQuantizer",
    "ProductQuantizerModel",
    "RepeatedBatchWarning",
    "Report",
    "ResidualKMeans",
    "ResidualKMeansModel",
    "SizeLimitWarning",
    "UnseenLevelWarning",
    "UnusedParamWarning",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
