"""Measures labelled rows, and picks those that a report shows: a sample, nearest and farthest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.survey import Moments, Survey, Surveying
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block, Matrix, sum_by_label
from kmpp_spark.core.validation import Faults, Rules

NEAREST_ROWS = 3
FARTHEST_ROWS = 12
_SURVEYING = Surveying(with_moments=True, with_ranges=True)
# Every row here has a cluster, so a missing value is one that the model fills in.
_RULES = Rules("mean", spherical=False)


@dataclass(frozen=True, order=True)
class ShownRow:
    distance: float
    cluster: int
    cells: tuple[str, ...]
    # Of the farthest rows: (1, width), in the input's units.
    features: Matrix = field(default=None, compare=False)


@dataclass
class Excerpt:
    # Sampled rows in the input's units, in pieces, with their clusters, or −1 if trimmed.
    blocks: list[Block] = field(default_factory=list)
    labels: list[Array] = field(default_factory=list)
    nearest: dict[int, list[ShownRow]] = field(default_factory=dict)
    farthest: list[ShownRow] = field(default_factory=list)
    # Of the rows that are not trimmed, in the model's space. The cost is that of k-means.
    moments: Moments | None = None
    cost: float = 0
    # Of all rows, in the input's units.
    survey: Survey | None = None
    # Arrays by cluster, once any row has been seen. The last two are weighted sums, in the space.
    # Only the sizes count trimmed rows.
    sizes: Any = 0
    weights: Any = 0
    distances: Any = 0
    sums: Any = 0
    faults: Faults = field(default_factory=Faults)

    def absorb(self, other: "Excerpt") -> None:
        self.blocks += other.blocks
        self.labels += other.labels
        for cluster, rows in other.nearest.items():
            self.nearest[cluster] = sorted(self.nearest.get(cluster, []) + rows)[:NEAREST_ROWS]
        self.farthest = sorted(self.farthest + other.farthest, reverse=True)[:FARTHEST_ROWS]
        if other.moments is not None:
            self.moments = other.moments if self.moments is None else self.moments + other.moments
        if other.survey is not None:
            self.survey = _SURVEYING.merge([one for one in (self.survey, other.survey) if one])
        self.sizes, self.weights = self.sizes + other.sizes, self.weights + other.weights
        self.distances, self.sums = self.distances + other.distances, self.sums + other.sums
        self.cost += other.cost
        self.faults.absorb(other.faults)


@dataclass(frozen=True)
class Excerpting:
    """A batch has the cluster, the distance, the cells to show, and then the features."""

    layout: Layout
    space: Space
    k: int
    # For each cell to show, its place among the packed features, or None if it has a column.
    cell_places: Sequence[int | None]
    # The clusters whose nearest rows are wanted.
    clusters: Sequence[int]
    chance: float
    with_survey: bool
    with_sums: bool
    # Rows beyond this distance are trimmed. A few wild ones would drown all other differences.
    cutoff: float = np.inf

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> Excerpt:
        found, random = Excerpt(), Stream(0).child(partition).generator()
        for batch in batches:
            found.absorb(self._extremes(batch, found))
            found.absorb(self._of_batch(batch, random))
        return found

    def merge(self, results: Iterable[Excerpt]) -> Excerpt:
        found = Excerpt()
        for result in results:
            found.absorb(result)
        return found

    def driver_bytes(self, pieces: int) -> int:
        return 8 * pieces * (3 * self.k + self.space.width * (10 + self.k * self.with_sums))

    def _extremes(self, batch: pa.RecordBatch, so_far: Excerpt) -> Excerpt:
        """Only rows that beat those so far are sorted and made text. Few batches have any."""
        labels, distances = (batch.column(number).to_numpy() for number in (0, 1))

        def shown(rows: Array, which: slice, with_features: bool = False) -> list[ShownRow]:
            return [
                ShownRow(
                    float(distances[row]),
                    int(labels[row]),
                    self._cells(batch, row),
                    self._features(batch, row) if with_features else None,
                )
                for row in rows[np.argsort(distances[rows], kind="stable")][which].tolist()
            ]

        to_beat = np.full(self.k, -np.inf)
        for cluster in self.clusters:
            to_beat[cluster] = _last_distance(so_far.nearest.get(cluster, []), NEAREST_ROWS, np.inf)
        near = np.flatnonzero(distances < to_beat[labels])
        far = np.flatnonzero(distances > _last_distance(so_far.farthest, FARTHEST_ROWS, -np.inf))
        nearest = {c: shown(near[labels[near] == c], slice(NEAREST_ROWS)) for c in self.clusters}
        return Excerpt(nearest=nearest, farthest=shown(far, slice(-FARTHEST_ROWS, None), True))

    def _cells(self, batch: pa.RecordBatch, row: int) -> tuple[str, ...]:
        own, features = iter(batch.columns[2:]), batch.column(self._first_feature)[row]
        cells = (next(own)[row] if at is None else features[at] for at in self.cell_places)
        return tuple(_text(cell.as_py()) for cell in cells)

    def _features(self, batch: pa.RecordBatch, row: int) -> Matrix:
        columns = [column.slice(row, 1) for column in batch.columns[self._first_feature :]]
        # A row with a bad weight has none, and fails the whole excerpt.
        decoded = decode(columns, self.layout, _RULES, Faults())
        return decoded[0][1].rows.copy() if decoded else None

    @property
    def _first_feature(self) -> int:
        return 2 + self.cell_places.count(None)

    def _of_batch(self, batch: pa.RecordBatch, random: np.random.Generator) -> Excerpt:
        labels, distances = (batch.column(number).to_numpy() for number in (0, 1))
        found, features = Excerpt(), batch.columns[self._first_feature :]
        is_drawn = random.random(len(labels)) < self.chance
        for positions, block in decode(features, self.layout, _RULES, found.faults):
            found.absorb(self._measured(block, labels[positions], distances[positions]))
            if len(drawn := np.flatnonzero(is_drawn[positions])):
                found.blocks.append(block.take(drawn))
                found.labels.append(
                    np.where(distances <= self.cutoff, labels, -1)[positions][drawn]
                )
        return found

    def _measured(self, block: Block, labels: Array, distances: Array) -> Excerpt:
        levels, preparation = self.space.categories.width, self.space.preparation
        surveying = replace(_SURVEYING, levels=levels, preparation=preparation)
        survey = surveying.measure(block, (0, 0)) if self.with_survey else None
        of_all = Excerpt(survey=survey, sizes=np.bincount(labels, minlength=self.k))
        if len(kept := np.flatnonzero(distances <= self.cutoff)) == 0:
            return of_all
        if len(kept) < len(block):
            block, labels, distances = block.take(kept), labels[kept], distances[kept]
        embedded, weights = self.space.embed(block.rows), block.weights
        return replace(
            of_all,
            moments=Moments.of(Block(embedded, block.given_weights)),
            cost=float(weights @ (distances if self.space.spherical else distances**2)),
            weights=np.bincount(labels, weights, self.k),
            distances=np.bincount(labels, weights * distances, self.k),
            sums=sum_by_label(embedded, labels, weights, self.k) if self.with_sums else 0,
        )


def _last_distance(rows: list[ShownRow], wanted: int, until_then: float) -> float:
    return rows[-1].distance if len(rows) == wanted else until_then


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    text = "" if value is None else str(value)
    return text if len(text) <= 40 else f"{text[:39]}…"
