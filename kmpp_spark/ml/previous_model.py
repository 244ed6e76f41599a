"""`previousModel`: an earlier model's centers as a start."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import Array
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.params import Declaration


def _to_model_or_path(value: Any) -> KMeansModel | str:
    if isinstance(value, KMeansModel):
        return value
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return str(os.fspath(value))
    raise TypeError(
        "It must be a kmpp_spark.KMeansModel or the path of one. For one of MLlib's, use "
        "KMeansModel.fromMLlib."
    )


PREVIOUS_MODEL = Declaration(
    "A KMeansModel or its path. The fit starts from it, and clusters keep their ids. If k is not "
    "set, it is that model's.",
    _to_model_or_path,
)


def previous_centers(previous: KMeansModel, names: Sequence[str]) -> Array:
    """In the input's units. Columns go by name where both fits have names, and else by place."""
    centers, before = np.array(previous.clusterCenters()), previous.getFeaturesCols()
    return centers[:, feature_order(before, names)] if before and names else centers


def feature_order(before: Sequence[str], now: Sequence[str]) -> list[int]:
    """Where each of today's features stood before."""
    # Spark ignores the case of a name, unless it is told to tell two columns apart by it.
    is_case_needed = any(len({*map(str.lower, names)}) < len(names) for names in (before, now))
    fold: Any = str if is_case_needed else str.lower
    places, present = {fold(name): n for n, name in enumerate(before)}, set(map(fold, now))
    changes = {
        "lacks": [name for name in before if fold(name) not in present],
        "adds": [name for name in now if fold(name) not in places],
    }
    if told := [f"{how} {', '.join(map(repr, own[:10]))}" for how, own in changes.items() if own]:
        raise DataError(
            f"The features differ from those of `previousModel`: this fit {' and '.join(told)}. "
            "Name the same ones with `featuresCols`, or start afresh without `previousModel`."
        )
    return [places[fold(name)] for name in now]


def previous_sizes(previous: KMeansModel) -> Sequence[int | None]:
    if previous.hasSummary:
        return previous.summary.clusterSizes
    return [None] * len(previous._clustering.centers)
