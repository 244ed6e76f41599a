"""Labels rows among thousands of centers, by passing over whole bundles of them.

Each bundle has a pivot, and a row's *home* is the bundle of its nearest pivot, h. For another
bundle with pivot g, f(y) = ‖y − h‖² − ‖y − g‖² is linear in y, with a slope of 2‖h − g‖. So no
center there is nearer to a row x than (the least f of its centers − f(x)) / 2‖h − g‖. The bundle
is passed over if the row has a nearer center at home.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isqrt
from typing import Any

import numpy as np

from kmpp_spark.core.distances.bundles import bundles_of, by_label
from kmpp_spark.core.distances.float32_screen import Screen, origin_of, precision_for, tile_rows
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.distances.pairwise import Pairwise
from kmpp_spark.core.rows import Array, Matrix, coordinate_order, is_sparse, spans, squared_norms

_TILE_PAIRS = 1 << 20
_TILE_VALUES = 1 << 21
# Above this share of the centers, whole products are quicker than picking rows for each bundle.
_WORTH_PRUNING = 0.5
_CENTERS_A_PRODUCT = 512
# Even with few probes, a label is no more than 1 / this times as far as the nearest center.
_LEAST_REACH = 0.05
# A rough index labels one row in so many exactly, and reaches so much further than those needed.
_ROWS_A_TRIAL, _LEAST_TRIALS, _SPARE_REACH = 48, 32, 1.5
_MOST_CONTENDERS = 8


@dataclass(frozen=True)
class _Layout:
    """The centers' numbers in bundle order, where each bundle starts, and the bounds' terms."""

    members: Array
    starts: Array
    pivots: Array
    origin: Array
    precision: type
    # By home and other bundle: the least f, and the slope. Both allow for rounding.
    margins: Array
    slopes: Array


class BundledIndex(CenterIndex):
    """Exact, unless it comes from `rough`. Sparse rows are compared with every center."""

    _probes: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The layout is made once, by the sender.
        flat = CenterIndex(self.centers, self._resolution)
        return _rebuild, (flat, self._layout, self._probes)

    def rough(self, probes: float | None) -> CenterIndex:
        twin = BundledIndex(self.centers, self._resolution)
        vars(twin).update(vars(self), _layout=self._layout)
        twin._probes, twin.is_exact = probes, probes is None
        return twin

    def labels(self, rows: Matrix) -> Array:
        if is_sparse(rows):
            return super().labels(rows)
        labels = np.empty(len(rows), np.intp)
        step = min(_TILE_PAIRS // len(self._layout.pivots), _TILE_VALUES // rows.shape[1])
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for span in spans(len(rows), step):
                labels[span] = self._nearest(rows[span], self._probes)
        return labels

    def _nearest(self, rows: Array, probes: float | None) -> Array:
        extended, norms = self._screen.extend(rows)
        scores = extended @ self._screen.factors
        homes = scores.argmin(axis=1)
        # By bundle and row, the best score. It stays infinite for a bundle that is passed over.
        least = np.full(scores.shape[::-1], np.inf, scores.dtype)
        for bundle, own in by_label(homes):
            self._score(bundle, extended, own, least)
        at_home = least[homes, np.arange(len(rows))]
        radii = np.sqrt(norms + self._screen.cutoffs(rows, norms, at_home))
        bounds = self._bounds(scores, norms, homes)
        if probes is not None and probes < len(least):
            radii *= self._reach(rows, bounds, radii, probes)
        # A bound that overflowed rules nothing out.
        probed = np.ascontiguousarray((~((bounds > radii[:, None]) & (bounds < np.inf))).T)
        probed[homes, np.arange(len(rows))] = False
        share = np.count_nonzero(probed, axis=1) @ np.diff(self._layout.starts) / len(rows)
        if share > _WORTH_PRUNING * len(self.centers):
            self._score_all(extended, least)
        else:
            for bundle in np.flatnonzero(probed.any(axis=1)).tolist():
                self._score(bundle, extended, np.flatnonzero(probed[bundle]), least)
        cutoffs = self._screen.cutoffs(rows, norms, least.min(axis=0))
        return self._closest(rows, *self._contenders(rows, extended, least, cutoffs))

    def _bounds(self, scores: Array, norms: Array, homes: Array) -> Array:
        """By row and bundle, how near its centers can be. Overwrites `scores`."""
        layout, at_home = self._layout, (np.arange(len(homes)), homes)
        slack = 4 * self._screen.epsilon(layout.pivots.shape[1]) * norms
        bounds = np.subtract(scores, (scores[at_home] + slack)[:, None], out=scores)
        bounds += layout.margins.take(homes, axis=0)
        bounds /= layout.slopes.take(homes, axis=0)
        bounds[at_home] = 0
        return np.asarray(bounds)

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
        winners = self._bundle_of[self._nearest(rows[some], None)]
        needed = shares[np.arange(len(shares)), winners].max()
        return max(_LEAST_REACH, float(min(affordable, _SPARE_REACH * needed)))

    def _score(self, bundle: int, extended: Array, rows: Array, least: Array) -> None:
        factors = self._factors[self._span(bundle)]
        for span in spans(len(rows), tile_rows(*factors.shape)):
            least[bundle, rows[span]] = (factors @ extended.take(rows[span], 0).T).min(axis=0)

    def _score_all(self, extended: Array, least: Array) -> None:
        starts = self._layout.starts.tolist()
        step = 1 + _CENTERS_A_PRODUCT * len(least) // len(self.centers)
        for bundles in spans(len(least), step):
            edges = starts[bundles.start : bundles.stop + 1]
            factors = self._factors[edges[0] : edges[-1]]
            for span in spans(len(extended), tile_rows(*factors.shape)):
                scores = factors @ extended[span].T
                for bundle, (start, end) in enumerate(pairwise(edges), bundles.start):
                    scores[start - edges[0] : end - edges[0]].min(axis=0, out=least[bundle, span])

    def _contenders(
        self, rows: Array, extended: Array, least: Array, cutoffs: Array
    ) -> tuple[Array, Array]:
        """Pairs of a row and a center that rounding may have kept from being its best."""
        near, numbers, labels = ~(least > cutoffs), [], []
        for bundle in np.flatnonzero(near.any(axis=1)).tolist():
            own, span = np.flatnonzero(near[bundle]), self._span(bundle)
            members = self._layout.members[span]
            is_near = ~(extended.take(own, 0) @ self._factors[span].T > cutoffs[own, None])
            if np.count_nonzero(is_near) > _MOST_CONTENDERS * len(own):
                # They are too close together, for their distance from the origin.
                places = np.arange(len(own))
                found = CenterIndex(self.centers[members], self._resolution).labels(rows[own])
            else:
                places, found = np.divmod(np.flatnonzero(is_near), len(members))
            numbers.append(own[places])
            labels.append(members[found])
        return np.concatenate(numbers), np.concatenate(labels)

    def _closest(self, rows: Array, numbers: Array, labels: Array) -> Array:
        closest = np.empty(len(rows), np.intp)
        closest[numbers] = labels
        is_contested = np.bincount(numbers)[numbers] > 1
        if is_contested.any():
            numbers, labels = numbers[is_contested], labels[is_contested]
            rivals, places = np.unique(labels, return_inverse=True)
            ranks = np.argsort(coordinate_order(self.centers[rivals]))[places]
            order = np.lexsort((ranks, self._squared_of_pairs(rows, numbers, labels), numbers))
            contested, firsts = np.unique(numbers[order], return_index=True)
            closest[contested] = labels[order[firsts]]
        return closest

    def _span(self, bundle: int) -> slice:
        return slice(*self._layout.starts[bundle : bundle + 2])

    @cached_property
    def _layout(self) -> _Layout:
        return _lay_out(self.centers)

    @cached_property
    def _bundle_of(self) -> Array:
        places = np.argsort(self._layout.members)
        return np.searchsorted(self._layout.starts, places, side="right") - 1

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._layout.pivots, self._layout.origin, self._layout.precision)

    @cached_property
    def _factors(self) -> Array:
        """(k, d + 1), in bundle order."""
        (k, width), members = self.centers.shape, self._layout.members
        factors: Array = np.empty((k, width + 1), self._layout.precision)
        for span in spans(k, (1 << 16) // width):
            self._screen.fill_factors(self.centers[members[span]], factors[span])
        return factors


def _lay_out(centers: Array) -> _Layout:
    bundles = bundles_of(centers, isqrt(len(centers)), np.random.default_rng(0))
    pivots = np.array([centers[members].mean(axis=0) for members in bundles])
    origin = origin_of(centers[:: 1 + len(centers) // 64])
    precision = precision_for(centers, origin)
    screen, pivot_norms = Screen(pivots, origin, precision), squared_norms(pivots - origin)
    # A score is off by at most ε(‖x‖² + 2‖c‖²). A bound has four, and twice that covers its sums.
    epsilon, both = screen.epsilon(centers.shape[1]), pivot_norms[:, None] + pivot_norms
    margins = -8 * epsilon * both - 1e4 * float(np.finfo(precision).tiny)
    for bundle, members in enumerate(bundles):
        extended, norms = screen.extend(centers[members])
        scores = extended @ screen.factors
        own = scores[:, bundle] + 4 * epsilon * norms
        margins[:, bundle] += (scores - own[:, None]).min(axis=0)
    slopes = 2 * (1 + epsilon) * np.sqrt(Pairwise(pivots).squared_to(pivots) + epsilon * both)
    starts = np.cumsum([0, *map(len, bundles)])
    terms: list[Array] = [margins.astype(precision), slopes.astype(precision)]
    return _Layout(np.concatenate(bundles), starts, pivots, origin, precision, *terms)


def _rebuild(flat: CenterIndex, layout: _Layout, probes: float | None) -> CenterIndex:
    index = BundledIndex(flat.centers, flat._resolution)
    index._layout = layout
    return index.rough(probes)
