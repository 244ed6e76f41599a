"""Cuts one cell in two, in NumPy."""

import numpy as np

from kmpp_spark.core.rows import Array, Matrix, densify, is_sparse

_AXIS_STEPS = 2
_CUT_STEPS = 3


def halve(rows: Matrix, weights: Array, start: Matrix, halves: Array) -> float:
    """2-means, from a cut across the longest axis. Writes the two means, and gives the saving."""
    mass = weights.sum()
    mean = (weights @ rows) / mass
    axis = densify(start)[0] - mean
    # Dense rows are centered for accuracy. Sparse ones carry their mean along.
    rows, base, mean = (rows, 0, mean) if is_sparse(rows) else (rows - mean, mean, 0 * mean)
    for _ in range(_AXIS_STEPS):
        axis /= max(np.abs(axis).max(), np.finfo(float).tiny)
        axis = (weights * (rows @ axis - mean @ axis)) @ rows
    axis /= max(np.abs(axis).max(), np.finfo(float).tiny)
    middle, saving, sides = mean, 0.0, np.empty((2, len(weights)))
    for _ in range(_CUT_STEPS):
        sides[1] = weights - np.multiply(weights, rows @ axis > middle @ axis, out=sides[0])
        masses = sides.sum(axis=1)
        if masses.min() == 0:
            break
        means = (sides @ rows) / masses[:, None]
        axis, middle = means[0] - means[1], (means[0] + means[1]) / 2
        saving, halves[:] = float(masses[0] / mass * masses[1] * (axis @ axis)), means + base
    return saving
