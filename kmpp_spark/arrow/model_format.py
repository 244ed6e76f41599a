"""A saved model's files: JSON and Parquet, in the folder layout that Spark ML pipelines expect.

docs/formats.md describes them. Every format that was ever released must stay readable here.
"""

import bz2
import gzip
import hashlib
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

from kmpp_spark.arrow import history_format
from kmpp_spark.arrow.lists import as_lists
from kmpp_spark.core.distances.categories import Categories, Level
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ModelError
from kmpp_spark.core.history.history import History
from kmpp_spark.core.rows import Array, is_thin, spans

FORMAT_VERSION = 5
# The public names, so that moving a class does not orphan what was saved.
MODEL_CLASS = "kmpp_spark.KMeansModel"
ESTIMATOR_CLASS = "kmpp_spark.KMeans"
# A part passes through the JVM in one piece when it is read.
_PART_BYTES = 64 << 20
# Many of a history's numbers are counts and shares, which pack well.
_PACKING = {"compression": "zstd", "write_statistics": False}
_READING_ERRORS = (
    *(pa.ArrowException, OSError, LookupError, ArithmeticError),
    *(ValueError, TypeError, AttributeError),
)
_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "gz": gzip.decompress,
    "bz2": bz2.decompress,
    "deflate": zlib.decompress,
}


@dataclass(frozen=True)
class Stored:
    """What is saved beside the params."""

    class_name: str
    # The oldest format that holds it, so that earlier releases open all that they can use.
    version: int
    # In the metadata.
    entries: Mapping[str, Any]
    # By folder.
    tables: Mapping[str, pa.Table]


def stored(clustering: Clustering, history: History | None) -> Stored:
    space, centers = clustering.space, clustering.centers
    entries = describe(space, len(centers), checksum(clustering))
    tables = {"data": centers_table(centers, {"price": clustering.prices}), **features_table(space)}
    if history is not None:
        entries["history"] = history_format.describe(history)
        tables[history_format.FOLDER] = history_format.table(history)
    version = max(version_for(space), 1 if clustering.prices is None else 2)
    return Stored(MODEL_CLASS, version, entries, tables)


def version_for(space: Space) -> int:
    """The oldest format that holds it."""
    if space.preparation:
        return 4
    return 2 if space.categories else 1


def describe(space: Space, clusters: int, checksum: str) -> dict[str, Any]:
    own = space.categories
    return {
        "numClusters": clusters,
        "numFeatures": space.width,
        "measure": space.measure,
        "objective": space.objective,
        "sparse": space.sparse,
        "checksum": checksum,
        **({"categories": {"levels": own.levels, "weight": own.weight}} if own else {}),
        # Apart from `categories`, in which an earlier release takes no other key.
        **({"zonedCategories": own.zoned} if own.zoned else {}),
        **({"preparation": asdict(space.preparation)} if space.preparation else {}),
    }


def centers_table(centers: Array, figures: Mapping[str, Array | None]) -> pa.Table:
    if is_thin(centers):
        thin = sparse.csr_array(centers)
        starts = pa.array(thin.indptr, pa.int32())
        indices = pa.ListArray.from_arrays(starts, pa.array(thin.indices, pa.int32()))
        values = pa.ListArray.from_arrays(starts, thin.data)
    else:
        indices, values = pa.nulls(len(centers), pa.list_(pa.int32())), as_lists(centers)
    present = {name: column for name, column in figures.items() if column is not None}
    clusters = np.arange(len(centers), dtype=np.int32)
    return pa.table({"cluster": clusters, "indices": indices, "values": values, **present})


def features_table(space: Space) -> dict[str, pa.Table]:
    """Under its folder, if the space has scales or fills."""
    by_feature = {"scale": space.scales, "fill": space.fills}
    present = {name: column for name, column in by_feature.items() if column is not None}
    numbers = np.arange(space.width, dtype=np.int32)
    return {"features": pa.table({"feature": numbers, **present})} if present else {}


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


