"""From a case's name to its Parquet folder, which is written when it is first needed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks import cases, made_sets, planted
from benchmarks.cases import Case

_MIXTURES = {"tall": planted.TALL, "mid": planted.MID}
_MADE = {
    "windows": made_sets.windows,
    "windows-fifth": lambda: made_sets.windows()[::5],
    "windows-distinct": made_sets.distinct_windows,
    "fashion": lambda: made_sets.fashion_patches(7).astype(np.float32),
    "fashion-table": lambda: made_sets.fashion_patches(4).astype(np.float64),
    "digits": made_sets.digits,
    "flights": lambda: made_sets.flights()[0],
    "words": made_sets.words,
    "pixels": made_sets.pixels,
}
_LARGE_REAL_SETS = ("windows", "windows-distinct", "words", "fashion", "fashion-table")
_QUICK_ROWS = 10_000
# QGKMeans needs more centers than its graph's degree, which is 32.
_QUICK_K = 40


def prepare(name: str, k: int, folder: Path, quick: bool) -> Case:
    if name == "sparse":
        return planted.documents(folder, 4_000 if quick else 200_000, topics=5 if quick else k)
    if name in _MIXTURES:
        mixture = replace(_MIXTURES[name], k=k)
        return replace(mixture, rows=mixture.rows // (40 if quick else 1)).write(name, folder)
    source = name.removesuffix("-cosine")
    path = cases.write_once(folder / (source + "-quick" * quick), _real_parts(source, quick))
    return Case(name, min(k, _QUICK_K) if quick else k, path, cosine=name != source)


def _real_parts(name: str, quick: bool) -> Iterator[pa.Table]:
    """In their natural order, as users' rows come: a file may hold only a few of the clusters."""
    rows: Any = _MADE[name]() if name in _MADE else cases.public_rows(name)[0]
    if quick:
        rows = rows[:: max(1, len(rows) // _QUICK_ROWS)]
    files = cases.FILES if name in _LARGE_REAL_SETS else 2
    as_table = cases.scalar_table if name.endswith("-table") else cases.dense_table
    yield from map(as_table, np.array_split(rows, files))
