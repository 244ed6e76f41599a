"""What every seeding method is given."""

from dataclasses import dataclass

from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.draws import Stock, Stocking, deal
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Array, densify


@dataclass(frozen=True)
class Request:
    shape: Shape
    k: int
    stream: Stream
    rounds: int = 2
    # Centers to build on. Loading the rows draws the first one, which saves a pass.
    start: Array | None = None
    epsilon: float = 0.01
    sample_size: int | None = None

    def first_centers(self) -> Program[Array]:
        """The centers to build on, or else one row drawn by weight."""
        if self.start is not None:
            return self.start
        return first_row((yield first_draw(self.stream)), self.stream)


def first_draw(stream: Stream) -> Stocking:
    return Stocking(stream.child("first"))


def first_row(stocks: list[Stock], stream: Stream) -> Array:
    draws = deal(stocks, stream.child("first deal").generator().random(1))
    return densify(draws.rows[draws.sequence])
