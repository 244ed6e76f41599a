"""Saving and loading the estimator and the model."""

import json
import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.ml import clustering as mllib
from pyspark.ml.util import GeneralMLWriter, MLReadable, MLReader
from pyspark.sql import SparkSession

from kmpp_spark.arrow import model_folder, model_format
from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.errors import ModelError, ParamError
from kmpp_spark.ml import conversion
from kmpp_spark.ml.params import OwnParams
from kmpp_spark.params.metadata import metadata_of, values_in
from kmpp_spark.params.previous_model import Previous
from kmpp_spark.params.values import ParamValues
from kmpp_spark.spark import failures, platform
from kmpp_spark.spark.files import escape_glob, files_of
from kmpp_spark.spark.jobs import from_driver

Stage = TypeVar("Stage")
Own = TypeVar("Own", bound="Readable")
WithParams = TypeVar("WithParams", bound=OwnParams)
_MLLIB_CLASSES = {
    model_format.ESTIMATOR_CLASS: "org.apache.spark.ml.clustering.KMeans",
    model_format.MODEL_CLASS: "org.apache.spark.ml.clustering.KMeansModel",
}


class Writer(GeneralMLWriter):
    def __init__(
        self, stage: OwnParams, stored: Callable[[], Stored], previous: Previous | None = None
    ) -> None:
        """An estimator has no numbers, so a copy of its `previous` model's takes their place."""
        super().__init__()
        self._stage, self._stored, self._previous = stage, stored, previous
        self.source = "internal"

    def save(self, path: str | os.PathLike[str]) -> None:
        path, spark = os.fspath(path).rstrip("/"), self.sparkSession
        stage: Any = self._stage
        if self.source != "internal" and hasattr(stage, "transform"):
            if not hasattr(stage, "toMLlib"):
                raise ParamError(f"A {type(stage).__name__} cannot be saved as {self.source}.")
            writer = stage.toMLlib().write().format(self.source)
            (writer.overwrite() if self.shouldOverwrite else writer).save(path)
        elif not platform.has_jvm(spark):
            self._save_frames(spark, path)
        elif (files := files_of(spark, path)).stat(path) is None or self.shouldOverwrite:
            model_folder.write(files, path, self.contents())
        else:
            raise _already_there(path)

    def contents(self) -> dict[str, bytes]:
        """The files that `save` writes, by relative path."""
        return model_format.encode(*self._parts())

    def _save_frames(self, spark: SparkSession, path: str) -> None:
        """Over Spark Connect, only a DataFrame's writer reaches every file system."""
        metadata, tables = self._parts()
        text = spark.createDataFrame([(json.dumps(metadata),)], "value string")
        frames = {
            folder: from_driver(spark, table, is_exact=True) for folder, table in tables.items()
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

    def _parts(self) -> tuple[dict[str, Any], Mapping[str, pa.Table]]:
        """The metadata, and the tables by folder."""
        stored, version = self._stored(), self.sparkSession.version
        metadata = metadata_of(self._stage.uid, self._stage._values(), stored, version)
        if (previous := self._previous) is not None:
            stored = model_folder.stored(previous.numbers, previous.history)
            metadata["previousModel"] = metadata_of(previous.uid, previous.values, stored, version)
            metadata["formatVersion"] = max(metadata["formatVersion"], stored.version)
        return metadata, stored.tables


class Reader(MLReader[Stage], Generic[Stage]):  # type: ignore[type-var]
    """Also opens what MLlib's classes saved, as a program that switched would expect."""

    def __init__(self, stage_class: Any) -> None:
        super().__init__()
        self._class = stage_class
        self._is_model = hasattr(stage_class, "transform")

    def load(self, path: str | os.PathLike[str]) -> Stage:
        path, contents = _read(self.sparkSession, os.fspath(path).rstrip("/"))
        metadata = model_format.read_metadata(contents, path)
        stage: Any
        if metadata["class"] != _MLLIB_CLASSES.get(self._class._stored_class):
            stage = self._own_stage(contents, metadata, path)
        elif self._is_model:
            stage = self._class.fromMLlib(mllib.KMeansModel.load(path))
        else:
            stage = self._class(**conversion.params_of(mllib.KMeans.load(path)))
        loaded: Stage = stage._resetUid(metadata["uid"])
        return loaded

    def _own_stage(self, contents: dict[str, bytes], metadata: dict[str, Any], path: str) -> Any:
        if metadata["class"] != self._class._stored_class:
            raise ModelError(
                f"{path} holds a {metadata['class']}, not a {self._class._stored_class}."
            )
        stage = (
            self._class._from_files(contents, metadata, path) if self._is_model else self._class()
        )
        if not self._is_model and "previousModel" in metadata:
            own = model_format.checked(metadata["previousModel"], path)
            previous = Reader[Any](stage._model_class)._own_stage(contents, own, path)
            stage.setPreviousModel(previous._resetUid(own["uid"]))
        return with_values(stage, values_in(metadata, path, stage._declared))


class Readable(MLReadable[Any]):
    """For a base class: each subclass reads, and is typed as, its own kind."""

    @classmethod
    def read(cls: type[Own]) -> Reader[Own]:
        return Reader(cls)

    @classmethod
    def load(cls: type[Own], path: Any) -> Own:
        return cls.read().load(path)


def with_values(stage: WithParams, values: ParamValues) -> WithParams:
    stage._setDefault(
        **{name: one for name, one in values.defaults.items() if stage.hasParam(name)}
    )
    return stage._set(**values.given)


def _read(spark: SparkSession, path: str) -> tuple[str, dict[str, bytes]]:
    """The stage's own folder, and its files."""
    if platform.has_jvm(spark):
        try:
            return model_folder.read(files_of(spark, path), path)
        except OSError as error:
            raise ModelError(f"The model in {path} cannot be read: {error}") from None
    if not _read_frame(spark, path, "metadata/part-*") and _read_frame(spark, path, "summary.json"):
        path += "/model"
    return path, _read_frame(spark, path, "{" + ",".join(model_folder.FOLDERS) + "}/part-*")


def _read_frame(spark: SparkSession, folder: str, pattern: str) -> dict[str, bytes]:
    try:
        found = spark.read.format("binaryFile").load(f"{escape_glob(folder)}/{pattern}").collect()
    except AnalysisException:
        return {}
    return {"/".join(row.path.split("/")[-2:]): bytes(row.content) for row in found}


def _already_there(path: str) -> FileExistsError:
    return FileExistsError(f"Path {path} already exists. Use write().overwrite().save(path).")
