"""Where one more center would help most: what cutting each cell in two would save."""

import numpy as np

from kmpp_spark.core.kernel.choice import kernel_for
from kmpp_spark.core.kernel.twin import Kernel
from kmpp_spark.core.rows import Array, Block, densify, first_maxima, order_by
from kmpp_spark.core.search.cells import Cells

# A cell is cut afresh once this share of its weight has come or gone.
_STALE_TURNOVER = 0.1
# A row is far from its center at so many times its cell's mean squared distance.
_FAR = 9


class Splits:
    """The best known cut of each cell.

    A cell's cost is a poor guide in many dimensions, where it is mostly noise that no cut
    removes. What a trial cut saves tells two merged clusters from one large one.
    """

    def __init__(self, cells: Cells) -> None:
        self.savings = np.zeros(len(cells.filled))
        self._halves = np.zeros((len(cells.filled), 2, cells.centers.shape[1]))
        self._turnover = np.full(len(cells.filled), -np.inf)

    def halves(self, slots: Array) -> Array:
        """(2, len(slots), d): the two centers that would replace each one."""
        return self._halves[slots].swapaxes(0, 1)

    def forget(self, slots: Array) -> None:
        self._turnover[slots] = -np.inf

    def refresh(self, cells: Cells, random: np.random.Generator) -> None:
        points = cells.points
        changed = cells.turnover - self._turnover > _STALE_TURNOVER * cells.masses
        self.savings[changed] = 0
        self._turnover[changed] = cells.turnover[changed]
        slots = np.flatnonzero(changed & (cells.sizes > 1))
        kernel, rows = points.kernel(cells.centers[:1]), Block(points.rows, cells.weights)
        # Over an exponential draw, a row's cost is its cell's greatest with a chance in proportion.
        squared = np.minimum(cells.first_squared, cells.reach)
        urges = points.weights * squared / (random.exponential(size=len(rows)) + 1e-20)
        labels = (
            np.where(cells.weights > 0, cells.first, len(changed)) if points.trim else cells.first
        )
        self.savings[slots], self._halves[slots] = cut(kernel, rows, labels, slots, urges)
        self._peel(cells, changed, squared, urges)
        values = 4 * cells.sizes[slots].sum() * points.values_a_row
        points.spend(values=int(values) + 20 * len(slots) * cells.centers.shape[1], calls=1)

    def _peel(self, cells: Cells, changed: Array, squared: Array, urges: Array) -> None:
        """A few rows far from a long cell end up in one of its halves. So they are tried alone.

        So are trimmed rows, which may be a cluster that has no center yet.
        """
        points, labels = cells.points, cells.first
        costs = np.bincount(labels, cells.weights * squared, len(changed))
        bars = np.minimum(_FAR * costs / np.maximum(cells.masses, 1e-300), 0.999 * cells.reach)
        bars[~changed] = np.inf
        far = np.flatnonzero(squared > bars.take(labels))
        far = far[order_by(labels[far])]
        slots, counts = np.unique(labels[far], return_counts=True)
        if not len(slots):
            return
        edges = np.append(0, counts.cumsum())
        spots = densify(points.rows[far[first_maxima(urges[far], edges)]])
        to_spots = kernel_for(spots).distances(
            points.rows[far], np.arange(len(slots)).repeat(counts)
        )
        gains = points.weights[far] * (squared[far] - to_spots).clip(min=0)
        savings = np.add.reduceat(gains, edges[:-1])
        wins = savings > self.savings[slots]
        self.savings[slots[wins]] = savings[wins]
        self._halves[slots[wins]] = np.stack([cells.centers[slots[wins]], spots[wins]], axis=1)


def cut(
    kernel: Kernel, block: Block, labels: Array, cells: Array, urges: Array
) -> tuple[Array, Array]:
    """Halves these cells, which rise and have rows. Each starts from its row of greatest urge."""
    which = np.flatnonzero(np.isin(np.arange(labels.max() + 1), cells).take(labels))
    which = which[order_by(labels[which])]
    edges = np.append(0, np.bincount(labels[which])[cells].cumsum())
    starts, drawn = edges[:-1], first_maxima(urges[which], edges)
    which[starts], which[drawn] = which[drawn], which[starts]
    return kernel.halve(block, which, edges)
