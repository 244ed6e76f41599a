"""Which group a row belongs to. Keys are compared as levels are, so they outlast a new type."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.levels import Coder, distinct_levels, from_python, is_text, level_name
from kmpp_spark.core.distances.categories import UNSEEN, Level
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.grouped.clusterings import Clusterings, InGroups
from kmpp_spark.core.rows import Array


@dataclass(frozen=True, eq=False)
class Keys:
    # One for each group column, with a value for each group.
    columns: Sequence[pa.Array]

    def __len__(self) -> int:
        return len(self.columns[0])

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached."""
        return Keys, (self.columns,)

    @cached_property
    def levels(self) -> list[tuple[list[Level], Array]]:
        """For each column, its distinct values as text, and each group's place among those."""
        return list(map(distinct_levels, self.columns))

    def take(self, groups: Array) -> "Keys":
        return Keys([column.take(pa.array(groups)) for column in self.columns])

    def texts(self, group: int) -> list[Level]:
        return [levels[places[group]] for levels, places in self.levels]

    def name(self, group: int, names: Sequence[str]) -> str:
        """For a message, given the columns' names."""
        shown = (
            repr(level_name(text)[:40]) if text is not None else "null"
            for text in self.texts(group)
        )
        return ", ".join(f"{name} = {text}" for name, text in zip(names, shown, strict=True))

    def groups_of(self, columns: Sequence[pa.Array]) -> Array:
        """Each row's group, or -1."""
        steps, groups = self._index
        ranks = np.zeros(len(columns[0]), np.int64)
        for (finder, prefixes), values in zip(steps, columns, strict=True):
            codes = finder.codes(values)
            ranks = np.where((ranks >= 0) & (codes >= 0), ranks * len(self) + codes, -1)
            # With no gaps, as in the first column, these are their own ranks.
            if prefixes[-1] >= len(prefixes):
                found = prefixes.searchsorted(ranks)
                ranks = np.where(prefixes.take(found, mode="clip") == ranks, found, -1)
            ranks[ranks >= len(prefixes)] = -1
        return np.asarray(groups.take(ranks))

    @cached_property
    def _index(self) -> tuple[list[tuple["_Finder", Array]], Array]:
        """Column by column, a key's first values become their rank, which cannot overflow."""
        steps, ranks = [], np.zeros(len(self), np.int64)
        for column, (levels, places) in zip(self.columns, self.levels, strict=True):
            prefixes, ranks = np.unique(ranks * len(self) + places, return_inverse=True)
            steps.append((_Finder(column, levels, places), prefixes))
        return steps, np.append(np.argsort(ranks), -1).astype(np.int32)


class _Finder:
    """Finds the places of values among the levels of one column of keys."""

    def __init__(self, column: pa.Array, levels: list[Level], places: Array) -> None:
        self._type, self._coder = column.type, Coder(levels, is_exact=is_text(column.type))
        self._integers = self._places = np.zeros(0, np.int64)
        if pa.types.is_integer(column.type):
            self._integers, firsts = np.unique(column.drop_null().to_numpy(), return_index=True)
            self._places = places[column.is_valid().to_numpy(zero_copy_only=False)][firsts]

    def codes(self, values: pa.Array) -> Array:
        if len(self._integers) and values.type == self._type and not values.null_count:
            # Among 100,000 keys, this takes a fifth of the time of a lookup as text.
            wanted = np.asarray(values)
            found = self._integers.searchsorted(wanted).clip(max=len(self._integers) - 1)
            return np.where(self._integers.take(found) == wanted, self._places.take(found), UNSEEN)
        if (self._type, values.type) == (pa.float32(), pa.float64()):
            # Python has only doubles, in which such a key has more digits.
            values = values.cast(self._type)
        return self._coder.codes(values)


@dataclass(frozen=True, eq=False)
class Groups:
    """The numbers of a model that has a clustering for each group."""

    keys: Keys
    clusterings: Clusterings

    @property
    def space(self) -> Space:
        return self.clusterings.space

    @property
    def centers(self) -> Array:
        return self.clusterings.centers

    def clustering(self, key: Sequence[Any], names: Sequence[str]) -> Clustering:
        """From a Python value for each of the named columns."""
        if len(key) != len(names):
            raise ParamError(
                f"A key has a value for each of {', '.join(names)}, not {tuple(key)!r}."
            )
        # Spark gives an instant to Python as a local time with no zone.
        values = (
            one.astimezone() if getattr(own.type, "tz", None) and _is_naive(one) else one
            for one, own in zip(key, self.keys.columns, strict=True)
        )
        columns = [from_python([value], name) for value, name in zip(values, names, strict=True)]
        (group,) = self.keys.groups_of(columns)
        if group < 0:
            raise UnknownGroupError(f"The model has no group with {Keys(columns).name(0, names)}.")
        return self.clusterings.of(group)


class UnknownGroupError(ParamError, LookupError):
    """Callers may well expect what a mapping raises."""


# What a model holds beside its params and its history.
Numbers: TypeAlias = Clustering | Groups


class HasSpace(Protocol):
    """Those, or codebooks."""

    @property
    def space(self) -> Space: ...


def most_clusters(numbers: Numbers) -> int:
    if isinstance(numbers, Groups):
        return int(numbers.clusterings.counts.max())
    return len(numbers.centers)


def for_rows(
    numbers: Numbers, keys: Sequence[pa.Array], which: Array | slice
) -> Clustering | InGroups:
    """What labels some of the rows that have these keys."""
    if isinstance(numbers, Groups):
        return InGroups(numbers.clusterings, numbers.keys.groups_of(keys)[which])
    return numbers


def can_fill(numbers: HasSpace) -> bool:
    """Whether it has the means that `handleInvalid=mean` needs."""
    return (numbers.clusterings if isinstance(numbers, Groups) else numbers.space).fills is not None


def _is_naive(value: Any) -> bool:
    return getattr(value, "tzinfo", True) is None
