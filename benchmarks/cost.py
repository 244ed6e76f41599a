"""The cost of any contender's centers: by brute force, in float64, by code that none shares."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import Case
from benchmarks.results import CORES

_CHUNK_ROWS = 2048
_MANY_CENTERS = 2000


def cost(case: Case, rows: Any, centers: Any) -> float:
    """To eight digits."""
    centers = np.asarray(centers, np.float64)
    if len(centers) > _MANY_CENTERS and not case.cosine:
        return _cost_among_many(rows, centers)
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

    return _summed(chunk_cost, rows.shape[0])


def _cost_among_many(rows: Any, centers: Any) -> float:
    """Chooses in float32, which halves the time, and measures in float64."""
    origin = centers.mean(axis=0)
    factors = np.ascontiguousarray(-2 * (centers - origin).T, np.float32)
    norms = ((centers - origin) ** 2).sum(axis=1).astype(np.float32)

    def chunk_cost(start: int) -> float:
        some, labels = rows[start : start + _CHUNK_ROWS], []
        for tile in np.array_split((some - origin).astype(np.float32), 8):
            scores = tile @ factors
            scores += norms
            labels.append(scores.argmin(axis=1))
        return ((some - centers[np.concatenate(labels)]) ** 2).sum()

    return _summed(chunk_cost, len(rows))


def _summed(chunk_cost: Callable[[int], float], count: int) -> float:
    # A chunk for each core, as BLAS's own threads would share only the products.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(CORES) as pool:
        total = sum(pool.map(chunk_cost, range(0, count, _CHUNK_ROWS)))
    return float(f"{total:.7e}")
