"""Each param, declared once: its meaning, its type and its default."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from kmpp_spark.core.errors import ParamError, check_count, suggestion
from kmpp_spark.core.settings import OPTIONS, Option, param_name


@dataclass(frozen=True)
class Kind:
    """A param's type: as it may be given, as it comes back, and what turns one into the other."""

    takes: str
    gives: str
    converter: Callable[[Any], Any]


@dataclass(frozen=True)
class Declaration:
    """A param. Its keyword, its getter, its setter and their types are made from this."""

    doc: str
    kind: Kind
    default: Any = None
    # As in an `Option`.
    is_later: bool = False

    def convert(self, value: Any) -> Any:
        return self.kind.converter(value.item() if isinstance(value, np.generic) else value)


class ParamTypeError(ParamError, TypeError):
    """pyspark.ml raises TypeError for a wrong name or type, and callers may count on that."""


def converted(name: str, value: Any, known: Mapping[str, Declaration]) -> Any:
    """A value as its param holds it. None stays None."""
    if name not in known:
        raise ParamTypeError(f"There is no param {name!r}.{suggestion(name, known)}")
    try:
        return None if value is None else known[name].convert(value)
    except (TypeError, ValueError) as error:
        raise ParamTypeError(f"`{name}` has an invalid value. {error}") from None


def accessor_name(verb: str, param: str) -> str:
    return verb + param[0].upper() + param[1:]


def _of_option(option: Option) -> Declaration:
    choices = f" One of: {', '.join(option.choices)}." if option.choices else ""
    return Declaration(option.help + choices, KINDS[option.kind], option.default, option.is_later)


def _to_rows(value: Any) -> list[list[float]]:
    rows = np.array([row.toArray() if hasattr(row, "toArray") else row for row in value], float)
    if rows.ndim != 2 or rows.size == 0:
        raise TypeError("It must be a list of rows of one width.")
    return list(rows.tolist())


def _to_float(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"It must be a number, not {value!r}.")
    return float(value)


def _to_int(value: Any) -> int:
    if not _to_float(value).is_integer():
        raise TypeError(f"It must be a whole number, not {value!r}.")
    return int(value)


def _to_count(value: Any) -> int:
    return check_count("numNearest", _to_int(value))


def _to_text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"It must be a string, not {value!r}.")
    return str(value)


def _to_switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"It must be True or False, not {value!r}.")
    return value


def _to_names(value: Any) -> list[str]:
    if isinstance(value, str) or not isinstance(value, Collection) or isinstance(value, set | dict):
        raise TypeError(f"It must be a list of names, not {value!r}.")
    return list(map(_to_text, value))