def read_clustering(
    files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str
) -> Clustering:
    if metadata["class"] != MODEL_CLASS:
        raise ModelError(f"{path} holds a {metadata['class']}, not a {MODEL_CLASS}.")
    with reading(path):
        space = with_features(read_space(metadata), files)
        centers, figures = read_centers(files, metadata)
    clustering = Clustering(space, centers, figures.get("price"))
    check_sum(checksum(clustering), metadata, path)
    return clustering


@contextmanager
def reading(path: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ModelError(f"The model in {path} does not fit in memory, or is damaged.") from None
    except _READING_ERRORS:
        raise damaged(path, "its centers cannot be read") from None


def check_sum(found: str, metadata: Mapping[str, Any], path: str) -> None:
    if found != metadata.get("checksum"):
        raise damaged(path, "its numbers do not match their checksum")


def read_space(metadata: Mapping[str, Any]) -> Space:
    """Without its scales and fills."""
    categories = _categories(metadata.get("zonedCategories", ()), **metadata.get("categories", {}))
    plain = Space(metadata["numFeatures"], metadata["sparse"], metadata["measure"])
    prepared = {name: tuple(own) for name, own in metadata.get("preparation", {}).items()}
    return replace(
        plain,
        objective=metadata["objective"],
        categories=categories,
        preparation=Preparation(**prepared),
    )


def with_features(space: Space, files: Mapping[str, bytes]) -> Space:
    """With any scales and fills."""
    if not _parts(files, "features"):
        return space
    features = read_table(files, "features", "feature")
    by_feature = {name: features[name].to_numpy() for name in features.column_names}
    return replace(space, scales=by_feature.get("scale"), fills=by_feature.get("fill"))


def read_history(
    files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str
) -> History | None:
    if (described := metadata.get("history")) is None:
        return None
    try:
        # The model still labels rows without a history that this release cannot read.
        if described["version"] > history_format.VERSION:
            return None
        parts = map(_read, _parts(files, "history"))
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


def read_centers(
    files: Mapping[str, bytes], metadata: Mapping[str, Any]
) -> tuple[Array, dict[str, Array]]:
    """With their other figures, by name, and a part at a time. The checksum shows a missing one."""
    k, width = metadata["numClusters"], metadata["numFeatures"]
    centers, figures = np.zeros((k, width)), dict[str, Array]()
    for part in _parts(files, "data"):
        for rows in _read(part).to_batches():
            clusters, values = rows["cluster"].to_numpy(), rows["values"].flatten().to_numpy()
            if rows["indices"].null_count:
                centers[clusters] = values.reshape(-1, width)
            else:
                owners = clusters.repeat(rows["indices"].value_lengths().to_numpy())
                centers[owners, rows["indices"].flatten().to_numpy()] = values
            for name in {"price", "size", "cost"} & set(rows.schema.names):
                own = rows[name].to_numpy()
                figures.setdefault(name, np.zeros(k, own.dtype))[clusters] = own
    return centers, figures


def read_table(files: Mapping[str, bytes], folder: str, order: str) -> pa.Table:
    return pa.concat_tables(map(_read, _parts(files, folder))).sort_by(order)


def _read(part: bytes) -> pa.Table:
    # In nanoseconds, which is the default, a time after the year 2262 would overflow.
    return pq.ParquetFile(pa.BufferReader(part), coerce_int96_timestamp_unit="us").read()


def checksum(clustering: Clustering) -> str:
    space = clustering.space
    return digest(space, [clustering.centers, space.scales, space.fills, clustering.prices])


def digest(space: Space, figures: Iterable[Array | None], text: str = "") -> str:
    found = hashlib.sha256(f"{space.measure} {space.objective}{text}".encode())
    for numbers in figures:
        if numbers is not None:
            for span in spans(len(numbers), (1 << 20) // numbers[0].size):
                # Adding 0 turns -0.0, which the sparse form does not keep, into 0.0.
                found.update(np.ascontiguousarray(numbers[span] + 0.0, "<f8").data)
    if space.categories:
        found.update(json.dumps([space.categories.levels, space.categories.weight]).encode())
    if space.preparation:
        found.update(json.dumps(astuple(space.preparation)).encode())
    return found.hexdigest()
