"""The names of the columns that a fit or a model reads."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """The numbers are in one vector or array column if that is named, or else in the scalars."""

    scalars: Sequence[str] = ()
    vector: str | None = None
    weight: str | None = None
    categories: Sequence[str] = ()
    # Those that tell a row's group.
    groups: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """Of the features."""
        return [*(self.scalars if self.vector is None else [self.vector]), *self.categories]

    def labels(self, numbers: int) -> list[str]:
        """A name for each of so many numbers, and for each category."""
        if self.vector is None:
            return self.names
        return [*(f"{self.vector}_{n}" for n in range(numbers)), *self.categories]
