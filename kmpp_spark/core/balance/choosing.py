"""The pass under limits on sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.balance.choices import Choices
from kmpp_spark.core.balance.menu import Menu
from kmpp_spark.core.balance.weighing import heaviest_by_cluster
from kmpp_spark.core.hashing import keys_of
from kmpp_spark.core.passes.protocol import BlockPass, Place
from kmpp_spark.core.passes.tally import Tally, Tallying
from kmpp_spark.core.rows import Array, Block

OPTION_BYTES = 18
# A block gives twice its share of the items, and at least this.
_LEAST_SHARE = 1 / 8


@dataclass(frozen=True)
class Choosing(BlockPass[tuple[Tally, Choices, Array]]):
    """An exact tally, about `size` items that stand for all rows, and the heaviest by cluster."""

    menu: Menu
    size: int
    rows: int
    attention: Array

    def measure(self, block: Block, place: Place) -> tuple[Tally, Choices, Array]:
        choices = self.menu.choices(block, keys_of(block.rows))
        tally, _ = Tallying(self.menu.index).of_labelled(block, choices.clusters[0])
        heaviest = heaviest_by_cluster(choices.clusters[0], block.given_weights, len(tally.sizes))
        share = np.clip(2 * len(block) / self.rows, _LEAST_SHARE, 1)
        choices, places = choices.reduced(self._prices, share * self.size, self.attention)
        return tally, self.menu.exact(choices, block.rows[places]), heaviest

    def merge(
        self, results: Sequence[tuple[Tally, Choices, Array]]
    ) -> tuple[Tally, Choices, Array]:
        tallies, parts, heaviest = zip(*results, strict=True)
        choices, _ = Choices.join(parts).reduced(self._prices, self.size, self.attention)
        return Tallying(self.menu.index).merge(tallies), choices, np.max(heaviest, axis=0)

    def driver_bytes(self, pieces: int) -> int:
        return Tallying(self.menu.index).driver_bytes(pieces) + pieces * (
            self.size * self.menu.options * OPTION_BYTES + self.attention.nbytes
        )

    @property
    def _prices(self) -> Array:
        return np.asarray(self.menu.index.prices)
