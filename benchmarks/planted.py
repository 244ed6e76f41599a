"""Made-up rows with planted clusters: Gaussian mixtures, and sparse documents."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import sparse

from benchmarks.cases import FILES, Case, dense_table, write_once


@dataclass(frozen=True)
class Mixture:
    """Centers from N(0, spread²), unit Gaussian noise, and shares from Dirichlet(2)."""

    rows: int
    width: int
    k: int
    spread: float

    def write(self, name: str, folder: Path, files: int = FILES) -> Case:
        random = np.random.default_rng(2026)
        centers = random.normal(0, self.spread, (self.k, self.width))
        shares = random.dirichlet(np.full(self.k, 2.0))

        def parts() -> Iterator[pa.Table]:
            for _ in range(files):
                labels = random.choice(self.k, self.rows // files, p=shares)
                rows = centers[labels] + random.standard_normal((len(labels), self.width))
                yield dense_table(rows)

        path = write_once(folder / f"{name}-{self.rows}", parts())
        return Case(name, self.k, path, planted=centers)


TALL = Mixture(4_000_000, 16, 50, 2.0)
MID = Mixture(1_000_000, 64, 256, 1.0)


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
    step = -(-count // FILES)
    parts = (table.slice(start, step) for start in range(0, count, step))
    path = write_once(folder / f"sparse-{count}", parts)
    return Case("sparse", topics, path, sparse_width=width)
