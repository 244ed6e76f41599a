"""What the executors do to find near-duplicates, on both sides of the shuffle and after it.

They give *links*: pairs of an id and the least id that it is known to be joined to.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.scoring import good_rows
from kmpp_spark.arrow.serialization import unpack_chunks
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.hashing import keys_of
from kmpp_spark.core.rows import Array, batched, edges_of_runs, order_by
from kmpp_spark.core.validation import Rules
from kmpp_spark.vectors.near_rows import connected_groups

LINK_COLUMNS = ["id", "least"]
_PILE_BYTES = 32 << 20
# A task's rows beyond this go to a temporary file.
_HELD_BYTES = 256 << 20
PILE_LINKS, _BATCH_LINKS = 1 << 21, 1 << 16


@dataclass(frozen=True)
class _Rows:
    """Dense, and in the input's units."""

    ids: pa.Array
    values: Array
    hashes: Array
    clusters: Array


@dataclass(frozen=True)
class Dealing:
    """Sends each row to its nearest clusters. Those that are equal modulo `units` share a task."""

    clustering: Clustering
    layout: Layout
    rules: Rules
    # A squared distance in the space.
    reach: float
    nearest: int
    units: int

    def parts(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, _Rows | pa.Table]]:
        """Of equal rows only one travels, and the others' links."""
        for pile in batched(self._dense_rows(batches), lambda one: one[1].nbytes, _PILE_BYTES):
            ids = pa.concat_arrays([own for own, _ in pile])
            values = np.concatenate([own for _, own in pile])
            hashes, firsts, originals = np.unique(
                keys_of(values), return_index=True, return_inverse=True
            )
            if len(firsts) < len(ids):
                yield int(hashes[0]) % self.units, _links(ids, firsts[originals])
            places, clusters = self._clusters(values[firsts])
            order = order_by(units := clusters % self.units)
            for start, end in pairwise(edges_of_runs(units[order])):
                own, rows = order[start:end], firsts[places[order[start:end]]]
                part = _Rows(ids.take(rows), values[rows], hashes[places[own]], clusters[own])
                yield int(units[own[0]]), part

    def _dense_rows(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.Array, Array]]:
        dense = Space(self.clustering.space.width, sparse=False)
        for ids, *columns in (batch.columns for batch in batches):
            for positions, block in good_rows(columns, self.layout, self.rules, dense.width):
                for piece in dense.embed_block(block):
                    yield ids.take(positions[: len(piece)]), piece.rows
                    positions = positions[len(piece) :]

    def _clusters(self, values: Array) -> tuple[Array, Array]:
        """Pairs of a row's place and a cluster."""
        labels, distances = self.clustering.nearest(values, self.nearest)
        lengths = np.sqrt(self.clustering.space.squared(distances))
        # By the triangle inequality, a near row's own center is no further than this.
        is_needed = lengths <= (lengths[:, :1] + 2 * self.reach**0.5) * (1 + 1e-9)
        return np.nonzero(is_needed)[0], labels[is_needed]


@dataclass(frozen=True)
class Comparing:
    space: Space
    reach: float
    may_use_disk: bool

    def links(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        folder = os.getenv("SPARK_LOCAL_DIRS", "").split(",")[0] or None
        payloads = unpack_chunks(batch.column(0) for batch in batches)
        for _, keyed in groupby(payloads, key=itemgetter(0)):
            with SpooledTemporaryFile(_HELD_BYTES * self.may_use_disk, dir=folder) as file:
                for table in self._of_unit(map(itemgetter(1), keyed), file):
                    yield from table.to_batches(_BATCH_LINKS)

    def _of_unit(self, parts: Iterable[_Rows | pa.Table], file: IO[bytes]) -> Iterator[pa.Table]:
        held: list[tuple[pa.Array, Array, Array]] = []
        for part in parts:
            if isinstance(part, _Rows):
                file.write((values := self.space.embed(part.values)).data)
                # Copies, as a view would keep the part's rows in memory.
                held.append(
                    (pa.concat_arrays([part.ids]), part.hashes.copy(), part.clusters.copy())
                )
            else:
                yield part
        if held:
            ids, hashes, clusters = zip(*held, strict=True)
            rows = self._written(file, values.dtype).reshape(-1, self.space.width)
            partners = self._partners(rows, np.concatenate(hashes), np.concatenate(clusters))
            yield _links(pa.concat_arrays(ids), partners)

    def _written(self, file: Any, dtype: Any) -> Array:
        if self.may_use_disk and file.tell() > _HELD_BYTES:
            file.flush()
            return np.asarray(np.memmap(file, dtype, "r"))
        file.seek(0)
        return np.frombuffer(file.read(), dtype)

    def _partners(self, rows: Array, hashes: Array, clusters: Array) -> Array:
        """For each row, the one that stands for its group within its cluster."""
        order, partners = np.lexsort((hashes, clusters)), np.arange(len(rows))
        for start, end in pairwise(edges_of_runs(clusters[order])):
            own = order[start:end]
            edges = edges_of_runs(hashes[own])
            found = connected_groups(rows, own[edges[:-1]], self.reach)
            partners[own] = found.repeat(np.diff(edges))
        return partners


def compare(comparing: Comparing, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return comparing.links(batches)


def shorten(_: None, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """As `shortened`, for as many links at a time as a task can hold."""
    for pile in batched(batches, len, PILE_LINKS):
        yield from shortened(pa.Table.from_batches(pile)).to_batches(_BATCH_LINKS)


def shortened(pairs: pa.Table) -> pa.Table:
    """Each id of these pairs once, with the least id that they connect it to."""
    ends = pa.chunked_array(
        [chunk for column in pairs.columns for chunk in column.chunks], pairs.schema[0].type
    )
    ids = pc.unique(ends)
    ids = ids.take(pc.sort_indices(ids))
    left, right = np.asarray(pc.index_in(ends, value_set=ids)).reshape(2, -1)
    graph = sparse.coo_matrix((np.ones(len(left), bool), (left, right)), (len(ids),) * 2)
    groups = connected_components(graph, directed=False)[1] if len(ids) else left
    firsts = np.unique(groups, return_index=True)[1]
    return pa.table([ids, ids.take(firsts[groups])], LINK_COLUMNS)


def _links(ids: pa.Array, partners: Array) -> pa.Table:
    """Of the rows whose partner is another row."""
    own = np.flatnonzero(partners != np.arange(len(partners)))
    return shortened(pa.table([ids.take(own), ids.take(partners[own])], LINK_COLUMNS))
