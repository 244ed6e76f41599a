"""The kernel in NumPy: the compiled one's reference, and the one for sparse rows and other CPUs."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from kmpp_spark.core.kernel.halving import halve
from kmpp_spark.core.kernel.interface import ESTIMATE_SHARE, Kernel, Known, Nearest, Totals
from kmpp_spark.core.kernel.pairwise import smallest
from kmpp_spark.core.kernel.product import Product, origin_of, precision_for
from kmpp_spark.core.kernel.sparse_distances import SparseDistances
from kmpp_spark.core.rows import (
    Array,
    Matrix,
    coordinate_order,
    is_sparse,
    spans,
    squared_norms,
    sum_by_label,
)
from kmpp_spark.core.threads import Threads

_TILE_VALUES = 1 << 18


class Twin(Kernel):
    def _nearest(
        self,
        rows: Matrix,
        which: Array | None,
        ranges: Array,
        exact: int,
        slack: float,
        found: Nearest,
        threads: Threads,
    ) -> None:
        thin, query = is_sparse(rows), (ranges, exact, slack)
        product = self._product(rows.dtype if thin else None, thin)

        def fill(span: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                parts = self._pick(rows[span if which is None else which[span]], product, *query)
            for whole, part in zip(found, parts, strict=True):
                whole[..., span] = part

        # Few enough rows for the cache, and enough to pay for BLAS packing the centers.
        for_cache = _TILE_VALUES / max(len(self._members), 1 if thin else rows.shape[1])
        threads.each(
            fill, list(spans(len(found.gaps), int(max(for_cache, min(1024, 16 * for_cache)))))
        )

    def _pick(
        self, rows: Matrix, product: Product, ranges: Array, exact: int, slack: float
    ) -> Nearest:
        """Rows that float32 leaves in doubt are scored in float64, and then measured."""
        (scores, norms), lines = product.scores(rows), np.arange(rows.shape[0])
        found, again = Nearest.empty(len(ranges), len(lines)), np.zeros(len(lines), bool)
        for pick, (start, end) in enumerate(ranges.tolist()):
            own, members = scores[:, start:end], self._members[start:end]
            places = own.argmin(axis=1)
            best = own[lines, places]
            margins = product.margins(rows, norms, best)
            # A score that overflowed to NaN fails these comparisons, and so is in doubt too.
            is_fine = margins < slack + ESTIMATE_SHARE * np.abs(norms + best)
            if pick < exact:
                own[lines, places] = np.inf
                gaps, own[lines, places] = own.min(axis=1) - best, best
                is_fine &= gaps > margins
                found.gaps[:] = np.where(is_fine, gaps, 0) if pick == 0 else found.gaps
            squared = norms + best - (0 if self._prices is None else self._prices[members[places]])
            found.squared[pick], doubtful = np.maximum(squared, 0), np.flatnonzero(~is_fine)
            if product.dtype == np.float32 and not is_sparse(rows):
                again[doubtful] = True
            elif len(doubtful):
                # Sparse rows often tie with every center. Where their scores did not cancel, those
                # are as good as a brute force, and measuring each pair would gain nothing.
                trusted = is_sparse(rows) & (norms + product.price_error < 4 * (norms + best))
                places[doubtful], found.squared[pick, doubtful] = self._settle(
                    rows[doubtful],
                    members,
                    own[doubtful],
                    (best + margins)[doubtful],
                    trusted[doubtful],
                )
            found.labels[pick], own[lines, places] = members[places], np.inf
        if again.any():
            parts = self._pick(rows[again], self._product(np.float64, False), ranges, exact, slack)
            for whole, part in zip(found, parts, strict=True):
                whole[..., again] = part
        return found

    def _settle(
        self, rows: Matrix, members: Array, scores: Array, cutoffs: Array, trusted: Array
    ) -> tuple[Array, Array]:
        """Measures the centers that score within the cutoffs. Gives places and distances."""
        is_near = ~(scores > cutoffs[:, None]) & (scores != np.inf) & ~trusted[:, None]
        numbers, places = np.nonzero(is_near)
        totals, labels = np.where(trusted[:, None], scores, np.inf), members[places]
        totals[numbers, places] = self._distances(rows, numbers, labels)
        totals[numbers, places] += 0 if self._prices is None else self._prices[labels]
        # The first of equals wins.
        order = np.argsort(self._ranks[members])
        places = order[totals[:, order].argmin(axis=1)]
        is_left = totals.min(axis=1) != np.inf
        return places, np.where(is_left, self._distances(rows, None, members[places]), np.inf)

    def _improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        found, held = self.nearest(rows, which=which).labels[0], labels[which]
        measured = self._distances(rows, which, found)
        wins = (held < 0) | (measured < squared[which])
        for place in np.flatnonzero((measured == squared[which]) & ~wins).tolist():
            new, old = ((self.centers[n].tolist(), n) for n in (found[place], held[place]))
            wins[place] = new < old
        labels[which[wins]], squared[which[wins]] = found[wins], measured[wins]

    def _follow(
        self,
        rows: Matrix,
        which: Array,
        known: Known,
        has_changed: Array,
        slack: float,
        threads: Threads,
    ) -> Array:
        found = self.nearest(rows, 2, 0, slack, which, threads)
        held, floors = known.labels[:, which], known.floors[which]
        kept = np.where(has_changed[held], np.inf, known.squared[:, which])
        places, squared = smallest(np.column_stack([*found.squared, *kept]), 2)
        known.labels[:, which] = np.take_along_axis(np.vstack([found.labels, held]), places, 0)
        known.squared[:, which], known.floors[which] = squared, np.minimum(floors, squared[1])
        return np.asarray(squared[0] > floors)

    def _tally(
        self, rows: Matrix, which: Array | None, labels: Array, weights: Array | None, sums: bool
    ) -> Totals:
        rows, k = rows if which is None else rows[which], len(self.centers)
        weights = np.ones(len(labels)) if weights is None else weights
        sizes, squared = np.bincount(labels, minlength=k), self._distances(rows, None, labels)
        masses, costs = (np.bincount(labels, terms, k) for terms in (weights, weights * squared))
        if not sums or is_sparse(rows):
            table = sum_by_label(rows, labels, weights, k) if sums else None
            return Totals(squared, sizes, masses, costs, table)
        slots, table = np.cumsum(sizes > 0) - 1, np.zeros((np.count_nonzero(sizes), rows.shape[1]))
        # Tiles are no smaller than the table, or adding up their sums would be most of the work.
        for span in spans(len(labels), max(_TILE_VALUES // rows.shape[1], len(table))):
            offsets = rows[span] - self.centers.take(labels[span], axis=0)
            table += sum_by_label(offsets, slots[labels[span]], weights[span], len(table))
        return Totals(squared, sizes, masses, costs, table)

    def _halve(
        self,
        rows: Matrix,
        which: Array,
        weights: Array,
        edges: Array,
        starts: Array,
        savings: Array,
        halves: Array,
        threads: Threads,
    ) -> None:
        for cell, (first, end) in enumerate(pairwise(edges.tolist())):
            own, start = rows[which[first:end]], rows[starts[cell : cell + 1]]
            savings[cell] = halve(own, weights[first:end], start, halves[cell])

    def _distances(self, rows: Matrix, which: Array | None, labels: Array) -> Array:
        squared, values_a_row = np.empty(len(labels)), 1 + rows.size // max(1, rows.shape[0])
        for span in spans(
            len(labels), _TILE_VALUES * (4 if is_sparse(rows) else 1) // values_a_row
        ):
            tile = rows[span if which is None else which[span]]
            if is_sparse(rows):
                squared[span] = self._sparse_distances.of(tile, labels[span])
            else:
                offsets = self.centers.take(labels[span], axis=0)
                squared[span] = squared_norms(np.subtract(tile, offsets, out=offsets))
        squared[squared <= self._resolution] = 0
        return squared

    def _product(self, dtype: object, for_sparse: bool) -> Product:
        """With no `dtype`, in the lowest precision that holds the centers."""
        if (dtype, for_sparse) not in self._products:
            centers, origin = self.centers[self._members], None if for_sparse else self._origin
            prices = None if self._prices is None else self._prices[self._members]
            with np.errstate(over="ignore", invalid="ignore"):
                chosen = precision_for(centers, self._origin) if dtype is None else dtype
                self._products[dtype, for_sparse] = Product(centers, origin, chosen, prices)
        return self._products[dtype, for_sparse]

    @cached_property
    def _products(self) -> dict[tuple[object, bool], Product]:
        return {}

    @cached_property
    def _origin(self) -> Array:
        given = self._given_origin
        return origin_of(self.centers, self._members) if given is None else given

    @cached_property
    def _ranks(self) -> Array:
        """For each member, by its number, its place in the order that decides ties."""
        ranks, members = np.zeros(len(self.centers), np.intp), np.sort(self._members)
        ranks[members[coordinate_order(self.centers[members])]] = np.arange(len(members))
        return ranks

    @cached_property
    def _sparse_distances(self) -> SparseDistances:
        return SparseDistances(self.centers)
