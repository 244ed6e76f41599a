"""How the estimator and the model set their params, and what follows from them."""

from typing import Any, TypeVar

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from kmpp_spark.core.errors import ParamError, suggestion
from kmpp_spark.core.settings import OPTIONS, Settings, param_name
from kmpp_spark.ml.accessors import SharedAccessors
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import Source, has_column

Self = TypeVar("Self", bound="KMeansParams")
_STORAGE_LEVELS = {
    **{
        name: level for name, level in vars(StorageLevel).items() if isinstance(level, StorageLevel)
    },
    # The JVM's names. Python's levels of the same name are the serialized ones already.
    "MEMORY_ONLY_SER": StorageLevel.MEMORY_ONLY,
    "MEMORY_ONLY_SER_2": StorageLevel.MEMORY_ONLY_2,
    "MEMORY_AND_DISK_SER": StorageLevel.MEMORY_AND_DISK,
    "MEMORY_AND_DISK_SER_2": StorageLevel.MEMORY_AND_DISK_2,
    # Serialized blocks would be copied once more in each pass.
    "MEMORY_AND_DISK": StorageLevel.MEMORY_AND_DISK_DESER,
}


class ParamTypeError(ParamError, TypeError):
    """pyspark.ml raises TypeError for a wrong name or type, and callers may count on that."""


class KMeansParams(SharedAccessors):
    def setFeaturesCol(self: Self, value: str | None) -> Self:
        """Sets `featuresCol`, a vector or array column, in place of any `featuresCols`."""
        return self._set(featuresCol=value, featuresCols=None)

    def setFeaturesCols(self: Self, value: list[str] | tuple[str, ...] | None) -> Self:
        """Sets `featuresCols`, scalar numeric columns, in place of any `featuresCol`."""
        return self._set(featuresCols=value, featuresCol=None)

    def _set(self: Self, **values: Any) -> Self:
        """As in pyspark.ml, but None unsets a param and a fault is also a ValueError."""
        for name, value in values.items():
            if not self.hasParam(name):
                hint = suggestion(name, (param.name for param in self.params))
                raise ParamTypeError(f"There is no param {name!r}.{hint}")
            param = self.getParam(name)
            try:
                self.clear(param) if value is None else self.set(param, value)
            except (TypeError, ValueError) as error:
                raise ParamTypeError(f"`{name}` has an invalid value. {error}") from None
        return self

    def _settings(self) -> Settings:
        return Settings(**{name: self.getOrDefault(param_name(name)) for name in OPTIONS})

    def _source(self) -> Source:
        scalars, categories = self.getFeaturesCols(), self.getCategoricalCols() or []
        weight = (self.getWeightCol() if self.isSet(self.weightCol) else None) or None
        if len(set(categories)) < len(categories):
            raise ParamError("`categoricalCols` names a column more than once.")
        if scalars is None:
            return Source((), self.getFeaturesCol(), weight, categories)
        if self.isSet(self.featuresCol) and self.getFeaturesCol() != "features":
            raise ParamError("Set `featuresCol` or `featuresCols`, not both.")
        if not (scalars or categories) or len(set(scalars)) < len(scalars):
            raise ParamError("`featuresCols` must name at least one column, and each once.")
        return Source([one for one in scalars if one not in categories], None, weight, categories)

    def _storage(self) -> StorageLevel:
        name = self.getIntermediateStorageLevel()
        if name == "NONE" or name not in _STORAGE_LEVELS:
            raise ParamError(
                f"`intermediateStorageLevel` must name a storage level that stores, not {name!r}."
            )
        return _STORAGE_LEVELS[name]

    def _lacks_numbers_in(self, dataset: DataFrame) -> bool:
        """Whether none are named, and the rows have no `features`."""
        is_named = self.getFeaturesCols() is not None or self.isSet(self.featuresCol)
        return not is_named and not has_column(dataset, self.getFeaturesCol())

    def _check_output_columns(self, dataset: DataFrame) -> None:
        fold = platform.name_key(dataset.sparkSession)
        used = set(map(fold, dataset.columns))
        for param in ("predictionCol", "distanceCol", "nearestCol", "anomalyCol"):
            if name := self.getOrDefault(param):
                if fold(name) in used:
                    raise ParamError(f"Column {name!r} already exists. Choose another `{param}`.")
                used.add(fold(name))


def check_frame(dataset: object, method: str) -> None:
    # A pandas frame may have a column of that name.
    if hasattr(getattr(dataset, "sparkSession", None), "createDataFrame"):
        return
    kind = type(dataset)
    is_on_spark = kind.__module__.startswith("pyspark.pandas")
    library = "pandas-on-Spark" if is_on_spark else kind.__module__.partition(".")[0]
    name = kind.__name__ if library == "builtins" else f"{library} {kind.__name__}"
    remedy = ".to_spark()" if is_on_spark else "spark.createDataFrame(...)"
    raise ParamError(f"{method} takes a Spark DataFrame, not a {name}. Make one with {remedy}.")
