"""Picks each row's candidates among thousands of centers, by passing over whole bundles of them.

Each bundle has a pivot, and a row's *home* is the bundle of its nearest pivot, h. For another
bundle with pivot g, f(y) = ‖y − h‖² − ‖y − g‖² is linear in y, with a slope of 2‖h − g‖. So no
center there is nearer to a row x than (the least f of its centers − f(x)) / 2‖h − g‖. The bundle
is passed over if the row has a nearer center at home.
"""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from kmpp_spark.core.distances.bundles import bundles_of, by_label
from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.kernel.product import Product, origin_of, precision_for
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, spans, squared_norms

_TILE_PAIRS = 1 << 21
_TILE_VALUES = 1 << 21
# Even with few probes, a label is no more than 1 / this times as far as the nearest center.
_LEAST_REACH = 0.05
# A rough index labels one row in so many exactly, and reaches so much further than those needed.
_ROWS_A_TRIAL, _LEAST_TRIALS, _SPARE_REACH = 48, 32, 1.5


@dataclass(frozen=True)
class Layout:
    # The numbers of each bundle's centers, and each center's bundle.
    members: list[Array]
    bundle_of: Array
    # Scores rows against the pivots.
    product: Product
    # By home and other bundle: the least f, and the slope. Both allow for rounding.
    margins: Array
    slopes: Array


class Bundles:
    """For dense rows."""

    def __init__(self, whole: Kernel) -> None:
        self._whole, self._centers, self._resolution = whole, whole.centers, whole.resolution

    def assign(self, rows: Array, probes: float | None) -> tuple[Array, Array]:
        """Labels and squared distances. With no limit on the probes, the labels are exact."""
        labels, squared = np.empty(len(rows), np.int64), np.empty(len(rows))
        step = min(_TILE_PAIRS // len(self._kernels), _TILE_VALUES // rows.shape[1])
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for span in spans(len(rows), step):
                labels[span], squared[span] = self._assign(np.ascontiguousarray(rows[span]), probes)
        return labels, squared

    def _assign(self, rows: Array, probes: float | None) -> tuple[Array, Array]:
        labels, squared = np.full(len(rows), -1, np.int64), np.full(len(rows), np.inf)
        homes, bounds = self._bounds(rows)
        for bundle, own in by_label(homes):
            self._kernels[bundle].improve(rows, own, labels, squared)
        radii = np.sqrt(squared + self._resolution).astype(bounds.dtype) * (1 + 1e-6)
        if probes is not None and probes < len(self._kernels):
            radii *= self._reach(rows, bounds, radii, probes)
        # A bound that overflowed rules nothing out.
        probed = np.ascontiguousarray((~((bounds > radii[:, None]) & (bounds < np.inf))).T)
        probed[homes, np.arange(len(rows))] = False
        for kernel, marks in zip(self._kernels, probed, strict=True):
            if len(visitors := np.flatnonzero(marks)):
                kernel.improve(rows, visitors, labels, squared)
        return labels, squared

    def _bounds(self, rows: Array) -> tuple[Array, Array]:
        """Each row's home and, by row and bundle, how near that bundle's centers can be."""
        layout = self.layout
        bounds, norms = layout.product.scores(rows)
        homes = bounds.argmin(axis=1)
        at_home = np.arange(len(homes)), homes
        bounds -= (bounds[at_home] + 4 * layout.product.epsilon(rows.shape[1]) * norms)[:, None]
        bounds += layout.margins.take(homes, axis=0)
        bounds /= layout.slopes.take(homes, axis=0)
        bounds[at_home] = 0
        return homes, bounds

    def _reach(self, rows: Array, bounds: Array, radii: Array, probes: float) -> float:
        """The share of a row's radius within which a bundle's bound must lie. 1 is exact.

        In many dimensions the bounds rule out little, but are so slack that a cut loses little.
        """
        some = slice(None, None, max(1, min(_ROWS_A_TRIAL, len(rows) // _LEAST_TRIALS)))
        shares = np.nan_to_num(bounds[some] / radii[some, None], nan=1)
        allowed = int(len(shares) * probes)
        affordable = np.partition(shares.ravel(), allowed)[allowed]
        if affordable > 1:
            return 1
        winners = self.layout.bundle_of[self._whole.label(rows[some])]
        needed = shares[np.arange(len(shares)), winners].max()
        return max(_LEAST_REACH, float(min(affordable, _SPARE_REACH * needed)))

    @cached_property
    def layout(self) -> Layout:
        return _lay_out(self._centers)

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return [kernel_for(self._centers, None, self._resolution, m) for m in self.layout.members]


def _lay_out(centers: Array) -> Layout:
    bundles = bundles_of(centers, isqrt(2 * len(centers)), np.random.default_rng(0))
    pivots = np.array([centers[members].mean(axis=0) for members in bundles])
    origin = origin_of(centers)
    precision = precision_for(np.array([centers.min(axis=0), centers.max(axis=0)]) - origin)
    product, pivot_norms = Product(pivots, origin, precision), squared_norms(pivots - origin)
    # A score is off by at most ε(‖x‖² + 2‖c‖²). A bound has four, and twice that covers its sums.
    epsilon, both = product.epsilon(centers.shape[1]), pivot_norms[:, None] + pivot_norms
    margins = -8 * epsilon * both - 1e4 * float(np.finfo(precision).tiny)
    bundle_of = np.empty(len(centers), np.intp)
    for bundle, members in enumerate(bundles):
        bundle_of[members] = bundle
        scores, norms = product.scores(centers[members])
        own = scores[:, bundle] + 4 * epsilon * norms
        margins[:, bundle] += (scores - own[:, None]).min(axis=0)
    slopes = 2 * (1 + epsilon) * np.sqrt(Pairwise(pivots).squared_to(pivots) + epsilon * both)
    return Layout(bundles, bundle_of, product, margins.astype(precision), slopes.astype(precision))
