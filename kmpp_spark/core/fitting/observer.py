"""How a caller follows a fit."""

from kmpp_spark.core.errors import KmppWarning, issue
from kmpp_spark.core.fitting.survey import Survey
from kmpp_spark.core.refinement.lloyd import Position


class Observer:
    """Ignores all but warnings. Subclasses show progress or keep checkpoints."""

    # Whether loading should measure each feature's variance and range, which takes a little longer.
    wants_features = False

    def phase(self, name: str) -> None:
        """The fit has begun to load, seed, search, refine, balance, score a sweep or fit groups."""

    def counted(self, rows: int) -> None:
        """A fit of groups has counted all their rows."""

    def loaded(self, survey: Survey) -> None:
        """All rows have been read and checked."""

    def step(self, restart: int, position: Position, cost: float) -> None:
        """A Lloyd step on all rows has led from centers of that cost to `position`."""

    def warn(self, warning: KmppWarning) -> None:
        """All warnings of a fit come here, as soon as they are known."""
        issue(warning)

    def resume(self, restart: int) -> Position | None:
        """The last position that an interrupted run of this same fit reported."""
        return None
