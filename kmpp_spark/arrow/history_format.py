"""A model's history as a table of one row, with a list for each of its arrays.

docs/formats.md describes it. Releases that know no history pass over its folder.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.core.history.distances import Distances
from kmpp_spark.core.history.features import CUTS, Histograms
from kmpp_spark.core.history.history import ClusterTotals, History
from kmpp_spark.core.history.subclusters import Subclusters
from kmpp_spark.core.rows import Array

FOLDER = "history"
VERSION = 1
# The stored names are those of the fields, so a field keeps its name.
_PARTS: dict[str, Any] = {
    "totals": ClusterTotals,
    "distances": Distances,
    "histograms": Histograms,
    "subclusters": Subclusters,
}


def describe(history: History) -> dict[str, Any]:
    """Its entry in the metadata."""
    return {"version": VERSION, "batches": list(history.batches), "checksum": checksum(history)}


def table(history: History) -> pa.Table:
    return pa.table(
        {
            name: pa.ListArray.from_arrays(pa.array([0, values.size], pa.int32()), values.ravel())
            for name, values in _arrays(history).items()
        }
    )


def read(stored: pa.Table, described: Mapping[str, Any], width: int) -> History:
    arrays = {name: stored[name][0].values.to_numpy() for name in stored.column_names}
    columns = {"histograms_cuts": CUTS, "histograms_below": CUTS, "subclusters_offsets": width}
    arrays |= {name: arrays[name].reshape(-1, count) for name, count in columns.items()}
    parts = {
        part: kind(*(arrays[f"{part}_{field.name}"] for field in fields(kind)))
        for part, kind in _PARTS.items()
    }
    evidence, sampled_evidence = arrays["evidence"].tolist()
    return History(
        **parts,
        evidence=evidence,
        sampled_evidence=sampled_evidence,
        levels=arrays["levels"],
        batches=tuple(described["batches"]),
    )


def checksum(history: History) -> str:
    digest = hashlib.sha256(json.dumps(history.batches).encode())
    for values in _arrays(history).values():
        # Adding 0 turns -0.0, which Spark's writer may not keep, into 0.0.
        digest.update(np.ascontiguousarray(values + 0.0, "<f8").tobytes())
    return digest.hexdigest()


def _arrays(history: History) -> dict[str, Array]:
    arrays = {
        f"{part}_{field.name}": getattr(getattr(history, part), field.name)
        for part, kind in _PARTS.items()
        for field in fields(kind)
    }
    evidence = np.array([history.evidence, history.sampled_evidence])
    return arrays | {"levels": history.levels, "evidence": evidence}
