"""An earlier run's model, read with no Spark job."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import Files
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.history.history import History
from kmpp_spark.core.settings import SIZE_OPTIONS, Settings, param_name


@dataclass(frozen=True)
class SavedRun:
    clustering: Clustering
    history: History | None
    metadata: dict[str, Any]
    # Empty for a model that was saved on its own.
    summary: dict[str, Any]

    @classmethod
    def load(cls, files: Files, path: str, flag: str) -> "SavedRun":
        if files.stat(path) is None:
            raise ParamError(f"{flag} {path} does not exist.")
        metadata, clustering, history = model_format.load(files, path)
        summary = {}
        with suppress(OSError, ValueError, TypeError):
            summary = dict(json.loads(files.read(f"{path}/summary.json")))
        return cls(clustering, history, metadata, summary)

    @property
    def params(self) -> dict[str, Any]:
        return model_format.params_of(self.metadata)

    @property
    def feature_names(self) -> list[str]:
        """Those of the numbers."""
        if (scalars := self.params.get("featuresCols")) is None:
            return [self.params["featuresCol"]]
        return [name for name in scalars if name not in self.category_names]

    @property
    def category_names(self) -> list[str]:
        return list(self.params.get("categoricalCols") or ())

    @property
    def k(self) -> int:
        """What was asked for, which a day with few rows does not lower."""
        return max(int(self.params["k"]), len(self.clustering.centers))

    @property
    def sizes(self) -> list[int | None]:
        if self.history is not None:
            return list(self.history.rows)
        return self.summary.get("sizes") or [None] * len(self.clustering.centers)

    @property
    def size_settings(self) -> Settings:
        """The k and the limits on sizes that it was fitted with, and no other option."""
        given: dict[str, Any] = {name: self.params.get(param_name(name)) for name in SIZE_OPTIONS}
        return Settings(k=self.params["k"], **given)

    @property
    def identity(self) -> list[Any]:
        known = [model_format.checksum(self.clustering), self.feature_names + self.category_names]
        return known if self.history is None else [*known, self.metadata["history"]["checksum"]]
