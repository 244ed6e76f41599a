"""The files of a model of codebooks. docs/formats.md describes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow import grouped_format, model_format
from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.vectors.codebooks import Codebooks, Product, Residual, Tree

VERSION = 5
KINDS_BY_CLASS: dict[str, type[Codebooks]] = {
    f"kmpp_spark.{kind.estimator}Model": kind for kind in (Product, Residual, Tree)
}


def stored(codebooks: Codebooks) -> Stored:
    space, books = codebooks.space, Clusterings.joined(codebooks.levels)
    by_book = {
        "group": np.arange(len(books), dtype=np.int32),
        "clusters": books.counts.astype(np.int32),
    }
    figures = {"price": books.prices, "size": books.sizes.astype(np.int64), "cost": books.costs}
    entries = model_format.describe(space, len(books.centers), _checksum(codebooks)) | {
        "numSubspaces": codebooks.slices,
        "levelCodebooks": list(map(len, codebooks.levels)),
    }
    tables = {
        grouped_format.FOLDER: pa.table(by_book),
        "data": model_format.centers_table(books.centers, figures),
        **model_format.features_table(space),
    }
    return Stored(f"kmpp_spark.{codebooks.estimator}Model", VERSION, entries, tables)


def read(files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str) -> Codebooks:
    with model_format.reading(path):
        space = model_format.with_features(model_format.read_space(metadata), files)
        codebooks = KINDS_BY_CLASS[metadata["class"]](space, slices=metadata["numSubspaces"])
        width = codebooks.book_space.width
        centers, figures = model_format.read_centers(files, {**metadata, "numFeatures": width})
        counts = model_format.read_table(files, grouped_format.FOLDER, "group")["clusters"]
        by_center = figures["size"], figures["cost"], figures.get("price")
        books = Clusterings(Space(width), counts.to_numpy().astype(np.int64), centers, *by_center)
        ends = np.cumsum(metadata["levelCodebooks"])
        for own in np.split(np.arange(len(books)), ends[:-1]):
            codebooks = codebooks.with_level(books.take(own))
        found = _checksum(codebooks)
    model_format.check_sum(found, metadata, path)
    return codebooks


def _checksum(codebooks: Codebooks) -> str:
    space, books = codebooks.space, Clusterings.joined(codebooks.levels)
    figures = books.centers, books.prices, books.sizes, books.costs, books.counts
    layout = f"{codebooks.estimator} {codebooks.slices} {list(map(len, codebooks.levels))}"
    return model_format.digest(space, [*figures, space.scales, space.fills], layout)
