"""The peers that hold all rows in one process.

Import this before Spark is started, which limits any BLAS that is loaded later to one thread.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import bkmeans
import faiss
import numpy as np
from rabitqlib import QGKMeans
from sklearn import cluster, preprocessing
from superkmeans import SuperKMeans
from threadpoolctl import ThreadpoolController

from benchmarks import lineup
from benchmarks.cases import Case
from benchmarks.results import CORES, Record

_LEAST_QG_WIDTH = 64
_SCIPYS_BLAS = ThreadpoolController().select(prefix="libscipy_openblas")


def scikit_learn_centers(rows: Any, k: int, seed: int, restarts: int) -> Any:
    # It keeps SciPy's BLAS to one thread within its own, but not once faiss's BLAS is loaded too.
    # Without this limit the threads fight for the cores, and it is up to 25 times as slow.
    with _SCIPYS_BLAS.limit(limits=1):
        return cluster.KMeans(k, n_init=restarts, random_state=seed).fit(rows).cluster_centers_


def _scikit_learn(case: Case, seed: int, restarts: int) -> Record:
    return {"centers": scikit_learn_centers(_rows(case), case.k, seed, restarts)}


def _breathing(case: Case, seed: int) -> Record:
    model = bkmeans.BKMeans(n_clusters=case.k, random_state=seed)
    model.fit(np.array(_rows(case)))
    return {"centers": model.cluster_centers_}


def _faiss(case: Case, seed: int, all_rows: bool) -> Record:
    rows = _rows(case, np.float32)
    sampling = {"max_points_per_centroid": len(rows)} if all_rows else {}
    model = faiss.Kmeans(rows.shape[1], case.k, seed=seed, spherical=case.cosine, **sampling)
    model.train(rows)
    return {"centers": model.centroids}


def _super_kmeans(case: Case, seed: int, hierarchical: bool) -> Record:
    rows = _rows(case, np.float32)
    model = SuperKMeans(
        case.k,
        rows.shape[1],
        hierarchical=hierarchical,
        sampling_fraction=1.0,
        max_points_per_cluster=len(rows),
        n_threads=CORES,
        seed=seed,
        angular=case.cosine,
    )
    return {"centers": model.train(rows)}


def _qg_kmeans(case: Case, seed: int) -> Record:
    rows = _rows(case, np.float32)
    width = rows.shape[1]
    if width < _LEAST_QG_WIDTH:
        # It refuses narrower rows. Columns of zeros change no distance.
        rows = np.pad(rows, ((0, 0), (0, _LEAST_QG_WIDTH - width)))
    model = QGKMeans(rows.shape[1], case.k, seed=seed, spherical=case.cosine, num_threads=CORES)
    model.train(rows)
    return {"centers": model.centroids[:, :width]}


def _rows(case: Case, dtype: Any = None) -> Any:
    rows = np.asarray(case.read(), dtype)
    return preprocessing.normalize(rows) if case.cosine else rows


PEERS: dict[str, Callable[[Case, int], Record]] = {
    lineup.SCIKIT_LEARN: partial(_scikit_learn, restarts=1),
    lineup.RESTARTED: partial(_scikit_learn, restarts=10),
    lineup.BREATHING: _breathing,
    lineup.FAISS: partial(_faiss, all_rows=True),
    lineup.FAISS_SAMPLED: partial(_faiss, all_rows=False),
    lineup.SUPER_FLAT: partial(_super_kmeans, hierarchical=False),
    lineup.SUPER_HIERARCHICAL: partial(_super_kmeans, hierarchical=True),
    lineup.QG_KMEANS: _qg_kmeans,
}
