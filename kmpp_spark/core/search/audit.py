"""A lower bound on a cost, from a pass that labels roughly and checks a few rows exactly."""

from dataclasses import dataclass

import numpy as np

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.rows import Array, Block

ROWS = 8192
# The bound fails with a chance below e to the minus this, which is under 10⁻¹².
_CONFIDENCE = 28


@dataclass(frozen=True)
class Audit:
    rough_cost: float = 0
    # An unbiased estimate of the exact cost, a bound on its variance, and its largest term.
    estimate: float = 0
    variance: float = 0
    largest: float = 0

    @classmethod
    def of(
        cls, block: Block, squared: Array, exact: CenterIndex, rows: float, uniforms: Array
    ) -> "Audit":
        """Draws about so many rows by their rough cost, which is never below the exact one."""
        costs = block.weights * squared
        total = float(costs.sum())
        if total == 0 or rows == 0:
            return cls(total)
        unit = total / rows
        drawn = np.flatnonzero(uniforms * unit < costs)
        shares = exact.assign(block.rows[drawn])[1] / squared[drawn] if len(drawn) else 0
        stood_for = costs[drawn].clip(min=unit)
        estimate = float((shares * stood_for).sum())
        return cls(total, estimate, unit * total, unit)

    def __add__(self, other: "Audit") -> "Audit":
        costs = self.rough_cost + other.rough_cost, self.estimate + other.estimate
        return Audit(*costs, self.variance + other.variance, max(self.largest, other.largest))

    @property
    def floor(self) -> float:
        """By Bernstein's inequality."""
        spread: float = (2 * _CONFIDENCE * self.variance) ** 0.5
        return self.estimate - spread - 2 / 3 * _CONFIDENCE * self.largest
