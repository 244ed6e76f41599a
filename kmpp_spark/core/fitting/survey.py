"""What the first look at the rows finds out: counts, weights, means and variances."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.preparation import Preparation
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.fitting.ranges import Ranges
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.rows import (
    Array,
    Block,
    Matrix,
    densify,
    heaviest_of,
    is_sparse,
    row_of_each_value,
    spans,
    stack,
    stored_bytes,
    worth_keeping_sparse,
)
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.validation import SMALLEST

# Moments go over their values several times, so those should stay in the CPU's cache.
_TILE_VALUES, _LEAST_TILE_ROWS = 1 << 16, 64


@dataclass(frozen=True)
class Moments:
    """For each column, over the values that are not missing."""

    weights: Array
    means: Array
    squared_deviations: Array
    # The mean absolute value, which does not underflow where the squares do.
    sizes: Array

    @staticmethod
    def of(block: Block) -> "Moments":
        if is_sparse(block.rows):
            return _sparse_moments(block)
        tiles = spans(len(block), max(_TILE_VALUES // block.width, _LEAST_TILE_ROWS))
        return reduce(Moments.__add__, (_dense_moments(block.take(tile)) for tile in tiles))

    def is_constant(self, spreads: Array) -> Array:
        """Rounding may give a constant column a trace of variance."""
        return spreads <= 4 * np.finfo(float).eps * np.abs(self.means)

    def __add__(self, other: "Moments") -> "Moments":
        # Chan's update: raw sums of squares would cancel for a column with a large offset.
        weights = self.weights + other.weights
        share = _ratio(other.weights, weights)
        gap = other.means - self.means
        between = gap * gap * self.weights * share
        deviations = self.squared_deviations + other.squared_deviations + between
        sizes = self.sizes + (other.sizes - self.sizes) * share
        return Moments(weights, self.means + gap * share, deviations, sizes)


@dataclass(frozen=True)
class Huddle:
    """Rows that all lie within SMALLEST of one of them."""

    row: Matrix
    reach: float

    @classmethod
    def of(cls, rows: Matrix, reach: float = 0.0) -> "Huddle | None":
        # The last row nearly always settles it.
        for others in (rows[-1:], rows):
            first = rows[np.zeros(others.shape[0], int)] if is_sparse(rows) else rows[:1]
            gaps = (others - first).data if is_sparse(rows) else others.astype(float) - first
            reach = float(np.fmax.reduce(np.abs(gaps), axis=None, initial=reach))
            if reach >= SMALLEST:
                return None
        return cls(rows[:1].copy(), reach)


@dataclass(frozen=True)
class Survey:
    width: int
    rows: int
    stored_values: int
    partition_bytes: Counter[int]
    partition_weights: dict[int, float]
    # After any logarithms.
    moments: Moments | None
    ranges: Ranges | None
    # None once two rows are known to be far enough apart to be clustered.
    huddle: Huddle | None
    # None where there is no weight column.
    heaviest: float | None
    preparation: Preparation

    @property
    def weight(self) -> float:
        return sum(self.partition_weights.values())

    @property
    def variances(self) -> Array | None:
        return None if self.moments is None else self.moments.squared_deviations / self.weight

    def space(
        self, settings: Settings, names: Sequence[str] = (), categories: Categories | None = None
    ) -> Space:
        """The space to fit in. `names` are those of the numbers, for messages."""
        categories = categories or Categories()
        numbers = self.width - categories.width
        if self.weight == 0:
            raise DataError("Every row has a weight of 0, so there is nothing to cluster.")
        if self.huddle is not None and self.huddle.reach > 0:
            raise _too_small("The rows")
        fills = scales = None
        if self.moments is not None and settings.handle_invalid == "mean":
            fills = self.moments.means
            for column in np.flatnonzero(self.moments.weights == 0)[:1].tolist():
                name = f"Column {names[column]!r}" if names else f"Feature {column}"
                raise DataError(f"{name} has no values, so it has no mean to fill in.")
        if self.moments is not None and self.variances is not None and settings.standardize:
            scales = np.sqrt(self.variances)
            sizes = self.moments.sizes[:numbers]
            for column in np.flatnonzero((sizes > 0) & (sizes < SMALLEST))[:1].tolist():
                raise _too_small(f"The values of {names[column]!r}" if names else "Some values")
            scales[self.moments.is_constant(scales)] = scales[numbers:] = 1
        thin = worth_keeping_sparse(self.stored_values, self.rows * self.width)
        measure, objective = settings.distance_measure, settings.objective
        return Space(
            self.width, thin, measure, scales, fills, objective, categories, self.preparation
        )

    def row_bytes(self, space: Space) -> float:
        """The mean size of a row once it is in `space`."""
        if space.sparse:
            return 16 * self.stored_values / self.rows + 8
        if space.is_plain and self.stored_values == self.rows * self.width:
            return self.partition_bytes.total() / self.rows
        return 8 * self.width


@dataclass(frozen=True)
class Surveying(BlockPass[Survey]):
    """Runs on rows in the input's units, in which NaN marks a missing value."""

    with_moments: bool
    with_ranges: bool = False
    # How many of the last coordinates are those of levels, which have no range.
    levels: int = 0
    preparation: Preparation = field(default_factory=Preparation)

    def measure(self, block: Block, place: Place) -> Survey:
        partition, _ = place
        return Survey(
            block.width,
            len(block),
            block.rows.size,
            Counter({partition: stored_bytes(block.rows)}),
            {partition: float(block.weights.sum())},
            self._moments(block) if self.with_moments else None,
            self._ranges(block) if self.with_ranges else None,
            Huddle.of(block.rows),
            block.heaviest,
            self.preparation,
        )

    def merge(self, results: Sequence[Survey]) -> Survey:
        sizes: Counter[int] = Counter()
        weights: dict[int, float] = {}
        for survey in results:
            sizes.update(survey.partition_bytes)
            for partition, weight in survey.partition_weights.items():
                weights[partition] = weights.get(partition, 0.0) + weight
        moments = [survey.moments for survey in results if survey.moments is not None]
        ranges = [survey.ranges for survey in results if survey.ranges is not None]
        huddles = [survey.huddle for survey in results if survey.huddle is not None]
        huddle = None
        if len(huddles) == len(results):
            rows = stack([one.row for one in huddles])
            huddle = Huddle.of(rows, max(one.reach for one in huddles))
        return Survey(
            results[0].width,
            sum(survey.rows for survey in results),
            sum(survey.stored_values for survey in results),
            sizes,
            weights,
            reduce(Moments.__add__, moments) if moments else None,
            reduce(Ranges.__add__, ranges) if ranges else None,
            huddle,
            heaviest_of(survey.heaviest for survey in results),
            results[0].preparation,
        )

    def driver_bytes(self, pieces: int) -> int:
        return 256 * pieces

    def _moments(self, block: Block) -> Moments:
        logged = self.preparation.logged(block.rows, block.width - self.levels)
        return Moments.of(replace(block, rows=logged))

    def _ranges(self, block: Block) -> Ranges | None:
        if self.levels:
            return Ranges.of(densify(block.rows[:, : -self.levels]))
        return None if is_sparse(block.rows) else Ranges.of(block.rows)


