"""Finds, reads and writes the folder of a saved model of either kind."""

from collections.abc import Mapping
from typing import Any
from uuid import uuid4

from kmpp_spark.arrow import grouped_format, history_format, model_format
from kmpp_spark.arrow.files import Files, read_folder
from kmpp_spark.arrow.groups import Groups, Numbers
from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.errors import ModelError
from kmpp_spark.core.history.history import History

FOLDERS = ("metadata", "data", "features", history_format.FOLDER, grouped_format.FOLDER)


def stored(numbers: Numbers, history: History | None) -> Stored:
    if isinstance(numbers, Groups):
        return grouped_format.stored(numbers)
    return model_format.stored(numbers, history)


def read_numbers(
    contents: Mapping[str, bytes], metadata: Mapping[str, Any], path: str
) -> tuple[Numbers, History | None]:
    if metadata["class"] == grouped_format.MODEL_CLASS:
        return grouped_format.read_groups(contents, metadata, path), None
    clustering = model_format.read_clustering(contents, metadata, path)
    return clustering, model_format.read_history(contents, metadata, path)


def read(files: Files, path: str) -> tuple[str, dict[str, bytes]]:
    """The model's own folder and its files, given that or the output folder of a fit."""
    path = path.rstrip("/")
    try:
        if not files.stat(f"{path}/metadata") and files.stat(f"{path}/model"):
            if not files.stat(f"{path}/summary.json"):
                raise ModelError(f"The run in {path} is not complete: it has no summary.json.")
            path += "/model"
        return path, read_folder(files, path, FOLDERS)
    except OSError as error:
        raise ModelError(f"The model in {path} cannot be read: {error}") from None


def load(files: Files, path: str) -> tuple[dict[str, Any], Numbers, History | None]:
    path, contents = read(files, path)
    metadata = model_format.read_metadata(contents, path)
    return metadata, *read_numbers(contents, metadata, path)


def write(files: Files, path: str, contents: Mapping[str, bytes]) -> None:
    """Any old folder goes only once the new one is whole."""
    exists = files.stat(path) is not None
    parent, _, name = files.qualify(path).rpartition("/")
    path, token = f"{parent}/{name}", uuid4().hex[:8]
    new, old = (f"{parent}/_{name}.{role}-{token}" for role in ("new", "old"))
    try:
        for relative, content in contents.items():
            files.write(f"{new}/{relative}", content)
    except BaseException:
        files.delete(new)
        raise
    if exists:
        files.move(path, old)
    files.move(new, path)
    files.delete(old)
