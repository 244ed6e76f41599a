"""A case is rows in a Parquet folder, and a k. Public sets come from the data folder."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

DATA = Path(os.environ.get("KMPP_DATA", "../shared/data"))
FILES = 8


class MissingData(Exception):
    """A set is neither here nor to be had. What needs it is skipped."""


@dataclass(frozen=True)
class Case:
    """Rows, in a Parquet folder that every contender reads."""

    name: str
    k: int
    path: Path
    cosine: bool = False
    # Sparse rows are stored as `indices` and `values`, dense ones as `features` or `scalars`.
    sparse_width: int | None = None
    planted: Any = None

    @property
    def measure(self) -> str:
        return "cosine" if self.cosine else "euclidean"

    @property
    def scalars(self) -> list[str]:
        """The features' columns, where each has its own."""
        file = min(self.path.glob("*.parquet"), default=self.path)
        return [field.name for field in pq.read_schema(file) if pa.types.is_floating(field.type)]

    def read(self) -> Any:
        table = pq.read_table(self.path)
        if self.scalars:
            return np.column_stack(table.columns)
        if self.sparse_width is None:
            values = table["features"].combine_chunks().flatten().to_numpy()
            return values.reshape(len(table), -1)
        indices, values = (table[name].combine_chunks() for name in ("indices", "values"))
        parts = (values.flatten().to_numpy(), indices.flatten().to_numpy(), indices.offsets)
        return sparse.csr_matrix(tuple(map(np.array, parts)), (len(table), self.sparse_width))


def public_file(name: str) -> Path:
    if not (DATA / name).exists():
        raise MissingData(f"there is no {name} in {DATA}. Set KMPP_DATA.")
    return (DATA / name).resolve()


def public_rows(name: str) -> tuple[Any, Any]:
    """A public set's rows, and its authors' labels if it has any."""
    frame = pq.read_table(public_file(f"{name}.parquet")).to_pandas()
    labels = frame.pop("label").to_numpy() if "label" in frame else None
    return np.ascontiguousarray(frame.to_numpy()), labels


def dense_table(rows: Any) -> pa.Table:
    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    return pa.table({"features": pa.ListArray.from_arrays(starts, rows.ravel())})


def scalar_table(rows: Any) -> pa.Table:
    return pa.table({f"x{number}": column for number, column in enumerate(rows.T)})


def write_once(path: Path, parts: Iterator[pa.Table]) -> Path:
    """A file for each part, unless an earlier run has written them."""
    if not (path / "_SUCCESS").exists():
        path.mkdir(parents=True, exist_ok=True)
        for number, part in enumerate(parts):
            file = path / f"part-{number:05}.parquet"
            pq.write_table(part, file, row_group_size=500_000, use_dictionary=False)
        (path / "_SUCCESS").touch()
    return path
