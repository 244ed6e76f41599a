"""`previousModel`: an earlier model as a start: its params, and its centers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmpp_spark.arrow.groups import Groups, Keys, Numbers, most_clusters
from kmpp_spark.arrow.levels import Coder
from kmpp_spark.arrow.names import fold
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError, ParamError, PreviousModelWarning
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.history.history import History
from kmpp_spark.core.rows import Array
from kmpp_spark.params.preparation import by_name
from kmpp_spark.params.values import ParamValues

_KINDS_OF_COLUMNS = {
    "featuresCols": "features",
    "categoricalCols": "categories",
    "groupCols": "group columns",
}


@dataclass(frozen=True)
class Previous:
    numbers: Numbers
    values: ParamValues
    history: History | None
    uid: str

    @property
    def source(self) -> Source:
        return self.values.source_for(self.numbers)

    @property
    def sizes(self) -> Sequence[int | None]:
        return [None] * len(self.numbers.centers) if self.history is None else self.history.rows

    def inherited(self, now: ParamValues, lacks_numbers: bool) -> dict[str, Any]:
        """The params that are not set, and without which the fit could not go on from here."""
        before, found = self.source, dict[str, Any]()
        if "k" not in now.given:
            # What was asked for, so that one day with few rows does not lower k for good.
            found["k"] = self.values.given.get("k") or most_clusters(self.numbers)
        for name, own in (("categoricalCols", before.categories), ("groupCols", before.groups)):
            if own and name not in now.given:
                found[name] = list(own)
        if lacks_numbers:
            is_vector = before.vector is not None
            found |= (
                {"featuresCol": before.vector} if is_vector else {"featuresCols": before.scalars}
            )
        return found

    def check_kind(self, is_grouped: bool) -> None:
        if isinstance(self.numbers, Groups) and not is_grouped:
            raise ParamError(
                "`previousModel` has a k-means for each group, so it is a start only for "
                "GroupedKMeans. Its model(*key) gives one group's."
            )
        if is_grouped and not isinstance(self.numbers, Groups):
            raise ParamError("`previousModel` has no groups, so it is no start for `groupCols`.")

    def warn_of_changes(self, now: ParamValues, observer: Observer) -> None:
        """Unless both fits measure alike."""
        # The job's previous model has few params, but its numbers tell the same.
        numbers, space = self.numbers, self.numbers.space
        scales = numbers.clusterings.scales if isinstance(numbers, Groups) else space.scales
        logs, weights = by_name(space.preparation, self.source)
        logs_now, weights_now = by_name(now.preparation(), now.source())
        pairs = {
            "logCols": tuple(sorted(map(fold, own)) or "off" for own in (logs, logs_now)),
            "featureWeights": tuple(
                {fold(name): weight for name, weight in own.items()} or "off"
                for own in (weights, weights_now)
            ),
            "trim": tuple(one["trim"] or "off" for one in (self.values, now)),
            "standardize": (scales is not None, now["standardize"]),
            "distanceMeasure": (space.measure, now["distanceMeasure"]),
            "objective": (space.objective, now["objective"]),
            "categoryWeight": (space.categories.weight, now["categoryWeight"]),
            "weightCol": tuple(fold(one["weightCol"] or "off") for one in (self.values, now)),
        }
        if changes := [
            f"`{name}` was {_shown(before)} and is now {_shown(after)}"
            for name, (before, after) in pairs.items()
            if before != after
        ]:
            message = (
                f"This fit and that of `previousModel` measure differently: {'; '.join(changes)}. "
                "So many rows may change their cluster ids."
            )
            observer.warn(PreviousModelWarning(message))


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return str(value)


class Carry:
    """Matches a previous model's columns at once, and its levels and groups when today's are known.

    Numbers go by name where both fits have names, and else by place.
    """

    def __init__(self, previous: Previous, now: Source) -> None:
        before, self._previous = previous.source, previous.numbers
        self._groups = feature_order(before.groups, now.groups, "groupCols")
        self._categories = feature_order(before.categories, now.categories, "categoricalCols")
        self._numbers: list[int] | slice = slice(self._previous.space.numbers)
        if before.vector is None and now.vector is None:
            self._numbers = feature_order(before.scalars, now.scalars)

    def start(self, now: Space) -> Start:
        previous = self._previous
        assert not isinstance(previous, Groups)
        centers = self._carried(previous.space.restore(previous.centers), now)
        return Start(previous=centers, previous_prices=previous.prices)

    def groups(self, now: Space) -> Groups:
        """In the input's units, and with today's columns."""
        previous = self._previous
        assert isinstance(previous, Groups)
        centers = self._carried(previous.clusterings.restored(), now)
        plain = Space(centers.shape[1])
        own = replace(previous.clusterings, space=plain, centers=centers, scales=None, fills=None)
        return Groups(Keys([previous.keys.columns[place] for place in self._groups]), own)

    def _carried(self, centers: Array, now: Space) -> Array:
        space, shares = self._previous.space, []
        spans = space.categories.spans(space.numbers)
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
        what = _KINDS_OF_COLUMNS[param]
        raise DataError(
            f"The {what} differ from those of `previousModel`: this fit {' and '.join(told)}. "
            f"Name the same ones with `{param}`, or start afresh without `previousModel`."
        )
    return [places[key(name)] for name in now]
