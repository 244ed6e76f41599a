"""Picks the few clusters that each row could join."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmpp_spark.core.balance.choices import BEST_OPTIONS, Choices
from kmpp_spark.core.distances.float32_screen import (
    Screen,
    nearest_others,
    origin_of,
    precision_for,
    tile_rows,
)
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans, squared_norms

_BANDS = 4
USUAL_OPTIONS = BEST_OPTIONS + _BANDS + 1


@dataclass(frozen=True)
class Menu:
    """A row's best clusters, the best other one in each band of spacings, and one far option.

    In a dense clump the best clusters are all the clump's, though its prices hang on the wide ones
    around it. The bands keep those in view. The far option, which is the last, lets weight pass
    between groups of clusters that lie far apart.
    """

    index: CenterIndex
    # The clusters by rising distance to their nearest neighbour.
    order: Array
    far: Array
    options: int

    @classmethod
    def of(
        cls, index: CenterIndex, options: int = USUAL_OPTIONS, wanting: Array | None = None
    ) -> "Menu":
        """`wanting` names the clusters that are short of rows, if that is known."""
        centered = index.centers - np.median(index.centers, axis=0)
        order = np.argsort(squared_norms(centered - centered[nearest_others(centered)]))
        return cls(
            index, order, order if wanting is None or len(wanting) == 0 else wanting, options
        )

    def rough(self, block: Block, keys: Array) -> Choices:
        """The first option is each row's exact label. The distances come from a product."""
        rows, prices = block.rows, np.asarray(self.index.prices)
        far = self.far.take((keys % np.uint64(len(self.far))).astype(np.intp))
        places_of, thin = np.argsort(self.order), is_sparse(rows)
        far_places = places_of.take(far)
        places, totals, is_sure = self._best(rows, far_places, thin, False)
        # Rows in doubt are scored again in float64, and then left to the index to decide.
        for is_last in (False, True):
            if len(some := np.flatnonzero(~is_sure)):
                first = places_of.take(self.index.labels(rows[some])) if is_last else None
                found = self._best(rows[some], far_places[some], thin, True, first)
                places[:, some], totals[:, some], is_sure[some] = found
        clusters = self.order.take(places, mode="clip")
        return Choices(clusters, np.maximum(totals - prices.take(clusters), 0), block.weights, keys)

    def exact(self, choices: Choices, rows: Matrix) -> Choices:
        """With distances by differences, of the items' own `rows`."""
        squared = np.array([self.index.squared_distances(rows, some) for some in choices.clusters])
        return replace(choices, squared=np.where(choices.squared == np.inf, np.inf, squared))

    def _best(
        self, rows: Matrix, far: Array, thin: bool, precise: bool, first: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Places in `order`, their distances² plus prices, and whether the first is sure."""
        screen, k = self._screen(thin, precise), len(self.order)
        best, bands = (k, 0) if k < self.options else (self.options - _BANDS - 1, _BANDS)
        places = np.empty((best + bands + 1, len(far)), np.intp)
        totals, is_sure = np.empty(places.shape), np.empty(len(far), bool)
        places[-1] = far
        for span in spans(len(far), tile_rows(k, 1 if thin else rows.shape[1])):
            with np.errstate(over="ignore", invalid="ignore"):
                scores, norms = screen.scores(tile := rows[span])
                flat, starts = scores.reshape(-1), np.arange(0, scores.size, scores.shape[1])
                for option, place in enumerate(places[:, span]):
                    if option == 0 and first is not None:
                        place[:] = first[span]
                    elif option < best:
                        place[:] = scores.argmin(axis=1)
                    elif option == best and bands:
                        width = scores.shape[1] // bands
                        inner = scores.reshape(-1, width).argmin(axis=1).reshape(-1, bands)
                        places[best:-1, span] = (inner + width * np.arange(bands)).T
                    totals[option, span] = flat[starts + place]
                    # So an option that comes again is infinitely far.
                    flat[starts + place] = np.inf
                is_sure[span] = totals[1, span] > screen.cutoffs(tile, norms, totals[0, span])
                totals[:, span] += norms
        return places, totals, is_sure

    def _screen(self, thin: bool, precise: bool) -> Screen:
        if (thin, precise) not in self._screens:
            # Centers that no row can choose make the bands equally wide.
            k = len(self.order)
            padded = np.resize(self.order, k + -k % _BANDS)
            centers, prices = self.index.centers[padded], np.asarray(self.index.prices)[padded]
            origin = None if thin else origin_of(centers[:: 1 + k // 64])
            dtype = np.float64 if origin is None or precise else precision_for(centers, origin)
            with np.errstate(over="ignore"):
                screen = Screen(centers, origin, dtype, prices)
            screen.factors[-1, k:] = np.inf
            self._screens[thin, precise] = screen
        return self._screens[thin, precise]

    @cached_property
    def _screens(self) -> dict[tuple[bool, bool], Screen]:
        return {}