def _too_small(what: str) -> DataError:
    return DataError(
        f"{what} differ by less than {SMALLEST:g}, which is the limit, as the squares of such "
        "numbers round to 0. Multiply the features by a constant."
    )


def _dense_moments(block: Block) -> Moments:
    weights = block.weights
    values = block.rows.astype(np.float64)
    is_missing = np.isnan(values)
    missing = np.flatnonzero(is_missing)
    observed = weights @ ~is_missing if len(missing) else np.full(block.width, weights.sum())
    values.put(missing, 0)
    means, sizes = np.zeros(block.width), _ratio(weights @ np.abs(values), observed)
    # The second round averages what the first one's rounding left over.
    for _ in range(2):
        correction = _ratio(weights @ values, observed)
        means += correction
        values -= correction
        values.put(missing, 0)
    return Moments(observed, means, weights @ (values * values), sizes)


def _sparse_moments(block: Block) -> Moments:
    rows = block.rows
    missing = np.isnan(rows.data)
    values = np.where(missing, 0, rows.data)
    stored_weights = block.weights[row_of_each_value(rows)]
    known_weights = np.where(missing, 0, stored_weights)

    def by_column(terms: Array) -> Array:
        return np.bincount(rows.indices, terms, block.width).astype(np.float64)

    # Summed in the order that `by_column` uses, so that a full column leaves exactly nothing.
    zero_weights = np.cumsum(block.weights)[-1] - by_column(stored_weights)
    observed = by_column(known_weights) + zero_weights
    means = _ratio(by_column(known_weights * values), observed)
    left_over = by_column(known_weights * (values - means[rows.indices])) - zero_weights * means
    means += _ratio(left_over, observed)
    deviations = by_column(known_weights * (values - means[rows.indices]) ** 2)
    sizes = _ratio(by_column(known_weights * np.abs(values)), observed)
    return Moments(observed, means, deviations + zero_weights * means * means, sizes)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
