"""Independent draws of rows in proportion to w·D^power, in one pass.

Each partition returns its total and a stock of draws from its own rows. The driver then picks
partitions in proportion to their totals, and takes the next draw from that partition's stock.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.protocol import Pass, Scan
from kmpp_spark.core.randomness import Stream, pick
from kmpp_spark.core.rows import Array, Block, Matrix, stack


@dataclass(frozen=True)
class Draws:
    """A sequence of drawn rows. A row that was drawn many times is stored once."""

    rows: Matrix
    # D^power of each stored row.
    pulls: Array
    # What it was drawn by. That is more than its pull where a rough index missed its center.
    ceilings: Array
    sequence: Array


@dataclass(frozen=True)
class Stock:
    partition: int
    total: float
    draws: Draws


def pull(squared: Array, power: int) -> Array:
    """D^power from D². A row that is already a center has no pull, even at power 0."""
    return squared if power == 2 else np.where(squared > 0, squared ** (power / 2), 0.0)


@dataclass(frozen=True)
class Stocking(Pass[list[Stock]]):
    """Gives a stock for each partition whose total is above zero."""

    stream: Stream
    # With no centers, rows are drawn by weight alone.
    index: CenterIndex | None = None
    power: int = 2
    # Draws for each partition. With none given, each makes one.
    sizes: Array | None = None
    row_bytes: float = 0

    def scan(self, partition: int) -> Scan[list[Stock]]:
        return _Reservoir(self, partition)

    def merge(self, results: Sequence[list[Stock]]) -> list[Stock]:
        return [stock for stocks in results for stock in stocks]

    def driver_bytes(self, pieces: int) -> int:
        return 0 if self.sizes is None else int(self.sizes.sum() * (self.row_bytes + 16))


class _Reservoir:
    """Draws with replacement from a stream: each block takes over each slot by its share so far."""

    def __init__(self, task: Stocking, partition: int) -> None:
        self._task = task
        self._partition = partition
        self._random = task.stream.child(partition).generator()
        self._total = 0.0
        # An input that is read again may come in other partitions. The sizes are only a guess.
        size = 1 if task.sizes is None else task.sizes.take(partition, mode="wrap")
        self._slots = np.zeros(size, np.intp)
        self._rows: list[Matrix] = []
        self._pulls: list[Array] = []

    def add(self, block: Block) -> None:
        index = self._task.index
        if index is None:
            pulls = np.ones(len(block))
        else:
            pulls = pull(index.assign(block.rows)[1], self._task.power)
        masses = pulls * block.weights
        total = float(masses.sum())
        if total == 0:
            return
        self._total += total
        taken = np.flatnonzero(self._random.random(len(self._slots)) < total / self._total)
        if len(taken) == 0:
            return
        chosen = pick(masses, self._random.random(len(taken)))
        distinct, positions = np.unique(chosen, return_inverse=True)
        self._slots[taken] = sum(map(len, self._pulls)) + positions
        self._rows.append(block.rows[distinct])
        self._pulls.append(pulls[distinct])
        if sum(map(len, self._pulls)) > 3 * len(self._slots):
            self._drop_replaced_rows()

    def result(self) -> list[Stock]:
        if self._total == 0:
            return []
        self._drop_replaced_rows()
        index, rows, ceilings = self._task.index, self._rows[0], self._pulls[0]
        pulls = ceilings
        if index is not None and not index.is_exact:
            pulls = pull(index.rough(None).assign(rows)[1], self._task.power)
        draws = Draws(rows, pulls, ceilings, self._slots)
        return [Stock(self._partition, self._total, draws)]

    def _drop_replaced_rows(self) -> None:
        used, self._slots = np.unique(self._slots, return_inverse=True)
        self._rows = [stack(self._rows)[used]]
        self._pulls = [np.concatenate(self._pulls)[used]]


def deal(stocks: Sequence[Stock], uniforms: Array) -> Draws:
    """Draws from the whole dataset: one for each uniform number, or until a stock runs out."""
    owners = pick(np.array([stock.total for stock in stocks]), uniforms)
    by_owner = np.argsort(owners, kind="stable")
    turns_of_each = np.split(by_owner, np.searchsorted(owners[by_owner], range(1, len(stocks))))
    sequence = np.zeros(len(owners), np.intp)
    end, first_row = len(owners), 0
    for stock, turns in zip(stocks, turns_of_each, strict=True):
        supply = stock.draws.sequence
        sequence[turns[: len(supply)]] = first_row + supply[: len(turns)]
        first_row += len(stock.draws.pulls)
        if len(turns) >= len(supply):
            # Stop right after the last draw. Going on until this partition is next picked would
            # keep only the draws that missed it, and so bias them.
            end = min(end, int(turns[len(supply) - 1]) + 1)
    return Draws(
        stack([stock.draws.rows for stock in stocks]),
        np.concatenate([stock.draws.pulls for stock in stocks]),
        np.concatenate([stock.draws.ceilings for stock in stocks]),
        sequence[:end],
    )
