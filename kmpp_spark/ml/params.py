"""The params that the estimator and the model share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasFeaturesCol, HasPredictionCol, HasWeightCol
from pyspark.sql import DataFrame

from kmpp_spark.core.errors import ParamError, suggestion
from kmpp_spark.core.settings import OPTIONS, Settings, param_name
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import Source

T = TypeVar("T")
Self = TypeVar("Self", bound="KMeansParams")

_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    int: TypeConverters.toInt,
    float: TypeConverters.toFloat,
    str: TypeConverters.toString,
    bool: TypeConverters.toBoolean,
}


class ParamTypeError(ParamError, TypeError):
    """pyspark.ml raises TypeError for a wrong name or type, and callers may count on that."""


def _param(name: str, doc: str, convert: Callable[[Any], T]) -> Param[T]:
    return Param(Params._dummy(), name, doc, partial(_from_numpy_too, convert))


def _from_numpy_too(convert: Callable[[Any], T], value: Any) -> T:
    return convert(value.item() if isinstance(value, np.generic) else value)


def _option(name: str) -> Param[Any]:
    option = OPTIONS[name]
    choices = f" One of: {', '.join(option.choices)}." if option.choices else ""
    return _param(param_name(name), option.help + choices, _CONVERTERS[option.kind])


def _to_rows(value: Any) -> list[list[float]]:
    rows = np.array([row.toArray() if hasattr(row, "toArray") else row for row in value], float)
    if rows.ndim != 2 or rows.size == 0:
        raise TypeError("It must be a list of rows of one width.")
    return list(rows.tolist())


def getter(param: Param[T]) -> Callable[[Any], T]:
    def get(self: Params) -> T:
        value: T = self.getOrDefault(param.name)
        return value

    get.__doc__ = f"Gets `{param.name}`. {param.doc}"
    return get


def setter(param: Param[T]) -> Callable[[Self, T], Self]:
    def put(self: Self, value: T) -> Self:
        return self._set(**{param.name: value})

    put.__doc__ = f"Sets `{param.name}`. {param.doc}"
    return put


class KMeansParams(HasFeaturesCol, HasPredictionCol, HasWeightCol):
    k: Param[int] = _option("k")
    seed: Param[int] = _option("seed")
    initMode: Param[str] = _option("init_mode")
    initSteps: Param[int] = _option("init_steps")
    maxIter: Param[int] = _option("max_iter")
    tol: Param[float] = _option("tol")
    distanceMeasure: Param[str] = _option("distance_measure")
    objective: Param[str] = _option("objective")
    refinement: Param[str] = _option("refinement")
    epsilon: Param[float] = _option("epsilon")
    omega: Param[float] = _option("omega")
    standardize: Param[bool] = _option("standardize")
    handleInvalid: Param[str] = _option("handle_invalid")
    localSearch: Param[bool] = _option("local_search")
    searchEffort: Param[float] = _option("search_effort")
    sampleSize: Param[int] = _option("sample_size")
    restarts: Param[int] = _option("restarts")
    layoutIndependent: Param[bool] = _option("layout_independent")
    featuresCols = _param(
        "featuresCols",
        "Scalar numeric columns, in place of featuresCol.",
        TypeConverters.toListString,
    )
    initialCenters: Param[Any] = _param(
        "initialCenters",
        "k rows to start from, in place of seeding and search. Cluster ids follow their order.",
        _to_rows,
    )
    distanceCol = _param(
        "distanceCol",
        "When set, transform adds each row's distance to its center under this name.",
        TypeConverters.toString,
    )
    solver = _param(
        "solver",
        "MLlib's tuning hint: auto, row or block. It changes nothing, as there is one solver.",
        TypeConverters.toString,
    )
    maxBlockSizeInMB = _param(
        "maxBlockSizeInMB",
        "MLlib's tuning hint. It changes nothing, as blocks are always about 8 MB.",
        TypeConverters.toFloat,
    )
    intermediateStorageLevel = _param(
        "intermediateStorageLevel",
        "The storage level of the blocks that a fit caches.",
        TypeConverters.toString,
    )

    getK = getter(k)
    getSeed = getter(seed)
    getInitMode = getter(initMode)
    getInitSteps = getter(initSteps)
    getMaxIter = getter(maxIter)
    getTol = getter(tol)
    getDistanceMeasure = getter(distanceMeasure)
    getObjective = getter(objective)
    getRefinement = getter(refinement)
    getEpsilon = getter(epsilon)
    getOmega = getter(omega)
    getStandardize = getter(standardize)
    getHandleInvalid = getter(handleInvalid)
    getLocalSearch = getter(localSearch)
    getSearchEffort = getter(searchEffort)
    getSampleSize = getter(sampleSize)
    getRestarts = getter(restarts)
    getLayoutIndependent = getter(layoutIndependent)
    getFeaturesCols = getter(featuresCols)
    getInitialCenters = getter(initialCenters)
    getDistanceCol = getter(distanceCol)
    getSolver = getter(solver)
    getMaxBlockSizeInMB = getter(maxBlockSizeInMB)
    getIntermediateStorageLevel = getter(intermediateStorageLevel)

    setPredictionCol = setter(HasPredictionCol.predictionCol)
    setWeightCol = setter(HasWeightCol.weightCol)
    setDistanceCol = setter(distanceCol)
    setHandleInvalid = setter(handleInvalid)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(
            **{param_name(name): option.default for name, option in OPTIONS.items()},
            featuresCols=None,
            initialCenters=None,
            distanceCol=None,
            solver="auto",
            maxBlockSizeInMB=0.0,
            intermediateStorageLevel="MEMORY_AND_DISK",
        )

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
        scalars = self.getFeaturesCols()
        if scalars is not None:
            if self.isSet(self.featuresCol) and self.getFeaturesCol() != "features":
                raise ParamError("Set `featuresCol` or `featuresCols`, not both.")
            if not scalars or len(set(scalars)) < len(scalars):
                raise ParamError("`featuresCols` must name at least one column, and each once.")
        weight = self.getWeightCol() if self.isSet(self.weightCol) else None
        return Source(scalars or (), self.getFeaturesCol(), weight or None)

    def _check_output_columns(self, dataset: DataFrame) -> None:
        exact = platform.setting(dataset.sparkSession, "spark.sql.caseSensitive", "false")
        fold: Callable[[str], str] = str if exact.lower() == "true" else str.lower
        used = set(map(fold, dataset.columns))
        for param in ("predictionCol", "distanceCol"):
            if name := self.getOrDefault(param):
                if fold(name) in used:
                    raise ParamError(f"Column {name!r} already exists. Choose another `{param}`.")
                used.add(fold(name))
