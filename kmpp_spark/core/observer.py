"""How a caller follows a fit."""

from kmpp_spark.core.lloyd import Position


class Observer:
    """Ignores everything. Subclasses show progress or keep checkpoints."""

    def phase(self, name: str) -> None:
        """The fit has begun to load, seed, search or refine."""

    def step(self, restart: int, position: Position, cost: float) -> None:
        """A Lloyd step on all rows has led from centers of that cost to `position`."""

    def resume(self, restart: int) -> Position | None:
        """The last position that an interrupted run of this same fit reported."""
        return None
