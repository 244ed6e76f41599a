"""faiss's quantizers, a tree of its k-means, and its indexes. Each is trained on all rows."""

from typing import Any

import faiss
import numpy as np

# Its quantizers and indexes take fewer by default, and end at a higher error.
_STEPS = 25


def product(rows: Any, slices: int, seed: int, all_rows: bool = True) -> Any:
    quantizer = faiss.ProductQuantizer(rows.shape[1], slices, 8)
    quantizer.cp.seed = seed
    if all_rows:
        _at_its_best(quantizer.cp, rows, seed)
    quantizer.train(rows)
    return quantizer


def greedy_residual(rows: Any, levels: int, seed: int, is_progressive: bool) -> Any:
    """By default it fits on more and more principal axes, with ten steps at each width."""
    quantizer = faiss.ResidualQuantizer(rows.shape[1], levels, 8)
    quantizer.max_beam_size, steps = 1, quantizer.cp.niter
    _at_its_best(quantizer.cp, rows, seed)
    if is_progressive:
        quantizer.cp.niter = steps
    else:
        quantizer.train_type = faiss.ResidualQuantizer.Train_default
    quantizer.train(rows)
    return quantizer


def tree_points(rows: Any, ks: list[int], seed: int) -> Any:
    """Each row's leaf. A cluster with too few rows for a fit keeps each of them exactly."""
    if len(rows) <= ks[0]:
        return rows
    model = faiss.Kmeans(
        rows.shape[1],
        ks[0],
        seed=seed,
        min_points_per_centroid=1,
        max_points_per_centroid=len(rows),
    )
    model.train(rows)
    labels = model.assign(rows)[1]
    points = model.centroids[labels]
    for cluster in np.unique(labels) if ks[1:] else ():
        points[labels == cluster] = tree_points(rows[labels == cluster], ks[1:], seed)
    return points


def indexes(rows: Any, lists: int, slices: int, seed: int) -> tuple[Any, Any]:
    """Flat and with product codes, on the same lists."""
    width = rows.shape[1]
    centers = faiss.IndexFlatL2(width)
    flat = faiss.IndexIVFFlat(centers, width, lists)
    _at_its_best(flat.cp, rows, seed)
    flat.train(rows)
    coded = faiss.IndexIVFPQ(centers, width, lists, slices, 8)
    _at_its_best(coded.pq.cp, rows, seed)
    coded.train(rows)
    return flat, coded


def _at_its_best(options: Any, rows: Any, seed: int) -> None:
    options.max_points_per_centroid, options.niter, options.seed = len(rows), _STEPS, seed
