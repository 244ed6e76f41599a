"""Principal axes, found quickly and roughly, for work that only needs a good subspace."""

import numpy as np

from kmpp_spark.core.rows import Array


def leading_axes(points: Array, count: int) -> tuple[Array, Array]:
    """About the first principal axes of centered points, (d, count), and the scatter on each."""
    # Subspace iteration, from some of the points so that nothing is drawn.
    axes = points[np.linspace(0, len(points) - 1, count).astype(np.intp)].T
    for _ in range(2):
        axes = np.linalg.qr(points.T @ (points @ axes))[0]
    along = points @ axes
    scatters, turn = np.linalg.eigh(along.T @ along)
    return axes @ turn[:, ::-1], scatters[::-1]
