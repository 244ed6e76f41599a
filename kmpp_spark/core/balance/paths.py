"""Shortest paths from several roots at once."""

import numpy as np
import scipy
from scipy import sparse

from kmpp_spark.core.rows import Array, order_by


def shortest_paths(
    tails: Array, heads: Array, lengths: Array, roots: Array, count: int
) -> tuple[Array, Array, Array]:
    """For each node, its distance from the nearest root, the node before it, and that root."""
    # The Dijkstra of SciPy 1.10 crashes on some graphs.
    search = _bellman_ford if scipy.__version__.startswith("1.10.") else _dijkstra
    # Rounding may leave a length just below 0, and SciPy would take 0 for no arc.
    lengths = np.maximum(lengths, np.finfo(float).tiny)
    distances, parents = search(tails, heads, lengths, roots, count)
    distances[roots], parents[roots] = 0, -1
    origins = np.where(parents < 0, np.arange(count), parents)
    for _ in range(count.bit_length()):
        origins = origins[origins]
    return distances, parents, origins


def _dijkstra(
    tails: Array, heads: Array, lengths: Array, roots: Array, count: int
) -> tuple[Array, Array]:
    from scipy.sparse.csgraph import dijkstra

    # It starts from one more node, which leads to all roots.
    tails, heads = np.append(tails, np.full(len(roots), count)), np.append(heads, roots)
    lengths, order = np.append(lengths, np.full(len(roots), np.finfo(float).tiny)), order_by(tails)
    starts = np.append(0, np.bincount(tails, minlength=count + 1).cumsum()).astype(np.int32)
    parts = lengths[order], heads[order].astype(np.int32), starts
    whole = sparse.csr_matrix(parts, shape=(count + 1, count + 1))
    distances, parents = dijkstra(whole, indices=count, return_predecessors=True)
    return distances[:-1], parents[:-1]


def _bellman_ford(
    tails: Array, heads: Array, lengths: Array, roots: Array, count: int
) -> tuple[Array, Array]:
    """It ends when no node comes nearer. SciPy's takes a sweep for each node, whatever happens."""
    distances, parents, nearer = np.full(count, np.inf), np.full(count, -1), roots
    distances[roots] = 0
    while len(nearer):
        has_news = np.zeros(count, bool)
        has_news[nearer] = True
        arcs = np.flatnonzero(has_news.take(tails))
        offers = distances[tails[arcs]] + lengths[arcs]
        better = np.flatnonzero(offers < distances[heads[arcs]])
        better = better[np.argsort(offers[better], kind="stable")]
        nearer, firsts = np.unique(heads[arcs[better]], return_index=True)
        distances[nearer], parents[nearer] = offers[better[firsts]], tails[arcs[better[firsts]]]
    return distances, parents
