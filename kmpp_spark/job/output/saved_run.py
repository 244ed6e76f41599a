"""An earlier run's model, read with no Spark job."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import Files
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ParamError


@dataclass(frozen=True)
class SavedRun:
    clustering: Clustering
    params: dict[str, Any]
    # Empty for a model that was saved on its own.
    summary: dict[str, Any]

    @classmethod
    def load(cls, files: Files, path: str, flag: str) -> "SavedRun":
        if files.stat(path) is None:
            raise ParamError(f"{flag} {path} does not exist.")
        metadata, clustering = model_format.load(files, path)
        summary = {}
        with suppress(OSError, ValueError, TypeError):
            summary = dict(json.loads(files.read(f"{path}/summary.json")))
        return cls(clustering, metadata["defaultParamMap"] | metadata["paramMap"], summary)

    @property
    def feature_names(self) -> list[str]:
        return list(self.params.get("featuresCols") or [self.params["featuresCol"]])

    @property
    def sizes(self) -> list[int | None]:
        return self.summary.get("sizes") or [None] * len(self.clustering.centers)

    @property
    def identity(self) -> list[Any]:
        return [model_format.checksum(self.clustering), self.feature_names]
