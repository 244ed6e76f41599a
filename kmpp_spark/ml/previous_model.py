"""`previousModel`: an earlier model as a start: its params, and its centers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from kmpp_spark.arrow.levels import Coder
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, PreviousModelWarning
from kmpp_spark.core.rows import Array
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.ml.params import KMeansParams
from kmpp_spark.spark.columns import Source


def inherited_params(
    previous: KMeansModel, params: KMeansParams, dataset: DataFrame
) -> dict[str, Any]:
    """Those that are not set, and without which the fit could not go on from `previous`."""
    before, found = previous._source(), dict[str, Any]()
    if not params.isSet("k"):
        # What was asked for, so that one day with few rows does not lower k for good.
        found["k"] = previous.getK() if previous.isSet("k") else len(previous.clusterCenters())
    if before.categories and not params.isSet("categoricalCols"):
        found["categoricalCols"] = list(before.categories)
    if params._lacks_numbers_in(dataset):
        is_vector = before.vector is not None
        found |= {"featuresCol": before.vector} if is_vector else {"featuresCols": before.scalars}
    return found


def measure_warning(previous: KMeansModel, now: KMeansParams) -> PreviousModelWarning | None:
    """Unless both fits measure alike."""
    # The job's previous model has few params, but its space tells the same.
    space = previous._clustering.space
    pairs = {
        "standardize": (space.scales is not None, now.getStandardize()),
        "distanceMeasure": (space.measure, now.getDistanceMeasure()),
        "objective": (space.objective, now.getObjective()),
        "categoryWeight": (space.categories.weight, now.getCategoryWeight()),
        "weightCol": tuple(fold(one._source().weight or "off") for one in (previous, now)),
    }
    changes = [
        f"`{name}` was {_shown(before)} and is now {_shown(after)}"
        for name, (before, after) in pairs.items()
        if before != after
    ]
    if not changes:
        return None
    return PreviousModelWarning(
        f"This fit and that of `previousModel` measure differently: {'; '.join(changes)}. "
        "So many rows may change their cluster ids."
    )


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return str(value)


class Carry:
    """Matches a previous model's features at once, and its levels when today's are known.

    Numbers go by name where both fits have names, and else by place.
    """

    def __init__(self, previous: KMeansModel, now: Source) -> None:
        before, self._previous = previous._source(), previous._clustering
        self._categories = feature_order(before.categories, now.categories, "categoricalCols")
        self._numbers: list[int] | slice = slice(self._previous.space.numbers)
        if before.vector is None and now.vector is None:
            self._numbers = feature_order(before.scalars, now.scalars)

    def centers(self, now: Space) -> Array:
        """In the input's units."""
        space = self._previous.space
        centers, spans = (
            space.restore(self._previous.centers),
            space.categories.spans(space.numbers),
        )
        shares = []
        for category, levels in zip(self._categories, now.categories.levels, strict=True):
            places = list(map(Coder(space.categories.levels[category]).place_of, levels))
            # A new level's place is -1, and its share 0.
            shares.append(np.pad(centers[:, spans[category]], [(0, 0), (0, 1)])[:, places])
        return np.hstack([centers[:, self._numbers], *shares])


def feature_order(
    before: Sequence[str], now: Sequence[str], param: str = "featuresCols"
) -> list[int]:
    """Where each of today's features stood before."""
    # Spark ignores the case of a name, unless it is told to tell two columns apart by it.
    is_case_needed = any(len({*map(str.lower, names)}) < len(names) for names in (before, now))
    key: Any = str if is_case_needed else str.lower
    places, present = {key(name): n for n, name in enumerate(before)}, set(map(key, now))
    changes = {
        "lacks": [name for name in before if key(name) not in present],
        "adds": [name for name in now if key(name) not in places],
    }
    if told := [f"{how} {', '.join(map(repr, own[:10]))}" for how, own in changes.items() if own]:
        what = "features" if param == "featuresCols" else "categories"
        raise DataError(
            f"The {what} differ from those of `previousModel`: this fit {' and '.join(told)}. "
            f"Name the same ones with `{param}`, or start afresh without `previousModel`."
        )
    return [places[key(name)] for name in now]


def previous_sizes(previous: KMeansModel) -> Sequence[int | None]:
    if previous._history is None:
        return [None] * len(previous._clustering.centers)
    return previous._history.rows
