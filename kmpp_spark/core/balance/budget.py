"""The work that a search for prices may do. It is counted, so a seed always gives one result."""

from dataclasses import dataclass

# A unit of work is about a nanosecond of one core. Every search may do the first amount.
_LEAST, _FOR_A_ROW, _FOR_AN_ITEM_AND_CLUSTER = 3e9, 3000, 200


@dataclass
class Budget:
    left: float
    # The budget that this is a part of.
    whole: "Budget | None" = None

    @classmethod
    def of(cls, rows: int, items: int, k: int, effort: float, steps: int = 0) -> "Budget":
        """It grows with the work of a fit without limits, and falls with the `steps` so far.

        So all steps together get less than two budgets. To pass on what is left instead would give
        a resumed fit another result.
        """
        work = _LEAST + rows * _FOR_A_ROW + items * k * _FOR_AN_ITEM_AND_CLUSTER
        return cls(work * max(effort, 1) / (1 + steps) ** 2)

    def part(self, most: float) -> "Budget":
        return Budget(min(self.left, most), self)

    def spend(self, work: float) -> None:
        self.left -= work
        if self.whole:
            self.whole.spend(work)

    @property
    def is_spent(self) -> bool:
        return self.left <= 0
