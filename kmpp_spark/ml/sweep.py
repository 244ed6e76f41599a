"""What `KMeans.sweep` returns."""

from typing import Any

from pyspark.sql import DataFrame

from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.report.document import Report


class KMeansSweep:
    """A model and its scores for each k, and a recommendation."""

    def __init__(self, result: Sweep, models: dict[int, KMeansModel]) -> None:
        """For internal use."""
        self._result = result
        #: The k with the highest Calinski–Harabasz score. See `natural` before you trust it.
        self.recommendedK: int = result.recommended_k
        #: Whether that k stands out from noise, and lies inside the range.
        self.natural: bool = result.natural
        #: With `stability`, the largest k at which that is 0.8 or more, if there is one.
        self.stableK: int | None = result.stable_k
        #: The recommendation in a sentence or two.
        self.reason: str = result.reason
        #: By k. Values above the number of distinct rows are left out.
        self.models: dict[int, KMeansModel] = models
        self.model: KMeansModel = models[result.recommended_k]
        #: A dict for each k: k, cost, silhouette, calinski_harabasz, davies_bouldin, separation,
        #: and stability if that was asked for.
        self.scores: list[dict[str, Any]] = result.table
        #: The size of the sample on which the silhouette was measured.
        self.silhouetteRows: int = result.silhouette_rows

    def __repr__(self) -> str:
        return f"KMeansSweep: recommendedK={self.recommendedK}. {self.reason}"

    def report(self, dataset: DataFrame) -> Report:
        """The report of `model`, after the curves by which its k was chosen."""
        return self.model._report(dataset, self._result)
