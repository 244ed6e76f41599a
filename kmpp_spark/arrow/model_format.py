"""A saved model's files: JSON and Parquet, in the folder layout that Spark ML pipelines expect.

docs/formats.md describes them. Every format that was ever released must stay readable here.
"""

import bz2
import gzip
import hashlib
import json
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

from kmpp_spark.arrow import history_format
from kmpp_spark.arrow.files import Files, read_folder
from kmpp_spark.core.distances.categories import Categories, Level
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ModelError
from kmpp_spark.core.history.history import History
from kmpp_spark.core.rows import Array, spans

FORMAT_VERSION = 2
FOLDERS = ("metadata", "data", "features", history_format.FOLDER)
# The public names, so that moving a class does not orphan what was saved.
MODEL_CLASS = "kmpp_spark.KMeansModel"
ESTIMATOR_CLASS = "kmpp_spark.KMeans"
# A part passes through the JVM in one piece when it is read.
_PART_BYTES = 64 << 20
# Many of a history's numbers are counts and shares, which pack well.
_PACKING = {"compression": "zstd", "write_statistics": False}
_READING_ERRORS = (pa.ArrowException, OSError, LookupError, ValueError, TypeError, AttributeError)
_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "gz": gzip.decompress,
    "bz2": bz2.decompress,
    "deflate": zlib.decompress,
}


def version_for(clustering: Clustering | None) -> int:
    """The oldest format that holds it, so that earlier releases open all that they can use."""
    return 2 if clustering and (clustering.prices is not None or clustering.space.categories) else 1


def describe(clustering: Clustering, history: History | None) -> dict[str, Any]:
    """The model's entries in the metadata, beside its params."""
    space, own = clustering.space, clustering.space.categories
    return {
        "numClusters": len(clustering.centers),
        "numFeatures": space.width,
        "measure": space.measure,
        "objective": space.objective,
        "sparse": space.sparse,
        "checksum": checksum(clustering),
        **({"categories": {"levels": own.levels, "weight": own.weight}} if own else {}),
        # Apart from `categories`, in which an earlier release takes no other key.
        **({"zonedCategories": own.zoned} if own.zoned else {}),
        **({"history": history_format.describe(history)} if history else {}),
    }


def tables(clustering: Clustering, history: History | None) -> dict[str, pa.Table]:
    """The Parquet tables, by folder."""
    centers, space = clustering.centers, clustering.space
    if clustering.is_thin:
        stored = sparse.csr_array(centers)
        starts = pa.array(stored.indptr, pa.int32())
        indices = pa.ListArray.from_arrays(starts, pa.array(stored.indices, pa.int32()))
        values = pa.ListArray.from_arrays(starts, stored.data)
    else:
        starts = pa.array(np.arange(0, centers.size + 1, space.width), pa.int32())
        indices = pa.nulls(len(centers), pa.list_(pa.int32()))
        values = pa.ListArray.from_arrays(starts, centers.ravel())
    clusters = np.arange(len(centers), dtype=np.int32)
    found = {"data": pa.table({"cluster": clusters, "indices": indices, "values": values})}
    if clustering.prices is not None:
        found["data"] = found["data"].append_column("price", pa.array(clustering.prices))
    by_feature = {"scale": space.scales, "fill": space.fills}
    if present := {name: column for name, column in by_feature.items() if column is not None}:
        found["features"] = pa.table({"feature": np.arange(space.width, dtype=np.int32), **present})
    if history is not None:
        found[history_format.FOLDER] = history_format.table(history)
    return found


def encode(metadata: Mapping[str, Any], by_folder: Mapping[str, pa.Table]) -> dict[str, bytes]:
    """The files to write, by relative path."""
    files = {}
    for folder, table in by_folder.items():
        step = _PART_BYTES * len(table) // table.nbytes
        for number, span in enumerate(spans(len(table), step)):
            sink = pa.BufferOutputStream()
            packing = _PACKING if folder == history_format.FOLDER else {}
            pq.write_table(table[span], sink, use_dictionary=False, **packing)
            files[f"{folder}/part-{number:05}.parquet"] = sink.getvalue().to_pybytes()
    files["metadata/part-00000"] = json.dumps(metadata).encode() + b"\n"
    return files


def locate(files: Files, path: str) -> str:
    """The model's own folder, given that or the output folder of a fit."""
    path = path.rstrip("/")
    if files.stat(f"{path}/metadata") or not files.stat(f"{path}/model"):
        return path
    if not files.stat(f"{path}/summary.json"):
        raise ModelError(f"The run in {path} is not complete: it has no summary.json.")
    return f"{path}/model"


def load(files: Files, path: str) -> tuple[dict[str, Any], Clustering, History | None]:
    """The metadata and the numbers of a saved model, or of a fit's output folder."""
    try:
        path = locate(files, path)
        contents = read_folder(files, path, FOLDERS)
    except OSError as error:
        raise ModelError(f"The model in {path} cannot be read: {error}") from None
    metadata = read_metadata(contents, path)
    clustering = read_clustering(contents, metadata, path)
    return metadata, clustering, read_history(contents, metadata, path)


def read_metadata(files: Mapping[str, bytes], path: str) -> dict[str, Any]:
    names = [name for name in sorted(files) if name.startswith("metadata/part-")]
    if not names:
        raise ModelError(f"There is no saved model in {path}.")
    try:
        metadata = json.loads(b"".join(_unpacked(name, files[name]) for name in names))
    except (ValueError, OSError, EOFError, zlib.error):
        raise damaged(path, "its metadata cannot be read") from None
    return checked(metadata, path)


