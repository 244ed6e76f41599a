"""The first pass: packs a partition's batches into blocks, and reports on what it saw."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import pyarrow as pa

from kmpp_spark.arrow.decoding import Layout, decode, note_width
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.passes.protocol import Scan, Together
from kmpp_spark.core.rows import BLOCK_BYTES, Block, join, stored_bytes
from kmpp_spark.core.validation import Faults, Rules


@dataclass
class Report:
    partition: int
    blocks: int = 0
    # Where it has written blocks' files.
    folders: set[str] = field(default_factory=set)
    # Of the blocks that have no file.
    cached_bytes: int = 0
    faults: Faults = field(default_factory=Faults)
    # No partition can know the right width, so each width is packed and scanned apart.
    results_by_width: dict[int, list[Any]] = field(default_factory=dict)


class Loader(Protocol):
    def blocks(self, batches: Iterable[pa.RecordBatch], report: Report) -> Iterator[Block]:
        """Yields the partition's blocks. After the last one, `report` is complete."""

    def renewed(self, token: str, with_results: bool) -> "Loader":
        """For one more reading, which may be for the blocks alone.

        Spark shares the cache of equal plans. The token keeps one fit from releasing another's.
        """


@dataclass(frozen=True)
class Loading:
    layout: Layout
    rules: Rules
    # Run on the blocks as they are made. The first of them gives a `Survey`.
    passes: Together
    token: str = ""
    # A model's, if the rows are for one.
    width: int | None = None

    def renewed(self, token: str, with_results: bool) -> "Loading":
        return replace(self, token=token)

    def blocks(self, batches: Iterable[pa.RecordBatch], report: Report) -> Iterator[Block]:
        scans: dict[int, Scan[list[Any]]] = {}
        for block in _evenly_sized(self._good_rows(batches, report.faults)):
            if block.width not in scans:
                scans[block.width] = self.passes.scan(report.partition)
            scans[block.width].add(block)
            yield block
            report.blocks += 1
        report.results_by_width = {width: scan.result() for width, scan in scans.items()}

    def conclude(self, reports: Sequence[Report]) -> tuple[list[Any], int]:
        """The passes' results on the rows of the most common width, and the rows skipped."""
        faults = Faults()
        by_width = defaultdict(list)
        for report in reports:
            faults.absorb(report.faults)
            for width, results in report.results_by_width.items():
                by_width[width].append(results)
        counts = {width: sum(survey.rows for survey, *_ in by_width[width]) for width in by_width}
        usual = max(sorted(counts), key=counts.__getitem__, default=0)
        for width in counts.keys() - {usual}:
            note_width(faults, self.layout, width, usual, counts[width])
            faults.rows += counts[width]
        if faults.rows and not self.rules.skips:
            raise faults.error()
        if not counts:
            reason = f" All are bad: {faults.describe()}." if faults.rows else ""
            raise DataError(f"There are no rows to cluster.{reason}")
        return self.passes.merge(by_width[usual]), faults.rows

    def _good_rows(self, batches: Iterable[pa.RecordBatch], faults: Faults) -> Iterator[Block]:
        for batch in batches:
            for _, block in decode(batch.columns, self.layout, self.rules, faults, self.width):
                yield block


@dataclass(frozen=True)
class Scanning:
    """Makes the passes of a loading, and keeps no blocks. It gives what `conclude` takes."""

    loading: Loading

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> list[Report]:
        deque(self.loading.blocks(batches, report := Report(partition)), maxlen=0)
        return [report]

    def merge(self, results: Sequence[list[Report]]) -> list[Report]:
        return [report for reports in results for report in reports]

    def driver_bytes(self, pieces: int) -> int:
        return self.loading.passes.driver_bytes(pieces)


def _evenly_sized(pieces: Iterable[Block]) -> Iterator[Block]:
    """Blocks that are filled to BLOCK_BYTES, however the batches were cut."""
    waiting: dict[int, list[Block]] = defaultdict(list)
    room: float = BLOCK_BYTES
    for piece in pieces:
        row_bytes = stored_bytes(piece.rows) / len(piece) + 8 * (piece.given_weights is not None)
        start = 0
        while start < len(piece):
            end = min(len(piece), start + max(1, int(room // row_bytes)))
            waiting[piece.width].append(piece.take(slice(start, end)))
            room, start = room - (end - start) * row_bytes, end
            if room < row_bytes:
                yield from map(join, waiting.values())
                waiting.clear()
                room = BLOCK_BYTES
    yield from map(join, waiting.values())
