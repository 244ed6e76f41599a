"""The params in a saved stage's metadata."""

import time
from collections.abc import Mapping
from typing import Any

from kmpp_spark import __version__
from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.errors import ModelError
from kmpp_spark.params.declarations import DECLARED, Declaration, converted
from kmpp_spark.params.values import ParamValues

# The first release refuses a name in `paramMap` that it does not know. These go under a key that it
# passes over.
_LATER_PARAMS = [name for name, declared in DECLARED.items() if declared.is_later]
# An older release would fit an estimator without these, and must refuse it instead.
_FIRST_IN = {"categoricalCols": 2, "logCols": 4, "featureWeights": 4, "trim": 4}


def metadata_of(
    uid: str, values: ParamValues, stored: Stored, spark_version: str | None
) -> dict[str, Any]:
    params = dict(values.changed(previousModel=None).given)
    later = {name: params.pop(name) for name in _LATER_PARAMS if name in params}
    is_estimator = not stored.class_name.endswith("Model")
    needed = [version for name, version in _FIRST_IN.items() if is_estimator and later.get(name)]
    return {
        "class": stored.class_name,
        "formatVersion": max([stored.version, *needed]),
        "kmppVersion": __version__,
        "sparkVersion": spark_version,
        "timestamp": int(time.time() * 1000),
        "uid": uid,
        "paramMap": params,
        "laterParamMap": later,
        "defaultParamMap": dict(values.defaults),
        **stored.entries,
    }


def values_in(
    metadata: Mapping[str, Any], path: str, declared: Mapping[str, Declaration] = DECLARED
) -> ParamValues:
    """Without the optional params of newer releases."""

    def checked(values: Mapping[str, Any], is_optional: bool) -> dict[str, Any]:
        names = [name for name in values if name in declared or not is_optional]
        return {name: converted(name, values[name], declared) for name in names}

    try:
        given = checked(metadata["paramMap"], False)
        given |= checked(dict(metadata.get("laterParamMap", {})), True)
        return ParamValues({}, checked(metadata["defaultParamMap"], True)).changed(**given)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The params in {path} are damaged or of a newer release. {error}"
        ) from None
