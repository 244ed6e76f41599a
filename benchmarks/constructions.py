"""Sets from the papers' proofs, whose optimum is known."""

from typing import Any

import numpy as np
from scipy import sparse


def simplices(k: int, points: int = 50) -> tuple[Any, float]:
    """Arthur and Vassilvitskii's lower bound, and its optimum.

    k regular simplices of side 1. Points of different simplices are √(10k) apart.
    """
    own = sparse.eye(k * points) * 0.5**0.5
    shared = sparse.kron(sparse.eye(k), np.ones((points, 1))) * ((10 * k - 1) / 2) ** 0.5
    rows = sparse.csr_array(sparse.hstack([own, shared]))
    rows.sum_duplicates()
    return rows, k * (points - 1) / 2


def separated(k: int, epsilon: float, points: int = 200) -> tuple[Any, float, float]:
    """Gaussian clusters on the corners of a simplex that are ε-separated, their optimum, and ε.

    The best k − 1 clusters merge two of the k, which adds points · gap² / 2 to the cost.
    """
    noise = np.random.default_rng(0).standard_normal((k, points, k))
    noise -= noise.mean(axis=1, keepdims=True)
    best = float((noise**2).sum())
    gap = (2 * best * (epsilon**-2 - 1) / points) ** 0.5
    rows = noise + np.eye(k)[:, None] * gap / 2**0.5
    return rows.reshape(-1, k), best, epsilon
