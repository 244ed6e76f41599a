"""What the executors do on both sides of the shuffle that brings each group's rows together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.arrow.groups import Keys
from kmpp_spark.arrow.loading import Report
from kmpp_spark.arrow.serialization import unpack_chunks
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.grouped.dealing import Part, blocks_of, dealt, groups_of
from kmpp_spark.core.grouped.fitting import Fits
from kmpp_spark.core.grouped.plan import Plan
from kmpp_spark.core.kernel.choice import Choice, chosen
from kmpp_spark.core.rows import Array, Block, stored_bytes
from kmpp_spark.core.validation import Faults, Rules

# Units count from 0.
_NOTES = -1


@dataclass
class Outcome:
    """Of some tasks, on either side."""

    faults: Faults = field(default_factory=Faults)
    # Rows whose key was not there when the groups were counted.
    strangers: int = 0
    fits: Fits = field(default_factory=Fits)
    # The large groups that have any good rows, and all that is stored of them.
    large_groups: set[int] = field(default_factory=set)
    stored_rows: int = 0
    stored_bytes: int = 0
    stored_weight: float = 0
    kernels: set[Choice] = field(default_factory=set)

    def absorb(self, other: "Outcome") -> None:
        self.faults.absorb(other.faults)
        self.fits.absorb(other.fits)
        self.strangers += other.strangers
        self.large_groups |= other.large_groups
        self.stored_rows += other.stored_rows
        self.stored_bytes += other.stored_bytes
        self.stored_weight += other.stored_weight
        self.kernels |= other.kernels


@dataclass(frozen=True)
class Dealing:
    keys: Keys
    layout: Layout
    rules: Rules
    space: Space
    plan: Plan

    def parts(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, Part | Outcome]]:
        """Each with its unit."""
        outcome = Outcome()
        yield from dealt(self._good_rows(batches, outcome), self.plan, self.space)
        yield _NOTES, outcome

    def _good_rows(
        self, batches: Iterable[pa.RecordBatch], outcome: Outcome
    ) -> Iterator[tuple[Array, Block]]:
        for columns in (batch.columns for batch in batches):
            groups = self.keys.groups_of(columns[: self.layout.keys])
            outcome.strangers += int(np.count_nonzero(groups < 0))
            decoded = decode(columns, self.layout, self.rules, outcome.faults, self.space.width)
            if not outcome.strangers:
                yield from ((groups[positions], block) for positions, block in decoded)


@dataclass(frozen=True)
class Gathering:
    """A `Loader` that fits the lots, gives the large groups' blocks, and reports an `Outcome`."""

    # Its `value` is the plan and the fitter.
    shipment: Any
    fits_lots: bool = True
    token: str = ""

    def renewed(self, token: str, with_results: bool) -> "Gathering":
        return replace(self, fits_lots=with_results, token=token)

    def blocks(self, batches: Iterable[pa.RecordBatch], report: Report) -> Iterator[Block]:
        (plan, fitter), outcome = self.shipment.value, Outcome()
        payloads = unpack_chunks(batch.column(0) for batch in batches)
        for unit, keyed in groupby(payloads, key=itemgetter(0)):
            parts = map(itemgetter(1), keyed)
            if unit == _NOTES:
                for notes in parts:
                    outcome.absorb(notes)
            elif unit >= plan.lots:
                for block in blocks_of(parts, plan, unit):
                    outcome.large_groups.add(block.group)
                    outcome.stored_rows += len(block)
                    outcome.stored_bytes += stored_bytes(block.rows)
                    outcome.stored_weight += float(block.weights.sum())
                    yield block
                    report.blocks += 1
            elif self.fits_lots:
                outcome.fits.absorb(fitter.fit_lot(groups_of(parts)))
                outcome.kernels.add(chosen(False, fitter.space.width))
        report.results_by_width[fitter.space.width] = [outcome]


def outcome_of(reports: Sequence[Report]) -> Outcome:
    whole = Outcome()
    for report in reports:
        ((own,),) = report.results_by_width.values()
        whole.absorb(own)
    return whole
