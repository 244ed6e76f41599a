"""Saving and loading the estimator and the model."""

import json
import os
import time
from typing import Any, Generic, TypeVar
from uuid import uuid4

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.ml import clustering as mllib
from pyspark.ml.util import GeneralMLWriter, MLReader
from pyspark.sql import SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from kmpp_spark import __version__
from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.files import Files, read_folder
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ModelError
from kmpp_spark.core.history.history import History
from kmpp_spark.ml import conversion
from kmpp_spark.ml.declarations import PARAMS
from kmpp_spark.ml.params import KMeansParams
from kmpp_spark.spark import failures, platform
from kmpp_spark.spark.files import escape_glob, files_of

Stage = TypeVar("Stage")
_MLLIB_CLASS = "org.apache.spark.ml.clustering.KMeans"
# The first release refuses a name in `paramMap` that it does not know. These go under a key that it
# passes over.
_LATER_PARAMS = [name for name, declared in PARAMS.items() if declared.is_later]


class Writer(GeneralMLWriter):
    def __init__(
        self,
        stage: KMeansParams,
        clustering: Clustering | None = None,
        history: History | None = None,
        previous: "Writer | None" = None,
    ) -> None:
        """An estimator has no numbers, so a copy of its `previous` model's takes their place."""
        super().__init__()
        self._previous = previous
        self._stage = stage
        self._clustering, self._history = clustering, history
        self.source = "internal"

    def save(self, path: str | os.PathLike[str]) -> None:
        path, spark = os.fspath(path).rstrip("/"), self.sparkSession
        if self.source != "internal" and self._clustering is not None:
            writer = conversion.to_mllib(self._clustering, self._stage).write().format(self.source)
            (writer.overwrite() if self.shouldOverwrite else writer).save(path)
        elif platform.has_jvm(spark):
            self._save_files(files_of(spark, path), path)
        else:
            self._save_frames(spark, path)

    def contents(self) -> dict[str, bytes]:
        """The files that `save` writes, by relative path."""
        return model_format.encode(self._metadata(), self._tables())

    def _save_files(self, files: Files, path: str) -> None:
        """The old folder goes only once the new one is whole."""
        exists = files.stat(path) is not None
        if exists and not self.shouldOverwrite:
            raise _already_there(path)
        parent, _, name = files.qualify(path).rpartition("/")
        path, token = f"{parent}/{name}", uuid4().hex[:8]
        new, old = (f"{parent}/_{name}.{role}-{token}" for role in ("new", "old"))
        try:
            for relative, content in self.contents().items():
                files.write(f"{new}/{relative}", content)
        except BaseException:
            files.delete(new)
            raise
        if exists:
            files.move(path, old)
        files.move(new, path)
        files.delete(old)

    def _save_frames(self, spark: SparkSession, path: str) -> None:
        """Over Spark Connect, only a DataFrame's writer reaches every file system."""
        text = spark.createDataFrame([(json.dumps(self._metadata()),)], "value string")
        frames = {
            folder: spark.createDataFrame(table.to_pylist(), from_arrow_schema(table.schema))
            for folder, table in self._tables().items()
        }
        try:
            # Writing no rows makes the folder, and clears or refuses an existing one.
            text.limit(0).write.mode("overwrite" if self.shouldOverwrite else "error").text(path)
        except AnalysisException as error:
            is_there = "PATH_ALREADY_EXISTS" in failures.error_classes(error)
            raise (_already_there(path) if is_there else error) from None
        for folder, frame in frames.items():
            frame.coalesce(1).write.parquet(f"{path}/{folder}")
        text.coalesce(1).write.text(f"{path}/metadata", compression="none")

    def _tables(self) -> dict[str, pa.Table]:
        if self._previous is not None:
            return self._previous._tables()
        if self._clustering is None:
            return {}
        return model_format.tables(self._clustering, self._history)

    def _metadata(self) -> dict[str, Any]:
        stage, clustering = self._stage, self._clustering
        params = {param.name: value for param, value in stage._paramMap.items()}
        params.pop("previousModel", None)
        previous = self._previous and self._previous.session(self.sparkSession)._metadata()
        later = {name: params.pop(name) for name in _LATER_PARAMS if name in params}
        # An older release would fit such an estimator without its categories.
        version = 2 if later.get("categoricalCols") else model_format.version_for(clustering)
        return {
            "class": model_format.MODEL_CLASS if clustering else model_format.ESTIMATOR_CLASS,
            "formatVersion": max(version, previous["formatVersion"]) if previous else version,
            "kmppVersion": __version__,
            "sparkVersion": self.sparkSession.version,
            "timestamp": int(time.time() * 1000),
            "uid": stage.uid,
            "paramMap": params,
            "laterParamMap": later,
            "defaultParamMap": {p.name: value for p, value in stage._defaultParamMap.items()},
            **(model_format.describe(clustering, self._history) if clustering else {}),
            **({"previousModel": previous} if previous else {}),
        }


