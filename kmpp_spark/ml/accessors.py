"""Makes each declared param's keyword, getter and setter.

Editors and type checkers see them in accessors.pyi, which `make options` writes.
"""

from collections.abc import Callable, Collection, Iterable
from inspect import Parameter, Signature
from typing import Any, ClassVar

from pyspark.ml.param import Param, Params
from pyspark.ml.param.shared import HasFeaturesCol, HasPredictionCol, HasWeightCol

from kmpp_spark.params.codebook_declarations import (
    FOR_MODELS,
    OWN,
    SHARED,
    SHARED_ESTIMATOR_SETTERS,
    SHARED_MODEL_SETTERS,
    declared_for,
)
from kmpp_spark.params.declarations import (
    DECLARED,
    ESTIMATOR_SETTERS,
    KEYWORDS,
    MODEL_SETTERS,
    PARAMS,
    PREVIOUS_MODEL,
    Declaration,
    ParamTypeError,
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


class CodebookAccessors(HasFeaturesCol, HasWeightCol):
    # The estimator's name.
    _kind_name: ClassVar[str]

    def __init__(self) -> None:
        super().__init__()
        declared = declared_for(self._kind_name)
        # As in MLlib, `weightCol` has no default.
        self._setDefault(
            **{name: declared[name].default for name in declared.keys() - {"weightCol"}}
        )


class CodebookEstimatorAccessors(CodebookAccessors):
    def __init__(self, *leading: Any, **params: Any) -> None:
        super().__init__()
        names = list(OWN[self._kind_name])
        if len(leading) > len(names):
            raise ParamTypeError(f"Only {' and '.join(names)} may be given without a name.")
        self._set(**dict(zip(names, leading, strict=False)), **params)

    def setParams(self, **params: Any) -> Any:
        """Sets the params that are named. None unsets one."""
        return self._set(**params)


def _codebook_accessors(kind: str) -> tuple[type, type]:
    """For the model, and for the estimator."""
    of_model = type(f"{kind}Accessors", (CodebookAccessors,), {"_kind_name": kind})

    class OfEstimator(CodebookEstimatorAccessors, of_model):
        def __init__(self, *leading: Any, **params: Any) -> None:
            super().__init__(*leading, **params)

    for name, declared in OWN[kind].items():
        _add_param(of_model, name, declared)
        _add_setters(of_model if name in FOR_MODELS else OfEstimator, [name])
    _show_keywords(OfEstimator.__init__, declared_for(kind), leading=OWN[kind])
    return of_model, OfEstimator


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


def _show_keywords(
    method: Any, declared: dict[str, Declaration], leading: Collection[str] = ()
) -> None:
    """For `help` and notebooks. The method itself takes any name, so that it can suggest one."""
    keywords = [
        Parameter(
            name,
            Parameter.POSITIONAL_OR_KEYWORD if name in leading else Parameter.KEYWORD_ONLY,
            default=one.default,
        )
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

for _name in SHARED.keys() - {"featuresCol", "weightCol"}:
    _add_param(CodebookAccessors, _name, SHARED[_name])
_add_setters(CodebookAccessors, SHARED_MODEL_SETTERS)
_add_setters(CodebookEstimatorAccessors, SHARED_ESTIMATOR_SETTERS)
ProductQuantizerAccessors, ProductQuantizerEstimatorAccessors = _codebook_accessors(
    "ProductQuantizer"
)
ResidualKMeansAccessors, ResidualKMeansEstimatorAccessors = _codebook_accessors("ResidualKMeans")
HierarchicalKMeansAccessors, HierarchicalKMeansEstimatorAccessors = _codebook_accessors(
    "HierarchicalKMeans"
)
