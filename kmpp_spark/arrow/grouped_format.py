"""The files of a model that has a clustering for each group. docs/formats.md describes them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow import model_format
from kmpp_spark.arrow.groups import Groups, Keys
from kmpp_spark.arrow.lists import as_lists
from kmpp_spark.arrow.model_format import Stored
from kmpp_spark.core.grouped.clusterings import Clusterings
from kmpp_spark.core.rows import Array

VERSION = 3
FOLDER = "groups"
MODEL_CLASS = "kmpp_spark.GroupedKMeansModel"
ESTIMATOR_CLASS = "kmpp_spark.GroupedKMeans"


def stored(groups: Groups) -> Stored:
    own, keys = groups.clusterings, groups.keys.columns
    by_group = {
        "group": np.arange(len(own), dtype=np.int32),
        "clusters": own.counts.astype(np.int32),
    }
    by_group |= {f"key_{place}": column for place, column in enumerate(keys)}
    for name, values in {"scale": own.scales, "fill": own.fills}.items():
        if values is not None:
            by_group[name] = as_lists(values)
    figures = {"price": own.prices, "size": own.sizes.astype(np.int64), "cost": own.costs}
    entries = model_format.describe(own.space, len(own.centers), checksum(groups)) | {
        "numGroups": len(own),
        "zonedKeys": [bool(getattr(column.type, "tz", None)) for column in keys],
    }
    tables = {FOLDER: pa.table(by_group), "data": model_format.centers_table(own.centers, figures)}
    return Stored(MODEL_CLASS, max(VERSION, model_format.version_for(own.space)), entries, tables)


def read_groups(files: Mapping[str, bytes], metadata: Mapping[str, Any], path: str) -> Groups:
    with model_format.reading(path):
        space = model_format.read_space(metadata)
        centers, figures = model_format.read_centers(files, metadata)
        table = model_format.read_table(files, FOLDER, "group")
        columns = {name: pa.concat_arrays(table[name].chunks) for name in table.column_names}

        def by_feature(name: str) -> Array | None:
            return (
                columns[name].flatten().to_numpy().reshape(-1, space.width)
                if name in columns
                else None
            )

        # Spark may write an instant in a form that does not tell that it is one.
        keys = [
            columns[f"key_{place}"].cast(pa.timestamp("us", "UTC"))
            if is_zoned
            else columns[f"key_{place}"]
            for place, is_zoned in enumerate(metadata["zonedKeys"])
        ]
        counts = columns["clusters"].to_numpy().astype(np.int64)
        by_center = figures["size"], figures["cost"], figures.get("price")
        own = Clusterings(
            space, counts, centers, *by_center, by_feature("scale"), by_feature("fill")
        )
        groups = Groups(Keys(keys), own)
        found = checksum(groups)
    model_format.check_sum(found, metadata, path)
    return groups


def checksum(groups: Groups) -> str:
    own, (levels, places) = groups.clusterings, zip(*groups.keys.levels, strict=True)
    figures = own.centers, own.scales, own.fills, own.prices, own.sizes, own.costs, own.counts
    return model_format.digest(own.space, [*figures, *places], json.dumps(levels))