class Reader(MLReader[Stage], Generic[Stage]):  # type: ignore[type-var]
    """Also opens what MLlib's classes saved, as a program that switched would expect."""

    def __init__(self, stage_class: Any, model_class: Any) -> None:
        super().__init__()
        self._class = stage_class
        self._model_class = model_class
        self._is_model = stage_class is model_class

    def load(self, path: str | os.PathLike[str]) -> Stage:
        path, contents = _read(self.sparkSession, os.fspath(path).rstrip("/"))
        metadata = model_format.read_metadata(contents, path)
        stage: Any
        if metadata["class"] == _MLLIB_CLASS + "Model" * self._is_model:
            if self._is_model:
                stage = self._class.fromMLlib(mllib.KMeansModel.load(path))
            else:
                stage = self._class(**conversion.params_of(mllib.KMeans.load(path)))
        else:
            stage = self._own_stage(contents, metadata, path)
        loaded: Stage = stage._resetUid(metadata["uid"])
        return loaded

    def _own_stage(self, contents: dict[str, bytes], metadata: dict[str, Any], path: str) -> Any:
        if self._is_model:
            clustering = model_format.read_clustering(contents, metadata, path)
            stage = self._class(clustering, model_format.read_history(contents, metadata, path))
        elif metadata["class"] == model_format.ESTIMATOR_CLASS:
            stage = self._class()
            if "previousModel" in metadata:
                own = model_format.checked(metadata["previousModel"], path)
                reader = Reader[Any](self._model_class, self._model_class)
                stage.setPreviousModel(reader._own_stage(contents, own, path)._resetUid(own["uid"]))
        else:
            raise ModelError(
                f"{path} holds a {metadata['class']}, not a {model_format.ESTIMATOR_CLASS}."
            )
        return with_saved_params(stage, metadata, path)


def with_saved_params(stage: Any, metadata: dict[str, Any], path: str) -> Any:
    defaults = metadata["defaultParamMap"]
    try:
        stage._setDefault(**{name: defaults[name] for name in defaults if stage.hasParam(name)})
        later = dict(metadata.get("laterParamMap", {}))
        known = {name: later[name] for name in later if stage.hasParam(name)}
        return stage._set(**metadata["paramMap"], **known)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The params in {path} are damaged or of a newer release. {error}"
        ) from None


def _read(spark: SparkSession, path: str) -> tuple[str, dict[str, bytes]]:
    """The stage's own folder, and its files."""
    if platform.has_jvm(spark):
        try:
            files = files_of(spark, path)
            path = model_format.locate(files, path)
            return path, read_folder(files, path, model_format.FOLDERS)
        except OSError as error:
            raise ModelError(f"The model in {path} cannot be read: {error}") from None
    if not _read_frame(spark, path, "metadata/part-*") and _read_frame(spark, path, "summary.json"):
        path += "/model"
    return path, _read_frame(spark, path, "{" + ",".join(model_format.FOLDERS) + "}/part-*")


def _read_frame(spark: SparkSession, folder: str, pattern: str) -> dict[str, bytes]:
    try:
        found = spark.read.format("binaryFile").load(f"{escape_glob(folder)}/{pattern}").collect()
    except AnalysisException:
        return {}
    return {"/".join(row.path.split("/")[-2:]): bytes(row.content) for row in found}


def _already_there(path: str) -> FileExistsError:
    return FileExistsError(f"Path {path} already exists. Use write().overwrite().save(path).")
