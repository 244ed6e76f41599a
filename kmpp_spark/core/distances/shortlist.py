"""Labels many wide rows by comparing each with a shortlist of the centers.

Means of real rows vary along a few leading axes, and little along the rest. A product on those
axes scores every center but for x·c on the rest, which is at most ‖x‖‖c‖ there and in practice a
small part of that. Only the centers that could win with that part are scored in full.

A rare row gets the wrong center, so a tally made this way may overstate the cost, and never
understates it. It serves the steps of a fit, and never its result.
"""

from functools import cached_property
from typing import Any

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.principal_axes import leading_axes
from kmpp_spark.core.rows import Array, spans, squared_norms

# The cosine that a row and a center are allowed off the leading axes.
_ALIGNMENT = 0.3
# The axes must hold this share of the centers' variance, for this share of a full product's work.
_VARIANCE_HELD, _MOST_WORK = 0.92, 0.4
_LEAST_AXES = 32
# Scoring one pair on its own takes about as long as this many in a product.
_PRICE_OF_A_PAIR = 32
_AUDITED = 32
_TILE_SCORES = 1 << 19
_PAIR_VALUES = 1 << 16


def shortlisting(index: CenterIndex) -> "ShortlistIndex | None":
    """A quicker index of these centers, where they are many, wide and close to a subspace."""
    k, width = index.centers.shape
    most = int(_MOST_WORK * k * width / (k + width))
    if most < 2 * _LEAST_AXES:
        return None
    shifted, _ = _shifted(index.centers)
    axes, scatters = leading_axes(shifted, most)
    count = 1 + np.searchsorted(scatters.cumsum(), _VARIANCE_HELD * squared_norms(shifted).sum())
    if count > most:
        return None
    return ShortlistIndex(index, np.ascontiguousarray(axes[:, : max(count, _LEAST_AXES)]))


class ShortlistIndex(CenterIndex):
    """For dense rows."""

    is_exact = False

    def __init__(self, exact: CenterIndex, axes: Array) -> None:
        super().__init__(exact.centers, exact._resolution)
        self._exact, self._axes = exact, axes

    def __reduce__(self) -> tuple[Any, ...]:
        return ShortlistIndex, (self._exact, self._axes)

    def labels_and_gaps(self, rows: Array) -> tuple[Array, Array]:
        """Where the shortlists are long, or a spot check finds a wrong label, the exact ones."""
        labels, gaps = np.empty(len(rows), np.intp), np.empty(len(rows))
        for span in spans(len(rows), max(512, _TILE_SCORES // len(self.centers))):
            with np.errstate(over="ignore", invalid="ignore"):
                found = self._from_shortlists(rows[span])
            labels[span], gaps[span] = found or self._exact.labels_and_gaps(rows[span])
        if np.array_equal(labels[::_AUDITED], self._exact.labels(rows[::_AUDITED])):
            return labels, gaps
        return self._exact.labels_and_gaps(rows)

    def _from_shortlists(self, rows: Array) -> tuple[Array, Array] | None:
        centers, origin, unit, factors = self._prepared
        shifted = np.subtract(rows, origin.astype(rows.dtype)).astype(np.float32, copy=False)
        shifted *= 1 / unit
        norms, along = squared_norms(shifted), shifted @ self._axes
        off = np.sqrt(np.maximum(norms - squared_norms(along), 0))
        hopes = np.column_stack([along, off, np.ones_like(off)]) @ factors
        labels = hopes.argmin(axis=1)
        best = factors[-1, labels] - 2 * np.einsum("ij,ij->i", shifted, centers.take(labels, 0))

        hopes[np.arange(len(rows)), labels] = np.inf
        numbers, rivals = np.divmod(np.flatnonzero(hopes < best[:, None]), len(centers))
        if len(rivals) * _PRICE_OF_A_PAIR > hopes.size / 2 or not np.isfinite(best).all():
            return None
        scores = factors[-1, rivals]
        for span in spans(len(rivals), _PAIR_VALUES // rows.shape[1]):
            pair = shifted.take(numbers[span], 0), centers.take(rivals[span], 0)
            scores[span] -= 2 * np.einsum("ij,ij->i", *pair)

        # A row with no rival is far from a border. Its own distance stands in for the gap.
        gaps = np.maximum(norms + best, 0)
        least = best.copy()
        np.minimum.at(least, numbers, scores)
        wins = scores == least[numbers]
        labels[numbers[wins]] = rivals[wins]
        np.minimum.at(gaps, numbers, np.where(wins, best[numbers], scores) - least[numbers])
        return labels, gaps * np.float64(unit) ** 2

    @cached_property
    def _prepared(self) -> tuple[Array, Array, float, Array]:
        centers, unit = _shifted(self.centers)
        norms, along = squared_norms(centers), centers @ self._axes
        off = np.sqrt(np.maximum(norms - squared_norms(along), 0))
        factors = np.vstack([-2 * along.T, -2 * _ALIGNMENT * off, norms])
        return centers, self.centers.mean(axis=0), unit, np.ascontiguousarray(factors)


def _shifted(centers: Array) -> tuple[Array, float]:
    """About their mean in float32, in a unit that keeps squares in range."""
    shifted = centers - centers.mean(axis=0)
    unit = float(np.abs(shifted).max()) or 1.0
    return (shifted / unit).astype(np.float32), unit
