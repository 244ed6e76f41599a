"""The params that the estimator and the model share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasFeaturesCol, HasPredictionCol, HasWeightCol
from pyspark.sql import DataFrame

from kmpp_spark.core.errors import ParamError, check_count, suggestion
from kmpp_spark.core.settings import OPTIONS, Option, Settings, param_name
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import Source

Self = TypeVar("Self", bound="KMeansParams")

_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    int: TypeConverters.toInt,
    float: TypeConverters.toFloat,
    str: TypeConverters.toString,
    bool: TypeConverters.toBoolean,
}


class ParamTypeError(ParamError, TypeError):
    """pyspark.ml raises TypeError for a wrong name or type, and callers may count on that."""


@dataclass(frozen=True)
class Declaration:
    """A param. Its getter and its setter are made from this."""

    doc: str
    converter: Callable[[Any], Any]
    default: Any = None
    # As in an `Option`.
    is_later: bool = False

    def convert(self, value: Any) -> Any:
        return self.converter(value.item() if isinstance(value, np.generic) else value)


def _of_option(option: Option) -> Declaration:
    choices = f" One of: {', '.join(option.choices)}." if option.choices else ""
    converter = _CONVERTERS[option.kind]
    return Declaration(option.help + choices, converter, option.default, option.is_later)


def _to_rows(value: Any) -> list[list[float]]:
    rows = np.array([row.toArray() if hasattr(row, "toArray") else row for row in value], float)
    if rows.ndim != 2 or rows.size == 0:
        raise TypeError("It must be a list of rows of one width.")
    return list(rows.tolist())


def _to_count(value: Any) -> int:
    return check_count("numNearest", TypeConverters.toInt(value))


# The fit's options, and those that only Python has.
PARAMS = {param_name(name): _of_option(option) for name, option in OPTIONS.items()} | {
    "featuresCols": Declaration(
        "Scalar numeric columns, in place of featuresCol.", TypeConverters.toListString
    ),
    "categoricalCols": Declaration(
        "Columns of any scalar type whose values are levels, beside the numeric features or alone.",
        TypeConverters.toListString,
        is_later=True,
    ),
    "initialCenters": Declaration(
        "k rows to start from, in place of seeding and search. Cluster ids follow their order.",
        _to_rows,
    ),
    "distanceCol": Declaration(
        "When set, transform adds each row's distance to its center under this name.",
        TypeConverters.toString,
    ),
    "nearestCol": Declaration(
        "When set, transform adds each row's nearest centers under this name, nearest first, as "
        "an array of structs of cluster and distance.",
        TypeConverters.toString,
        is_later=True,
    ),
    "numNearest": Declaration(
        "How many centers nearestCol holds, if the model has so many.",
        _to_count,
        3,
        is_later=True,
    ),
    "solver": Declaration(
        "MLlib's tuning hint: auto, row or block. It changes nothing, as there is one solver.",
        TypeConverters.toString,
        "auto",
    ),
    "maxBlockSizeInMB": Declaration(
        "MLlib's tuning hint. It changes nothing, as blocks are always about 8 MB.",
        TypeConverters.toFloat,
        0.0,
    ),
    "intermediateStorageLevel": Declaration(
        "The storage level of the blocks that a fit caches. With one that uses no disk, the fit "
        "also writes no files of rows.",
        TypeConverters.toString,
        "MEMORY_AND_DISK",
    ),
}


class KMeansParams(HasFeaturesCol, HasPredictionCol, HasWeightCol):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: declared.default for name, declared in PARAMS.items()})

    if TYPE_CHECKING:
        # The params, and their getters and setters, are added below.
        def __getattr__(self, name: str) -> Any: ...

    def setFeaturesCol(self: Self, value: str) -> Self:
        """Sets `featuresCol`, a vector or array column, in place of any `featuresCols`."""
        return self._set(featuresCol=value, featuresCols=None)

    def setFeaturesCols(self: Self, value: list[str]) -> Self:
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

    def _check_output_columns(self, dataset: DataFrame) -> None:
        fold = platform.name_key(dataset.sparkSession)
        used = set(map(fold, dataset.columns))
        for param in ("predictionCol", "distanceCol", "nearestCol"):
            if name := self.getOrDefault(param):
                if fold(name) in used:
                    raise ParamError(f"Column {name!r} already exists. Choose another `{param}`.")
                used.add(fold(name))


def add_param(owner: type[KMeansParams], name: str, declared: Declaration) -> None:
    def get(self: Params) -> Any:
        return self.getOrDefault(name)

    setattr(owner, name, Param(Params._dummy(), name, declared.doc, declared.convert))
    _add_method(owner, "get", name, get)


def add_setters(owner: type[KMeansParams], names: Iterable[str]) -> None:
    def setter(name: str) -> Callable[[Self, Any], Self]:
        return lambda self, value: self._set(**{name: value})

    for name in names:
        _add_method(owner, "set", name, setter(name))


def _add_method(owner: type, verb: str, name: str, method: Callable[..., Any]) -> None:
    """One that is written out stays."""
    method.__name__ = verb + name[0].upper() + name[1:]
    method.__qualname__ = f"{owner.__name__}.{method.__name__}"
    method.__doc__ = f"{verb.title()}s `{name}`. {getattr(owner, name).doc}"
    if not hasattr(owner, method.__name__):
        setattr(owner, method.__name__, method)


for _name, _declared in PARAMS.items():
    add_param(KMeansParams, _name, _declared)
# These bear on `transform`, so a model has their setters too.
add_setters(
    KMeansParams,
    ["predictionCol", "weightCol", "distanceCol", "nearestCol", "numNearest", "handleInvalid"],
)
