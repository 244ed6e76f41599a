"""Labels Arrow batches with a fitted clustering."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.arrow.groups import Numbers, for_rows, most_clusters
from kmpp_spark.arrow.lists import as_lists, with_nulls
from kmpp_spark.core.distances.clustering import Clustering, confidences
from kmpp_spark.core.history.distances import Distances
from kmpp_spark.core.passes.protocol import T
from kmpp_spark.core.rows import Array, Block
from kmpp_spark.core.validation import Faults, Rules


class BatchPass(Protocol[T]):
    """As a `Pass`, but over a DataFrame's own batches, of which a partition may have none."""

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> T: ...

    def merge(self, results: Sequence[T]) -> T: ...

    def driver_bytes(self, pieces: int) -> int: ...


@dataclass(frozen=True)
class Wanted:
    """Beside each row's cluster: its distance, how many of its nearest centers, and more."""

    distance: bool = False
    nearest: int = 0
    # The distances that an anomaly score is measured against.
    usual: Distances | None = None
    confidence: bool = False
    # The type of a residual's values.
    residual: type | None = None


@dataclass(frozen=True)
class Scoring:
    numbers: Numbers
    layout: Layout
    rules: Rules

    def label(self, columns: Sequence[pa.Array], wanted: Wanted) -> pa.StructArray:
        """`cluster`, and what else is wanted. All are null for a skipped row or an unseen group."""
        count, keys = len(columns[0]), columns[: self.layout.keys]
        labels, distances = np.full(count, -1, np.int32), np.zeros(count)
        picks = max(wanted.nearest, min(2, most_clusters(self.numbers)) if wanted.confidence else 0)
        near, reaches = np.full((count, picks), -1, np.int32), np.zeros((count, picks))
        width = self.numbers.space.width
        residuals: Array = np.zeros((count, width if wanted.residual else 0), wanted.residual)
        for positions, block in good_rows(columns, self.layout, self.rules, width):
            clustering = for_rows(self.numbers, keys, positions)
            if picks:
                near[positions], reaches[positions] = clustering.nearest(block.rows, picks)
            if picks and clustering.prices is None:
                labels[positions], distances[positions] = near[positions, 0], reaches[positions, 0]
            elif wanted.distance or wanted.usual:
                labels[positions], distances[positions] = clustering.assign(block.rows)
            else:
                labels[positions] = clustering.labels(block.rows)
            if wanted.residual and isinstance(clustering, Clustering):
                residuals[positions] = clustering.residuals(block.rows, labels[positions])
        skipped = labels < 0 if labels.min(initial=0) < 0 else None
        fields = {"cluster": pa.array(labels, mask=skipped)}
        if wanted.distance:
            fields["distance"] = pa.array(distances, mask=skipped)
        if wanted.nearest:
            is_center = (near >= 0) & (np.arange(picks) < wanted.nearest)
            parts = [near[is_center], reaches[is_center]]
            pairs = pa.StructArray.from_arrays(parts, ["cluster", "distance"])
            starts = np.append(0, is_center.sum(axis=1).cumsum()).astype(np.int32)
            fields["nearest"] = with_nulls(pa.ListArray.from_arrays(starts, pairs), labels < 0)
        if wanted.usual:
            scores = wanted.usual.share_nearer(self.numbers.space.squared(distances))
            fields["anomaly"] = pa.array(scores, mask=skipped)
        if wanted.confidence:
            fields["confidence"] = pa.array(confidences(reaches), mask=skipped)
        if wanted.residual:
            fields["residual"] = with_nulls(as_lists(residuals), labels < 0)
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))


def good_rows(
    columns: Sequence[pa.Array], layout: Layout, rules: Rules, width: int
) -> list[tuple[Array, Block]]:
    """With their positions. A bad row raises, unless the rules skip it."""
    decoded = decode(columns, layout, rules, faults := Faults(), width)
    if faults.rows and not rules.skips:
        raise faults.error(partial=True)
    return decoded


@dataclass(frozen=True)
class Costing:
    """The weighted cost of the good rows, and the faults of the others."""

    clustering: Clustering
    layout: Layout
    rules: Rules

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> tuple[float, Faults]:
        faults, space = Faults(), self.clustering.space
        decoded = (
            decode(one.columns, self.layout, self.rules, faults, space.width) for one in batches
        )
        costs = (self.clustering.cost(block) for blocks in decoded for _, block in blocks)
        return space.total(costs), faults

    def merge(self, results: Sequence[tuple[float, Faults]]) -> tuple[float, Faults]:
        faults = Faults()
        for _, found in results:
            faults.absorb(found)
        return self.clustering.space.total(cost for cost, _ in results), faults

    def driver_bytes(self, pieces: int) -> int:
        return 256 * pieces
