"""Picks the rows that a report shows: a sample, those nearest to centers, and the farthest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.validation import Faults, Rules

NEAREST_ROWS = 3
FARTHEST_ROWS = 12


@dataclass(frozen=True, order=True)
class ShownRow:
    distance: float
    cluster: int
    cells: tuple[str, ...]


@dataclass
class Excerpt:
    # Sampled rows in the input's units, in pieces, with their clusters.
    blocks: list[Block] = field(default_factory=list)
    labels: list[Array] = field(default_factory=list)
    nearest: dict[int, list[ShownRow]] = field(default_factory=dict)
    farthest: list[ShownRow] = field(default_factory=list)

    def absorb(self, other: "Excerpt") -> None:
        self.blocks += other.blocks
        self.labels += other.labels
        for cluster, rows in other.nearest.items():
            self.nearest[cluster] = sorted(self.nearest.get(cluster, []) + rows)[:NEAREST_ROWS]
        self.farthest = sorted(self.farthest + other.farthest, reverse=True)[:FARTHEST_ROWS]


@dataclass(frozen=True)
class Excerpting:
    """A batch has the cluster, the distance, the cells to show, and then the features."""

    layout: Layout
    cell_count: int
    # The clusters whose nearest rows are wanted.
    clusters: Sequence[int]
    chance: float

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> Excerpt:
        found, random = Excerpt(), Stream(0).child(partition).generator()
        for batch in batches:
            found.absorb(self._of_batch(batch, random))
        return found

    def _of_batch(self, batch: pa.RecordBatch, random: np.random.Generator) -> Excerpt:
        labels, distances = (batch.column(number).to_numpy() for number in (0, 1))
        cells, features = (
            batch.columns[2 : 2 + self.cell_count],
            batch.columns[2 + self.cell_count :],
        )

        def shown(rows: Array) -> list[ShownRow]:
            texts = [[_text(column[row].as_py()) for column in cells] for row in rows.tolist()]
            return [
                ShownRow(float(distances[row]), int(labels[row]), tuple(own))
                for row, own in zip(rows, texts, strict=True)
            ]

        order = np.argsort(distances, kind="stable")
        ordered_labels = labels[order]
        found = Excerpt(farthest=shown(order[-FARTHEST_ROWS:]))
        for cluster in self.clusters:
            found.nearest[cluster] = shown(order[ordered_labels == cluster][:NEAREST_ROWS])
        drawn = np.flatnonzero(random.random(len(labels)) < self.chance)
        # Every row here has a cluster, so a missing value is one that the model fills in.
        rules = Rules("mean", spherical=False)
        for positions, block in decode(
            [c.take(drawn) for c in features], self.layout, rules, Faults()
        ):
            found.blocks.append(block)
            found.labels.append(labels[drawn][positions])
        return found


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    text = "" if value is None else str(value)
    return text if len(text) <= 40 else f"{text[:39]}…"
