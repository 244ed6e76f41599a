"""Rows with outliers, and the textbook's trimmed k-means. The tests use both too."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from kmpp_spark.core.rows import spans


def card_holders(path: Path) -> Any:
    """The numbers of `CC GENERAL.csv`, filled with their means and standardized."""
    table = pd.read_csv(path).drop(columns="CUST_ID")
    table = table.fillna(table.mean())
    return (table / table.std(ddof=0)).to_numpy()


def with_noise(rows: Any, share: float, reach: float, seed: int) -> Any:
    """Adds rows that are uniform in a box `reach` times as wide as that of the others."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    offsets = np.random.default_rng(seed).random((int(share * len(rows)), rows.shape[1])) - 0.5
    return np.vstack([rows, (low + high) / 2 + reach * (high - low) * offsets])


def true_centers(rows: Any, labels: Any) -> Any:
    return np.array([rows[labels == label].mean(axis=0) for label in np.unique(labels)])


def finds_all(truth: Any, centers: Any) -> bool:
    """Each true center is the nearest of a found one, and the other way round."""
    gaps = cdist(truth, centers)
    return all(len(set(gaps.argmin(axis=axis))) == len(truth) for axis in (0, 1))


def trimmed_cost(rows: Any, centers: Any, trim: float) -> float:
    return _kept(rows, centers, trim)[2]


def textbook_cost(rows: Any, k: int, trim: float, starts: int) -> float:
    """The least trimmed cost from so many starts at random rows, each run until it stands still."""
    random = np.random.default_rng(0)
    seeds = (random.choice(rows, k, replace=False) for _ in range(starts))
    return min(_converged(rows, centers, trim) for centers in seeds)


def _converged(rows: Any, centers: Any, trim: float) -> float:
    before = np.inf
    while True:
        kept, labels, cost = _kept(rows, centers, trim)
        if cost >= before:
            return cost
        for cluster in np.unique(labels):
            centers[cluster] = kept[labels == cluster].mean(axis=0)
        before = cost


def _kept(rows: Any, centers: Any, trim: float) -> tuple[Any, Any, float]:
    """The rows that stay, their clusters, and their cost."""
    tiles = (cdist(rows[span], centers, "sqeuclidean") for span in spans(len(rows), 8192))
    nearest = [(tile.argmin(axis=1), tile.min(axis=1)) for tile in tiles]
    labels, least = map(np.concatenate, zip(*nearest, strict=True))
    kept = np.sort(np.argsort(least)[: len(rows) - int(trim * len(rows) + 1e-9)])
    return rows[kept], labels[kept], float(least[kept].sum())
