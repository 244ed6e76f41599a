"""What a fit reports."""

from functools import cached_property

from pyspark.ml import Transformer
from pyspark.sql import DataFrame

from kmpp_spark.core.fit import Fit
from kmpp_spark.spark.columns import literal_column
from kmpp_spark.spark.loading import Loaded


class KMeansSummary:
    """Every figure is that of the centers that the model holds."""

    def __init__(self, fit: Fit, rows: Loaded, model: Transformer, dataset: DataFrame) -> None:
        """For internal use. A fitted model has one as `summary`."""
        self._model = model
        self._dataset = dataset
        self._fit = fit
        self.featuresCol: str = model.getOrDefault("featuresCol")
        self.predictionCol: str = model.getOrDefault("predictionCol")
        #: The number of clusters found. It is below the param k if there are fewer distinct rows.
        self.k: int = len(fit.sizes)
        #: Rows in each cluster, whatever their weights.
        self.clusterSizes: list[int] = fit.sizes
        self.clusterCosts: list[float] = fit.cluster_costs
        self.trainingCost: float = fit.cost
        #: The cost before the first Lloyd step on all rows, and after each one.
        self.costHistory: list[float] = fit.cost_history
        self.numIter: int = fit.iterations
        self.converged: bool = fit.converged
        #: Trips over the rows on Spark, loading included.
        self.numPasses: int = rows.passes
        self.numSkipped: int = rows.skipped

    @cached_property
    def predictions(self) -> DataFrame:
        """The training data, transformed."""
        return self._model.transform(self._dataset)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column of `predictions`."""
        return self.predictions.select(literal_column(self.predictionCol))
