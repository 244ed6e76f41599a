"""What a fit reports."""

from copy import copy, deepcopy
from functools import cached_property
from typing import Any

from pyspark.ml import Transformer
from pyspark.sql import DataFrame

from kmpp_spark.core.errors import KmppWarning
from kmpp_spark.report import facts
from kmpp_spark.report.cautions import Fitted, warnings_of
from kmpp_spark.report.drift import Drift
from kmpp_spark.spark.columns import literal_column
from kmpp_spark.spark.loading import Loaded


class KMeansSummary:
    """Every figure is that of the centers that the model holds, on the rows of its fit.

    After an update they are of the new rows, in the clusters that its last pass gave them.
    """

    def __init__(
        self, fitted: Fitted, rows: Loaded, model: Transformer, dataset: DataFrame
    ) -> None:
        """For internal use. A fitted model has one as `summary`."""
        self._model = model
        self._dataset: DataFrame | None = dataset
        self._fitted, fit = fitted, fitted.fit
        self.featuresCol: str = model.getOrDefault("featuresCol")
        self.predictionCol: str = model.getOrDefault("predictionCol")
        #: The number of clusters found. It is below the param k if there are fewer distinct rows.
        self.k: int = len(fit.sizes)
        #: Rows in each cluster, whatever their weights.
        self.clusterSizes: list[int] = fit.sizes
        self.clusterCosts: list[float] = fit.cluster_costs
        self.trainingCost: float = fit.cost
        #: With `trim`, the cost without the trimmed rows, which is what the fit has lowered.
        self.trimmedCost: float | None = fit.trimmed_cost
        #: The cost before the first Lloyd step on all rows, and after each one. With `trim`, the
        #: trimmed cost.
        self.costHistory: list[float] = fit.cost_history
        self.numIter: int = fit.iterations
        self.converged: bool = fit.converged
        #: Trips over the rows on Spark, loading included.
        self.numPasses: int = rows.passes
        self.numSkipped: int = rows.skipped
        self._kernels = frozenset(rows.data.kernels)
        #: Those that measured the distances, on the driver and the executors, such as ["avx2"].
        self.kernels: list[str] = sorted({kernel.name for kernel in self._kernels})
        #: Those that the fit issued, and then advice. A report's also has those about the rows.
        self.warnings: list[KmppWarning] = warnings_of(fitted, None)
        update = fitted.update
        #: After an update: how its rows compare with the earlier ones, if the model knew those.
        self.drift: Drift | None = fitted.drift
        #: After an update: how far each center has moved.
        self.moved: list[float] | None = update.moves.tolist() if update else None
        #: The clusters that an update has moved elsewhere. Their ids now mean something else.
        self.relocated: list[int] = update.relocated if update else []

    def __getstate__(self) -> dict[str, Any]:
        """A DataFrame cannot leave its session, so only the figures are pickled."""
        figures = {name: value for name, value in vars(self).items() if name != "predictions"}
        return figures | {"_dataset": None}

    def __deepcopy__(self, memo: Any) -> "KMeansSummary":
        copied = copy(self)
        vars(copied).update(deepcopy(vars(copied), memo), _dataset=self._dataset)
        return copied

    @property
    def sizeLimits(self) -> dict[str, Any] | None:
        """Any limits on sizes, whether they are `met`, and the `cost_without_limits`."""
        balance = self._fitted.fit.balance
        return facts.of_limits(balance) if balance else None

    @cached_property
    def predictions(self) -> DataFrame:
        """The training data, transformed."""
        if self._dataset is None:
            raise RuntimeError("A pickled summary has no training data. Use model.transform(df).")
        return self._model.transform(self._dataset)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column of `predictions`."""
        return self.predictions.select(literal_column(self.predictionCol))
