"""The values of an estimator's or a model's params, and the checks that need no rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kmpp_spark.arrow.groups import Groups, HasSpace, can_fill
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.metrics import METRICS
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.errors import ParamError, UnusedParamWarning
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.pca import check_axes
from kmpp_spark.core.settings import OPTIONS, Settings, param_name
from kmpp_spark.core.validation import Faults, Rules
from kmpp_spark.params.declarations import DEFAULTS
from kmpp_spark.params.preparation import preparation_of

_SOLVERS = ("auto", "row", "block")


@dataclass(frozen=True)
class ParamValues:
    # Those that are set.
    given: Mapping[str, Any]
    # A saved model keeps those of its release.
    defaults: Mapping[str, Any] = field(default_factory=lambda: DEFAULTS)

    def __getitem__(self, name: str) -> Any:
        return self.given.get(name, self.defaults.get(name, DEFAULTS.get(name)))

    def changed(self, **values: Any) -> "ParamValues":
        """None unsets one."""
        given = {name: one for name, one in {**self.given, **values}.items() if one is not None}
        return replace(self, given=given)

    def of_one_group(self) -> "ParamValues":
        defaults = {name: one for name, one in self.defaults.items() if name != "groupCols"}
        return ParamValues(self.changed(groupCols=None).given, defaults)

    @property
    def names_numbers(self) -> bool:
        return self["featuresCols"] is not None or "featuresCol" in self.given

    def settings(self) -> Settings:
        return Settings(**{name: self[param_name(name)] for name in OPTIONS})

    def source(self) -> Source:
        scalars, weight = self["featuresCols"], self["weightCol"] or None
        categories, groups = self["categoricalCols"] or [], self["groupCols"] or []
        for name, own in (("categoricalCols", categories), ("groupCols", groups)):
            if len(set(own)) < len(own):
                raise ParamError(f"`{name}` names a column more than once.")
        if both := [name for name in groups if name in [*(scalars or ()), *categories]]:
            raise ParamError(
                f"Column {both[0]!r} is in `groupCols`, so it is the same throughout a group and "
                "cannot be a feature."
            )
        if scalars is None:
            return Source((), self["featuresCol"], weight, categories, groups)
        if self.given.get("featuresCol", "features") != "features":
            raise ParamError("Set `featuresCol` or `featuresCols`, not both.")
        if not (scalars or categories) or len(set(scalars)) < len(scalars):
            raise ParamError("`featuresCols` must name at least one column, and each once.")
        return Source(
            [one for one in scalars if one not in categories], None, weight, categories, groups
        )

    def preparation(self) -> Preparation:
        """For a fit. A model has its own in its space."""
        if self["featureWeights"] and (measure := self["distanceMeasure"]) in METRICS:
            raise ParamError(
                "`featureWeights` multiplies parts of a squared distance, which "
                f"`distanceMeasure={measure}` does not have."
            )
        return preparation_of(self.source(), self["logCols"] or (), self["featureWeights"] or {})

    def source_for(self, numbers: HasSpace) -> Source:
        """As `source`, if that suits a model's numbers."""
        source = self.source()
        keys = len(numbers.keys.columns) if isinstance(numbers, Groups) else 0
        for name, what, named, count in (
            ("categoricalCols", "categories", source.categories, len(numbers.space.categories)),
            ("groupCols", "group columns", source.groups, keys),
        ):
            if len(named) != count:
                raise ParamError(
                    f"`{name}` must name the model's {count} {what}, not {len(named)}."
                )
        return source

    def rules_for(self, numbers: HasSpace) -> Rules:
        # Codebooks may have a k for each level, which bears on no row.
        handling = (
            (self.changed(k=1) if isinstance(self["k"], list) else self).settings().handle_invalid
        )
        if handling == "mean" and not can_fill(numbers):
            raise ParamError("`handleInvalid=mean` needs a model that was fitted with it.")
        return Rules(handling, numbers.space.spherical)

    def initial_centers(self) -> Array | None:
        if self["initialCenters"] is None:
            return None
        if self["previousModel"] is not None:
            raise ParamError("Set `initialCenters` or `previousModel`, not both.")
        centers, settings, faults = np.array(self["initialCenters"]), self.settings(), Faults()
        if len(centers) != settings.k:
            raise ParamError(f"`initialCenters` has {len(centers)} rows, but `k` is {settings.k}.")
        if Rules("error", settings.spherical).bad_rows(centers, ["`initialCenters`"], faults).any():
            raise ParamError(f"{faults.describe()}.")
        if settings.restarts > 1 and settings.refinement != "centroid-estimation":
            raise ParamError("`restarts` would all be the same run from `initialCenters`.")
        return centers

    def check_fit(self, settings: Settings, observer: Observer) -> None:
        """It also warns of the params that will have no effect."""
        if self["solver"] not in _SOLVERS:
            raise ParamError(
                f"`solver` must be one of {', '.join(_SOLVERS)}, not {self['solver']!r}."
            )
        if not self["maxBlockSizeInMB"] >= 0:
            raise ParamError("`maxBlockSizeInMB` must be at least 0.")
        source, start = self.source(), None
        if self["initialCenters"] is not None:
            start = "`initialCenters`"
        elif self["previousModel"] is not None and settings.objective != "k-center":
            start = "`previousModel`"
        settings.check_categories(bool(source.categories))
        self.preparation()
        is_width_known = source.scalars and not source.categories
        if is_width_known and settings.init_mode == "pca" and start is None:
            check_axes(settings.k, len(source.scalars))
        unused = settings.unused(start)
        if "numNearest" in self.given and not self["nearestCol"]:
            unused.append("`numNearest` has no effect, as `nearestCol` is not set.")
        for message in unused:
            observer.warn(UnusedParamWarning(message))
