"""Blocks in files on an executor's own disk, which a pass maps with no help from the JVM."""

import mmap
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from kmpp_spark.arrow.serialization import unpack
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import BLOCK_BYTES, Block

# Spark needs the disk too, so this much stays free, and twice as much again as the files take.
_RESERVE_BYTES, _FREE_FOR_A_BYTE = 1 << 30, 2


class LostRowsError(DataError):
    """A block's file is gone, or lies on another machine."""


@dataclass(frozen=True)
class BlockFile:
    # Paths are text wherever they travel, as the driver may run on another system.
    path: str
    size: int

    def read(self) -> Block:
        """It stays mapped, and so counts as the worker's memory, only while the block is in use."""
        try:
            with open(self.path, "rb") as file:
                # This refuses a file that is shorter.
                mapped = mmap.mmap(file.fileno(), self.size, access=mmap.ACCESS_READ)
        except (OSError, ValueError) as error:
            raise LostRowsError(f"A file of rows cannot be read: {error}") from None
        block: Block = unpack(mapped)
        return block


# Stands for a block that found no room on the disk, and of which Spark has a spare.
UNWRITTEN = BlockFile("", 0)


def blocks_in(stored: Iterable[Block | BlockFile], space: Space) -> Iterator[Block]:
    """One at a time and mapped into the space, without those of another width."""
    blocks = (one.read() if isinstance(one, BlockFile) else one for one in stored)
    return space.embed_blocks(block for block in blocks if block.width == space.width)


@dataclass(frozen=True)
class BlockFolder:
    """One fit's folder. Each executor has one of this name in each of Spark's local folders."""

    name: str
    # A smaller block gets no file.
    least_bytes: int
    # Where the driver has made it instead, as the tasks run on its machine.
    parent: str | None = None

    def paths(self) -> list[str]:
        parents = [self.parent] if self.parent else os.getenv("SPARK_LOCAL_DIRS", "").split(",")
        return [os.path.join(parent, self.name) for parent in parents if parent]

    def write(self, payload: bytes, turn: int) -> BlockFile | None:
        """None if the disk has no room. Disks are used by `turn`."""
        if not (paths := self.paths()):
            return None
        folder = Path(paths[turn % len(paths)])
        # A new name for each attempt, so that no task reads what another is still writing.
        path = folder / uuid4().hex
        try:
            # The driver's is not made again, so a task that outlives its fit leaves nothing.
            if self.parent is None:
                folder.mkdir(0o700, exist_ok=True)
            taken = BLOCK_BYTES * len(os.listdir(folder))
            if shutil.disk_usage(folder).free < _RESERVE_BYTES + _FREE_FOR_A_BYTE * taken:
                return None
            path.write_bytes(payload)
        except OSError:
            with suppress(OSError):
                path.unlink()
            return None
        return BlockFile(str(path), len(payload))

    def remove(self, others: frozenset[str] = frozenset()) -> set[str]:
        """Also any `others` that are on this machine, such as a lost executor's. It gives all."""
        here = {*self.paths(), *filter(os.path.isdir, others)}
        for path in here:
            shutil.rmtree(path, ignore_errors=True)
        return here