def _to_weights(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise TypeError(f"It must be a dict of names and numbers, not {value!r}.")
    return {_to_text(name): _to_float(weight) for name, weight in value.items()}


def _to_model_or_path(value: Any) -> Any:
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return str(os.fspath(value))
    # The models' own classes are built on these declarations.
    if hasattr(type(value), "_as_previous"):
        return value
    raise TypeError(
        "It must be a k-means model of kmpp_spark, such as a KMeansModel, or the path of one. For "
        "one of MLlib's, use KMeansModel.fromMLlib."
    )


KINDS: dict[type, Kind] = {
    int: Kind("int", "int", _to_int),
    float: Kind("float", "float", _to_float),
    str: Kind("str", "str", _to_text),
    bool: Kind("bool", "bool", _to_switch),
    list: Kind("list[str] | tuple[str, ...]", "list[str]", _to_names),
}

# The fit's options, and those that only Python has.
PARAMS = {param_name(name): _of_option(option) for name, option in OPTIONS.items()} | {
    "featuresCols": Declaration("Scalar numeric columns, in place of featuresCol.", KINDS[list]),
    "categoricalCols": Declaration(
        "Columns of any scalar type whose values are levels, beside the numeric features or alone.",
        KINDS[list],
        is_later=True,
    ),
    "logCols": Declaration(
        "Features that become sign(x) · log(1 + |x|), before any filling and standardizing.",
        KINDS[list],
        is_later=True,
    ),
    "featureWeights": Declaration(
        "By name, what a feature's or a category's part of a squared distance is multiplied by, "
        "after standardizing.",
        Kind("Mapping[str, float]", "dict[str, float]", _to_weights),
        is_later=True,
    ),
    "initialCenters": Declaration(
        "k rows to start from, in place of seeding and search. Cluster ids follow their order.",
        Kind("ArrayLike | Iterable[ArrayLike | Vector]", "list[list[float]]", _to_rows),
    ),
    "distanceCol": Declaration(
        "When set, transform adds each row's distance to its center under this name.",
        KINDS[str],
    ),
    "nearestCol": Declaration(
        "When set, transform adds each row's nearest centers under this name, nearest first, as "
        "an array of structs of cluster and distance.",
        KINDS[str],
        is_later=True,
    ),
    "numNearest": Declaration(
        "How many centers nearestCol holds, if the model has so many.",
        Kind("int", "int", _to_count),
        3,
        is_later=True,
    ),
    "anomalyCol": Declaration(
        "When set, transform adds each row's anomaly score under this name: the share of usual "
        "rows that lie nearer to their centers than it does to its own.",
        KINDS[str],
        is_later=True,
    ),
    "confidenceCol": Declaration(
        "When set, transform adds each row's confidence under this name: 1 − (the distance to the "
        "nearest center ÷ that to the next).",
        KINDS[str],
        is_later=True,
    ),
    "residualCol": Declaration(
        "When set, transform adds each row less its center under this name, as an array with "
        "a center's coordinates. By cosine distance, both have unit length. Not for groups.",
        KINDS[str],
        is_later=True,
    ),
    "solver": Declaration(
        "MLlib's tuning hint: auto, row or block. It changes nothing, as there is one solver.",
        KINDS[str],
        "auto",
    ),
    "maxBlockSizeInMB": Declaration(
        "MLlib's tuning hint. It changes nothing, as blocks are always about 8 MB.",
        KINDS[float],
        0.0,
    ),
    "intermediateStorageLevel": Declaration(
        "The storage level of the blocks that a fit caches. With one that uses no disk, the fit "
        "also writes no files of rows.",
        KINDS[str],
        "MEMORY_AND_DISK",
    ),
}
PREVIOUS_MODEL = Declaration(
    "An earlier model or its path. The fit starts from it, and clusters keep their ids. It also "
    "supplies k and the features' names, where those are missing.",
    Kind("Previous | PathLike[str]", "Previous", _to_model_or_path),
)
# pyspark.ml makes these, and their getters.
_SPARKS = {
    "featuresCol": Declaration("A vector or array column.", KINDS[str], "features"),
    "predictionCol": Declaration("The column that transform adds.", KINDS[str], "prediction"),
    "weightCol": Declaration("A column of weights for the rows.", KINDS[str]),
}
KEYWORDS = _SPARKS | PARAMS | {"previousModel": PREVIOUS_MODEL}
_GROUP_COLS = Declaration(
    "For GroupedKMeans: each combination of these columns' values is fitted by itself.",
    KINDS[list],
)
DECLARED = {"groupCols": _GROUP_COLS} | KEYWORDS
# Those that every model has. As in MLlib, `weightCol` has none.
DEFAULTS = {name: one.default for name, one in (_SPARKS | PARAMS).items() if name != "weightCol"}

# What `transform` can add, each with the param that names its column.
SCORES = {
    "cluster": "predictionCol",
    "distance": "distanceCol",
    "nearest": "nearestCol",
    "anomaly": "anomalyCol",
    "confidence": "confidenceCol",
    "residual": "residualCol",
}
# These bear on `transform`, so a model has their setters too.
MODEL_SETTERS = [*SCORES.values(), "weightCol", "numNearest", "handleInvalid"]
# Those of the features are written out, as each unsets the other.
ESTIMATOR_SETTERS = [
    name for name in KEYWORDS if name not in (*MODEL_SETTERS, "featuresCol", "featuresCols")
]
