"""An earlier run's model, read with no Spark job."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kmpp_spark.arrow import model_folder
from kmpp_spark.arrow.files import Files
from kmpp_spark.arrow.groups import Numbers, most_clusters
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.history.history import History
from kmpp_spark.core.settings import SIZE_OPTIONS, Settings, param_name
from kmpp_spark.params.metadata import values_in
from kmpp_spark.params.values import ParamValues


@dataclass(frozen=True)
class SavedRun:
    numbers: Numbers
    history: History | None
    metadata: dict[str, Any]
    params: ParamValues
    # Empty for a model that was saved on its own.
    summary: dict[str, Any]

    @classmethod
    def load(cls, files: Files, path: str, flag: str) -> "SavedRun":
        if files.stat(path) is None:
            raise ParamError(f"{flag} {path} does not exist.")
        metadata, numbers, history = model_folder.load(files, path)
        summary = {}
        with suppress(OSError, ValueError, TypeError):
            summary = dict(json.loads(files.read(f"{path}/summary.json")))
        return cls(numbers, history, metadata, values_in(metadata, path), summary)

    @property
    def feature_names(self) -> list[str]:
        """Those of the numbers."""
        if (scalars := self.params["featuresCols"]) is None:
            return [self.params["featuresCol"]]
        return [name for name in scalars if name not in self.category_names]

    @property
    def category_names(self) -> list[str]:
        return list(self.params["categoricalCols"] or ())

    @property
    def group_names(self) -> list[str]:
        return list(self.params["groupCols"] or ())

    @property
    def k(self) -> int:
        """What was asked for, which a day with few rows does not lower."""
        return max(int(self.params["k"]), most_clusters(self.numbers))

    @property
    def sizes(self) -> list[int | None]:
        if self.history is not None:
            return list(self.history.rows)
        return self.summary.get("sizes") or [None] * len(self.numbers.centers)

    @property
    def size_settings(self) -> Settings:
        """The k, the limits on sizes and the trim that it was fitted with, and no other option."""
        given: dict[str, Any] = {name: self.params[param_name(name)] for name in SIZE_OPTIONS}
        return Settings(k=self.params["k"], trim=self.params["trim"], **given)

    @property
    def identity(self) -> list[Any]:
        known = [
            self.metadata["checksum"],
            self.feature_names + self.category_names + self.group_names,
        ]
        return known if self.history is None else [*known, self.metadata["history"]["checksum"]]