def checked(metadata: Any, path: str) -> dict[str, Any]:
    try:
        version = int(metadata.get("formatVersion", 0))
    except (ValueError, AttributeError, TypeError):
        raise damaged(path, "its metadata cannot be read") from None
    if version > FORMAT_VERSION:
        raise ModelError(
            f"The model in {path} has format {version}, which is newer than this release reads "
            f"(up to {FORMAT_VERSION}). Upgrade kmpp-spark."
        )
    for key, kind in {"class": str, "uid": str, "paramMap": dict, "defaultParamMap": dict}.items():
        if not isinstance(metadata.get(key), kind):
            raise damaged(path, f"its metadata has no {key}")
    return dict(metadata)


def params_of(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return dict(
        metadata["defaultParamMap"] | metadata["paramMap"] | metadata.get("laterParamMap", {})
    )


def read_clustering(
    files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str
) -> Clustering:
    if metadata["class"] != MODEL_CLASS:
        raise ModelError(f"{path} holds a {metadata['class']}, not a {MODEL_CLASS}.")
    try:
        centers, prices = _clusters(files, metadata["numClusters"], metadata["numFeatures"])
        by_feature: dict[str, Array] = {}
        if _parts(files, "features"):
            features = _table(files, "features", "feature")
            by_feature = {name: features[name].to_numpy() for name in features.column_names}
        space = Space(
            metadata["numFeatures"],
            metadata["sparse"],
            metadata["measure"],
            by_feature.get("scale"),
            by_feature.get("fill"),
            metadata["objective"],
            _categories(metadata.get("zonedCategories", ()), **metadata.get("categories", {})),
        )
    except MemoryError:
        raise ModelError(f"The model in {path} does not fit in memory, or is damaged.") from None
    except _READING_ERRORS:
        raise damaged(path, "its centers cannot be read") from None
    clustering = Clustering(space, centers, prices)
    if checksum(clustering) != metadata.get("checksum"):
        raise damaged(path, "its numbers do not match their checksum")
    return clustering


def read_history(
    files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str
) -> History | None:
    if (described := metadata.get("history")) is None:
        return None
    try:
        # The model still labels rows without a history that this release cannot read.
        if described["version"] > history_format.VERSION:
            return None
        parts = [pq.ParquetFile(pa.BufferReader(part)).read() for part in _parts(files, "history")]
        history = history_format.read(pa.concat_tables(parts), described, metadata["numFeatures"])
        is_whole = history_format.checksum(history) == described["checksum"]
    except _READING_ERRORS:
        raise damaged(path, "its history cannot be read") from None
    if not is_whole:
        raise damaged(path, "its history does not match its checksum")
    return history


def damaged(path: str, reason: str) -> ModelError:
    return ModelError(f"The model in {path} is damaged: {reason}. Restore it, or fit it again.")


def _categories(
    zoned: Iterable[int], levels: Iterable[Iterable[Level]] = (), weight: float = 1.0
) -> Categories:
    return Categories(tuple(map(tuple, levels)), weight, tuple(zoned))


def _unpacked(name: str, content: bytes) -> bytes:
    """Hadoop's output compression applied to what the first release saved over Spark Connect."""
    unpack = _CODECS.get(name.rpartition(".")[2])
    return content if unpack is None else unpack(content)


def _parts(files: Mapping[str, bytes], folder: str) -> list[bytes]:
    return [files[name] for name in sorted(files) if name.startswith(f"{folder}/part-")]


def _clusters(files: Mapping[str, bytes], k: int, width: int) -> tuple[Array, Array | None]:
    """Centers and any prices, a part at a time. The checksum shows a missing one."""
    centers, prices = np.zeros((k, width)), None
    for part in _parts(files, "data"):
        rows = pq.ParquetFile(pa.BufferReader(part)).read()
        clusters = rows["cluster"].to_pylist()
        for cluster, indices, values in zip(clusters, rows["indices"], rows["values"], strict=True):
            columns = indices.values.to_numpy() if indices.is_valid else slice(None)
            centers[cluster, columns] = values.values.to_numpy()
        if "price" in rows.column_names:
            prices = np.zeros(k) if prices is None else prices
            prices[clusters] = rows["price"].to_numpy()
    return centers, prices


def _table(files: Mapping[str, bytes], folder: str, order: str) -> pa.Table:
    parts = [pq.ParquetFile(pa.BufferReader(part)).read() for part in _parts(files, folder)]
    return pa.concat_tables(parts).sort_by(order)


def checksum(clustering: Clustering) -> str:
    space = clustering.space
    digest = hashlib.sha256(f"{space.measure} {space.objective}".encode())
    for numbers in (clustering.centers, space.scales, space.fills, clustering.prices):
        if numbers is not None:
            for span in spans(len(numbers), (1 << 20) // numbers[0].size):
                # Adding 0 turns -0.0, which the sparse form does not keep, into 0.0.
                digest.update(np.ascontiguousarray(numbers[span] + 0.0, "<f8").data)
    if space.categories:
        digest.update(json.dumps([space.categories.levels, space.categories.weight]).encode())
    return digest.hexdigest()
