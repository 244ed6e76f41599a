"""What `KMeans.sweep` returns."""

from dataclasses import asdict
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
        #: The recommendation in a sentence or two.
        self.reason: str = result.reason
        #: By k. Values above the number of distinct rows are left out.
        self.models: dict[int, KMeansModel] = models
        self.model: KMeansModel = models[result.recommended_k]
        #: A dict for each k: k, cost, silhouette, calinski_harabasz, davies_bouldin, separation.
        self.scores: list[dict[str, Any]] = [asdict(score) for score in result.scores]
        #: The size of the sample on which the silhouette was measured.
        self.silhouetteRows: int = result.silhouette_rows

    def __repr__(self) -> str:
        return f"KMeansSweep: recommendedK={self.recommendedK}. {self.reason}"

    def report(self, dataset: DataFrame) -> Report:
        """The report of `model`, after the curves by which its k was chosen."""
        return self.model._report(dataset, self._result)
