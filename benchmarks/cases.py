"""The benchmark's inputs: generated mixtures and documents, and public data sets."""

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
REAL_SETS = {
    "cloud": 50,
    "spam": 50,
    "letter": 26,
    "a3": 50,
    "birch1": 100,
    "birch2": 100,
    "intrusion": 50,
    "glove100k": 100,
}
LABELLED_SETS = ("s1", "s2", "s3", "s4", "a3", "d31", "unbalance", "birch1", "birch2")
_FILES = 8


@dataclass(frozen=True)
class Case:
    """Rows, in a Parquet folder that every contender reads."""

    name: str
    k: int
    path: Path
    cosine: bool = False
    # Sparse rows are stored as `indices` and `values`, dense ones as `features`.
    sparse_width: int | None = None
    planted: Any = None

    def read(self) -> Any:
        table = pq.read_table(self.path)
        if self.sparse_width is None:
            values = table["features"].combine_chunks().flatten().to_numpy()
            return values.reshape(len(table), -1)
        indices, values = (table[name].combine_chunks() for name in ("indices", "values"))
        parts = (values.flatten().to_numpy(), indices.flatten().to_numpy(), indices.offsets)
        return sparse.csr_matrix(tuple(map(np.array, parts)), (len(table), self.sparse_width))


@dataclass(frozen=True)
class Mixture:
    """Centers from N(0, spread²), unit Gaussian noise, and shares from Dirichlet(2)."""

    rows: int
    width: int
    k: int
    spread: float
    dtype: str = "float64"

    def write(self, name: str, folder: Path, files: int = _FILES) -> Case:
        random = np.random.default_rng(2026)
        centers = random.normal(0, self.spread, (self.k, self.width))
        shares = random.dirichlet(np.full(self.k, 2.0))

        def parts() -> Iterator[pa.Table]:
            for _ in range(files):
                labels = random.choice(self.k, self.rows // files, p=shares)
                rows = centers[labels] + random.standard_normal((len(labels), self.width))
                yield _dense_table(rows.astype(self.dtype))

        path = _write(folder / f"{name}-{self.rows}", parts())
        return Case(name, self.k, path, planted=centers)


MIXTURES = {
    "tall": Mixture(4_000_000, 16, 50, 2.0),
    "between": Mixture(2_000_000, 32, 128, 1.4),
    "mid": Mixture(1_000_000, 64, 256, 1.0),
    "wide": Mixture(200_000, 384, 1000, 0.5, "float32"),
}


def documents(folder: Path, count: int, width: int = 100_000, topics: int = 40) -> Case:
    """Unit TF-IDF rows. Half of a document's words are common, and half are its topic's own."""
    random = np.random.default_rng(2026)
    zipf = 1 / np.arange(1, width + 1)
    owners = np.repeat(np.arange(count), 20 + random.poisson(60, count))
    words = random.choice(width, len(owners), p=zipf / zipf.sum())
    shifts = random.integers(width, size=topics)[random.integers(topics, size=count)]
    words = np.where(random.random(len(words)) < 0.5, words, (words + shifts[owners]) % width)
    rows = sparse.csr_array((np.ones(len(words)), (owners, words)), shape=(count, width))
    rows.data *= np.log(count / (1 + np.bincount(rows.indices, minlength=width)))[rows.indices]
    rows.data /= np.repeat(np.sqrt((rows * rows).sum(axis=1)), np.diff(rows.indptr))
    starts = rows.indptr.astype(np.int32)
    table = pa.table(
        {
            "indices": pa.ListArray.from_arrays(starts, rows.indices.astype(np.int32)),
            "values": pa.ListArray.from_arrays(starts, rows.data),
        }
    )
    step = -(-count // _FILES)
    parts = (table.slice(start, step) for start in range(0, count, step))
    return Case("sparse", topics, _write(folder / f"sparse-{count}", parts), sparse_width=width)


def public_rows(name: str) -> tuple[Any, Any]:
    """A public set's rows, and its authors' labels if it has any."""
    frame = pq.read_table(DATA / f"{name}.parquet").to_pandas()
    labels = frame.pop("label").to_numpy() if "label" in frame else None
    return np.ascontiguousarray(frame.to_numpy()), labels


def public(name: str, k: int, folder: Path, cosine: bool = False) -> Case:
    parts = map(_dense_table, np.array_split(public_rows(name)[0], 2))
    return Case("cosine" if cosine else name, k, _write(folder / name, parts), cosine)


def cost(case: Case, rows: Any, centers: Any) -> float:
    """From the centers alone, in float64, by code that no contender shares."""
    centers = np.asarray(centers, np.float64)
    if case.cosine:
        centers = centers / np.linalg.norm(centers, axis=1, keepdims=True)
    factors, norms, total = np.ascontiguousarray(centers.T), (centers**2).sum(axis=1), 0.0
    for start in range(0, rows.shape[0], 4096):
        some = rows[start : start + 4096].astype(np.float64)
        products = some @ factors
        if case.cosine:
            total += (1 - products.max(axis=1) / np.linalg.norm(some, axis=1)).sum()
        elif case.sparse_width:
            total += (some.data**2).sum() + (norms - 2 * products).min(axis=1).sum()
        else:
            total += ((some - centers[(norms - 2 * products).argmin(axis=1)]) ** 2).sum()
    return float(total)


def _dense_table(rows: Any) -> pa.Table:
    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    return pa.table({"features": pa.ListArray.from_arrays(starts, rows.ravel())})


def _write(path: Path, parts: Iterator[pa.Table]) -> Path:
    if not (path / "_SUCCESS").exists():
        path.mkdir(parents=True, exist_ok=True)
        for number, part in enumerate(parts):
            file = path / f"part-{number:05}.parquet"
            pq.write_table(part, file, row_group_size=500_000, use_dictionary=False)
        (path / "_SUCCESS").touch()
    return path
