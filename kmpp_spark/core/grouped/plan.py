"""Which rows meet in the shuffle: small groups go whole into lots, and a large one into pieces."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from kmpp_spark.core.rows import BLOCK_BYTES, Array

# A task holds one lot or piece at a time, and a few copies of it.
PIECE_BYTES = 32 << 20
# Each piece answers a pass by itself, so beyond this many they grow, up to the second figure.
_MANY_PIECES, _LARGEST_PIECE_BYTES = 256, 256 << 20
_TASK_BYTES = 512 << 20


@dataclass(frozen=True)
class Plan:
    """Lots and pieces are *units*, which count from 0. The lots come first."""

    # By group. How it is cut follows from its own size alone, and so its result does too.
    first_units: Array
    pieces: Array
    block_rows: Array
    lots: int
    tasks: int

    @classmethod
    def of(cls, rows: Array, row_bytes: Array, center_bytes: Array, slots: int) -> "Plan":
        """From each group's rows, what they take, and what its centers take."""
        fewest = np.maximum(_MANY_PIECES, row_bytes / _LARGEST_PIECE_BYTES)
        pieces = np.ceil(np.clip(row_bytes / PIECE_BYTES, 1, fewest)).astype(np.int64)
        # A task's centers reach the driver in one piece.
        tasks = slots * ceil(
            max(row_bytes.sum() / _TASK_BYTES, center_bytes.sum() / PIECE_BYTES) / slots
        )
        small, large = np.flatnonzero(pieces == 1), np.flatnonzero(pieces > 1)
        held = (row_bytes + center_bytes)[small]
        lots = min(len(small), tasks * ceil(held.sum() / (tasks * PIECE_BYTES)))
        first_units = np.empty(len(pieces), np.int64)
        # Dealt by falling size, the lots are even in bytes and in groups.
        first_units[small[np.argsort(-held, kind="stable")]] = np.arange(len(small)) % max(lots, 1)
        first_units[large] = lots + pieces[large].cumsum() - pieces[large]
        block_rows = np.ceil(BLOCK_BYTES * (rows / row_bytes)).astype(np.int64)
        return cls(
            first_units, pieces, block_rows, lots, min(tasks, lots + int(pieces[large].sum()))
        )

    @property
    def large_groups(self) -> list[int]:
        return list(np.flatnonzero(self.pieces > 1).tolist())

    def units(self, groups: Array, hashes: Array) -> Array:
        """Of rows."""
        own = (hashes >> np.uint64(1)).astype(np.int64) % self.pieces[groups]
        return np.asarray(self.first_units[groups] + own)
