"""The cost of any contender's centers: by brute force, in float64, by code that none shares."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import Case
from benchmarks.results import CORES

_CHUNK_ROWS = 2048


def cost(case: Case, rows: Any, centers: Any) -> float:
    """To eight digits."""
    centers = np.asarray(centers, np.float64)
    if case.cosine:
        centers = centers / np.linalg.norm(centers, axis=1, keepdims=True)
    factors, norms = np.ascontiguousarray(-2 * centers.T), (centers**2).sum(axis=1)

    def chunk_cost(start: int) -> float:
        some = rows[start : start + _CHUNK_ROWS].astype(np.float64)
        scores = some @ factors
        if case.cosine:
            return (1 + scores.min(axis=1) / (2 * np.linalg.norm(some, axis=1))).sum()
        scores += norms
        if case.sparse_width:
            return (some.data**2).sum() + scores.min(axis=1).sum()
        return ((some - centers[scores.argmin(axis=1)]) ** 2).sum()

    # A chunk for each core, as BLAS's own threads would share only the products.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(CORES) as pool:
        total = sum(pool.map(chunk_cost, range(0, rows.shape[0], _CHUNK_ROWS)))
    return float(f"{total:.7e}")
