"""What each trip over the rows tells of itself: the rows that it saw, and its kernels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

from kmpp_spark.core.errors import DataError
from kmpp_spark.core.kernel.choice import Choice, chosen
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import BlockPass, Pass, Place, Together
from kmpp_spark.core.rows import Block, is_sparse

# Sums of the same weights differ by far less than this share with the order of their terms.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Census:
    rows: int = 0
    weight: float = 0
    kernels: frozenset[Choice] = frozenset()

    @classmethod
    def of(cls, block: Block) -> "Census":
        weight = len(block) if block.given_weights is None else block.given_weights.sum()
        kernel = chosen(is_sparse(block.rows), block.width)
        return cls(len(block), float(weight), frozenset([kernel]))

    @classmethod
    def total(cls, parts: Iterable["Census"]) -> "Census":
        parts = list(parts)
        kernels = frozenset().union(*(part.kernels for part in parts))
        return cls(sum(part.rows for part in parts), sum(part.weight for part in parts), kernels)

    def check(self, loaded: Shape) -> None:
        """Spark reads the input again for any rows that it has lost, or could not cache."""
        if self.rows != loaded.rows:
            change = f"{loaded.rows:,} rows when it was loaded, and now has {self.rows:,}"
        elif not isclose(self.weight, loaded.weight, rel_tol=_ROUNDING):
            change = f"a weight of {loaded.weight:,.12g} when it was loaded, "
            change += f"and now has {self.weight:,.12g}"
        else:
            return
        raise DataError(
            f"The input changed during the fit: it had {change}. Fit a snapshot of it, or a "
            "DataFrame that gives the same rows each time that it is read."
        )


class Counted(Together):
    """Gives a pass's result and its census."""

    def __init__(self, task: Pass[Any]) -> None:
        super().__init__([task, _Counting()])

    def merge(self, results: Sequence[list[Any]]) -> list[Any]:
        return super().merge(results) if results else [None, Census()]


class _Counting(BlockPass[Census]):
    def measure(self, block: Block, place: Place) -> Census:
        return Census.of(block)

    def merge(self, results: Sequence[Census]) -> Census:
        return Census.total(results)

    def driver_bytes(self, pieces: int) -> int:
        return 0
