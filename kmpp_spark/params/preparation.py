"""From the names in `logCols` and `featureWeights` to the places of those features."""

from collections.abc import Iterable, Mapping, Sequence

from kmpp_spark.arrow.names import fold
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.errors import ParamError, suggestion

# Within these, weighted squares of the largest values that a row may have still fit a float64.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-6, 1e6


def preparation_of(
    source: Source, log_names: Sequence[str], weights_by_name: Mapping[str, float]
) -> Preparation:
    names = source.names
    numbers = len(names) - len(source.categories)
    logged = _places(log_names, names, "logCols")
    for place in logged:
        if place >= numbers:
            raise ParamError(f"`logCols` is for numbers, but {names[place]!r} is a category.")
    for name, weight in weights_by_name.items():
        if not _LEAST_WEIGHT <= weight <= _MOST_WEIGHT:
            raise ParamError(
                f"`featureWeights` must be from {_LEAST_WEIGHT:g} to {_MOST_WEIGHT:g}, not "
                f"{weight:g} for {name!r}. A column that is to have no say is no feature."
            )
    weights = [1.0] * len(names)
    places = _places(weights_by_name, names, "featureWeights")
    for place, weight in zip(places, weights_by_name.values(), strict=True):
        weights[place] = weight
    return Preparation(
        tuple(place in logged for place in range(numbers)) if logged else (),
        *(tuple(own) if set(own) != {1} else () for own in (weights[:numbers], weights[numbers:])),
    )


def by_name(preparation: Preparation, source: Source) -> tuple[list[str], dict[str, float]]:
    """The inverse of `preparation_of`."""
    names, weights = source.names, dict[str, float]()
    weights |= zip(names, preparation.number_weights, strict=False)
    weights |= zip(source.categories, preparation.category_weights, strict=False)
    logged = [name for name, is_logged in zip(names, preparation.logs, strict=False) if is_logged]
    return logged, {name: weight for name, weight in weights.items() if weight != 1}


def _places(wanted: Iterable[str], names: list[str], param: str) -> list[int]:
    """The very name wins over another spelling of it."""
    exact = {name: place for place, name in enumerate(names)}
    folded = {fold(name): place for name, place in exact.items()}
    places = []
    for name in wanted:
        if (place := exact.get(name, folded.get(fold(name)))) is None:
            shown = ", ".join(map(repr, names[:20])) + (" and more" if names[20:] else "")
            raise ParamError(
                f"`{param}` names {name!r}, which is no feature.{suggestion(name, names)} The "
                f"features are {shown}."
            )
        places.append(place)
    if len(set(places)) < len(places):
        raise ParamError(f"`{param}` names a column more than once.")
    return places
