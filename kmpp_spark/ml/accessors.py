"""Makes each declared param's keyword, getter and setter.

Editors and type checkers see them in accessors.pyi, which `make options` writes.
"""

from collections.abc import Callable, Iterable
from inspect import Parameter, Signature
from typing import Any

from pyspark.ml.param import Param, Params
from pyspark.ml.param.shared import HasFeaturesCol, HasPredictionCol, HasWeightCol

from kmpp_spark.params.declarations import (
    DECLARED,
    ESTIMATOR_SETTERS,
    KEYWORDS,
    MODEL_SETTERS,
    PARAMS,
    PREVIOUS_MODEL,
    Declaration,
    accessor_name,
)


class SharedAccessors(HasFeaturesCol, HasPredictionCol, HasWeightCol):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: declared.default for name, declared in PARAMS.items()})


class EstimatorAccessors(SharedAccessors):
    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(previousModel=None)
        self._set(**params)

    def setParams(self, **params: Any) -> Any:
        """Sets the params that are named. None unsets one."""
        return self._set(**params)


class GroupAccessors(SharedAccessors):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(groupCols=None)


class GroupedEstimatorAccessors(EstimatorAccessors, GroupAccessors):
    def __init__(self, **params: Any) -> None:
        super().__init__(**params)

    def setParams(self, **params: Any) -> Any:
        """Sets the params that are named. None unsets one."""
        return self._set(**params)


def _add_param(owner: type, name: str, declared: Declaration) -> None:
    setattr(owner, name, Param(Params._dummy(), name, declared.doc, declared.convert))
    _add_method(owner, "get", name, lambda self: self.getOrDefault(name))


def _add_setters(owner: type, names: Iterable[str]) -> None:
    def setter(name: str) -> Callable[..., Any]:
        return lambda self, value: self._set(**{name: value})

    for name in names:
        _add_method(owner, "set", name, setter(name))


def _add_method(owner: type, verb: str, name: str, method: Callable[..., Any]) -> None:
    method.__name__ = accessor_name(verb, name)
    method.__qualname__ = f"{owner.__name__}.{method.__name__}"
    method.__doc__ = f"{verb.title()}s `{name}`. {getattr(owner, name).doc}"
    setattr(owner, method.__name__, method)


def _show_keywords(method: Any, declared: dict[str, Declaration]) -> None:
    """For `help` and notebooks. The method itself takes any name, so that it can suggest one."""
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=one.default)
        for name, one in declared.items()
    ]
    method.__signature__ = Signature([Parameter("self", Parameter.POSITIONAL_ONLY), *keywords])


for _name, _declared in PARAMS.items():
    _add_param(SharedAccessors, _name, _declared)
_add_setters(SharedAccessors, MODEL_SETTERS)
# Only here: a model that held its predecessor would hold them all.
_add_param(EstimatorAccessors, "previousModel", PREVIOUS_MODEL)
_add_setters(EstimatorAccessors, ESTIMATOR_SETTERS)
_add_param(GroupAccessors, "groupCols", DECLARED["groupCols"])
_add_setters(GroupAccessors, ["groupCols"])
for _owner, _keywords in ((EstimatorAccessors, KEYWORDS), (GroupedEstimatorAccessors, DECLARED)):
    _show_keywords(_owner.__init__, _keywords)
    _show_keywords(_owner.setParams, _keywords)
