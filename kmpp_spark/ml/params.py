"""How the estimator and the model set their params, and what follows from them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from pyspark import StorageLevel
from pyspark.ml.param.shared import HasFeaturesCol, HasWeightCol
from pyspark.sql import DataFrame

from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.validation import Rules
from kmpp_spark.ml.accessors import SharedAccessors
from kmpp_spark.params.declarations import DECLARED, SCORES, Declaration, converted
from kmpp_spark.params.values import ParamValues
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import has_column

Self = TypeVar("Self", bound="OwnParams")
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


class OwnParams(HasFeaturesCol, HasWeightCol):
    """What all estimators and models of the package share."""

    _declared: ClassVar[Mapping[str, Declaration]] = DECLARED

    def setFeaturesCol(self: Self, value: str | None) -> Self:
        """Sets `featuresCol`, a vector or array column, in place of any `featuresCols`."""
        return self._set(featuresCol=value, featuresCols=None)

    def setFeaturesCols(self: Self, value: list[str] | tuple[str, ...] | None) -> Self:
        """Sets `featuresCols`, scalar numeric columns, in place of any `featuresCol`."""
        return self._set(featuresCols=value, featuresCol=None)

    def _set(self: Self, **values: Any) -> Self:
        """As in pyspark.ml, but None unsets a param and a fault is also a ValueError."""
        for name, given in values.items():
            known = self._declared
            if not self.hasParam(name):
                known = {one: known[one] for one in known if self.hasParam(one)}
            value, param = converted(name, given, known), self.getParam(name)
            self.clear(param) if value is None else self.set(param, value)
        return self

    def _values(self) -> ParamValues:
        maps = self._paramMap, self._defaultParamMap
        return ParamValues(*({param.name: value for param, value in one.items()} for one in maps))

    def _source(self) -> Source:
        return self._values().source()

    def _storage(self) -> StorageLevel:
        name = self._values()["intermediateStorageLevel"]
        if name == "NONE" or name not in _STORAGE_LEVELS:
            raise ParamError(
                f"`intermediateStorageLevel` must name a storage level that stores, not {name!r}."
            )
        return _STORAGE_LEVELS[name]

    def _source_in(self, dataset: DataFrame) -> Source:
        source = self._source()
        weighted = source.weight is not None and has_column(dataset, source.weight)
        return source if weighted else replace(source, weight=None)

    def _source_to_label(self, dataset: DataFrame, rules: Rules) -> Source:
        """Weights matter only so that a row that a fit skipped for its weight gets no label."""
        return self._source_in(dataset) if rules.skips else replace(self._source(), weight=None)

    def _check_free(self, dataset: DataFrame, params: Iterable[str]) -> None:
        """That the columns which these params name can be added."""
        fold = platform.name_key(dataset.sparkSession)
        used = set(map(fold, dataset.columns))
        for param in params:
            if name := self.getOrDefault(param):
                if fold(name) in used:
                    raise ParamError(f"Column {name!r} already exists. Choose another `{param}`.")
                used.add(fold(name))


class KMeansParams(OwnParams, SharedAccessors):
    def _settings(self) -> Settings:
        return self._values().settings()

    def _lacks_numbers_in(self, dataset: DataFrame) -> bool:
        """Whether none are named, and the rows have no `features`."""
        return not self._values().names_numbers and not has_column(dataset, self.getFeaturesCol())

    def _check_output_columns(self, dataset: DataFrame) -> None:
        if self.getAnomalyCol() and self.hasParam("groupCols"):
            raise ParamError("A model with groups has no `anomalyCol`. Use `distanceCol`.")
        if self.getResidualCol() and self.hasParam("groupCols"):
            raise ParamError("A model with groups has no `residualCol`. Join its centers().")
        self._check_free(dataset, SCORES.values())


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
