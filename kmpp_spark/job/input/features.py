"""Chooses the columns to cluster, and says why the others are left out."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from shlex import quote
from typing import Any

from pyspark.sql import types as T

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, KmppError, ParamError, suggestion
from kmpp_spark.spark.columns import is_numeric_array, is_vector, is_vector_struct
from kmpp_spark.spark.failures import SurpriseError
from kmpp_spark.tables.reading.cell_sql import position
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.text.columns import (
    EMPTY,
    VECTORS,
    TextColumn,
    has_few_levels,
    may_be_an_id,
    why_an_id,
)
from kmpp_spark.tables.text.numbers import NumberStyle

_IDS = ("an id", "an unnamed index")
_MOST_LISTED = 30
GROUP_COLUMN = "a group column"
# The reasons for leaving a column out that the user has given.
BARRED = ("excluded", "the weight", GROUP_COLUMN)


@dataclass(frozen=True)
class Features:
    # Of the numbers.
    names: list[str]
    # Whether the one name is that of a vector or array column.
    is_vector: bool
    weight: str | None
    left_out: dict[str, str]
    categories: Sequence[str] = ()
    # Columns that are left out, and look like categories.
    candidates: Sequence[str] = ()
    groups: Sequence[str] = ()
    logged: Sequence[str] = ()

    @property
    def numbers(self) -> list[str]:
        return self.names if self.weight is None else [*self.names, self.weight]

    @property
    def notes(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        groups = [f"{_some(names)} ({reason})" for reason, names in by_reason.items()]
        left_out = [f"Left out: {'; '.join(groups[:_MOST_LISTED])}"] * bool(groups)
        if left_out and (names := self.candidates[:_MOST_LISTED]):
            flag = as_list_flag([*self.categories, *names])
            left_out[0] += f". To use what has few levels: --categorical {flag}"
        kinds = {"Features": self.names, "Categories": list(self.categories)}
        return [
            f"{kind} ({len(own)}): {_some(own)}" for kind, own in kinds.items() if own
        ] + left_out

    def marked_in(self, table: Table) -> Table:
        """The table, told that the one feature holds vectors if it is text."""
        if not self.is_vector or not isinstance(table.kinds[name := self.names[0]], T.StringType):
            return table
        column = TextColumn(name, NumberStyle(), VECTORS)
        return replace(table, text_columns={**table.text_columns, name: column})

    @property
    def params(self) -> dict[str, Any]:
        return {
            "featuresCol": self.names[0] if self.is_vector else None,
            "featuresCols": None if self.is_vector else self.names,
            "categoricalCols": list(self.categories) or None,
            "weightCol": self.weight,
            **({"groupCols": list(self.groups)} if self.groups else {}),
        }


def choose_features(
    table: Table,
    named: Sequence[str],
    excluded: Sequence[str],
    weight: str | None,
    categorical: Sequence[str] = (),
    groups: Sequence[str] = (),
) -> Features:
    kinds = table.kinds
    left_out = dict.fromkeys(listed(table, excluded, "--exclude"), "excluded")
    if weight is not None:
        (weight,) = match_names(table, [weight], "--weight names", ParamError)
        left_out[weight] = "the weight"
    left_out |= dict.fromkeys(groups, GROUP_COLUMN)
    names = listed(table, named, "--features")
    categories = listed(table, categorical, "--categorical")
    if clash := [name for name in names + categories if name in left_out]:
        raise ParamError(f"Column {clash[0]!r} cannot be both a feature and {left_out[clash[0]]}.")
    if names:
        numbers = [name for name in names if name not in categories]
        return as_features(table, numbers, weight, left_out, categories)

    open_names = [name for name in table.names if name not in left_out and name not in categories]
    if vectors := [name for name in open_names if _holds_rows(kinds[name])]:
        return _one_of(table, vectors, weight, left_out, categories)

    reasons = _reasons(table, open_names)
    names = [name for name in open_names if name not in reasons]
    if not names and table.is_provisional and EMPTY in reasons.values():
        raise SurpriseError("Later rows may fill the empty columns.")
    if names or categories:
        return as_features(table, names, weight, reasons | left_out, categories)
    # Text or a struct that only looks like vectors is a last resort.
    if vectors := _vectors_among(table, open_names):
        return _one_of(table, vectors, weight, left_out, categories)
    # A column named id is still what was meant, if there is nothing else at all.
    names = [name for name in open_names if len(table.names) == 1 and reasons[name] in _IDS]
    if not names:
        why = "; ".join(f"{name!r} is {reason}" for name, reason in list(reasons.items())[:8])
        raise DataError(
            f"The data has no column of numbers to cluster{': ' * bool(why)}{why}. If the file "
            "is misread, --read-option delimiter=X or --features may help. For columns of levels, "
            "give --categorical."
        )
    return as_features(table, names, weight, reasons | left_out, categories)


def with_hints(table: Table, features: Features) -> Features:
    """With the columns of text or truth values that are left out, and have few levels."""
    kinds, judged = table.kinds, table.text_columns
    texts = [
        name
        for name, reason in features.left_out.items()
        if isinstance(kinds[name], T.StringType | T.BooleanType)
        and reason not in BARRED
        and name not in table.partition_names
        and (name not in judged or judged[name].left_out not in (None, VECTORS, *_IDS))
    ]
    few = {name: column.has_few_levels for name, column in judged.items()}
    if unjudged := [name for name in texts if few.get(name) is None]:
        few |= {name: has_few_levels(values) for name, values in _sample(table, unjudged).items()}
    return replace(features, candidates=[name for name in texts if few[name]])


def _one_of(
    table: Table,
    vectors: list[str],
    weight: str | None,
    left_out: dict[str, str],
    categories: list[str],
) -> Features:
    if len(vectors) > 1 and "features" not in vectors:
        raise ParamError(
            f"The data has the vector columns {', '.join(map(repr, vectors))}. "
            "Choose one with --features."
        )
    chosen = "features" if "features" in vectors else vectors[0]
    reasons = dict.fromkeys(table.names, f"{chosen!r} holds the features") | left_out
    return as_features(table, [chosen], weight, reasons, categories)


def as_features(
    table: Table,
    names: list[str],
    weight: str | None,
    reasons: dict[str, str],
    categories: list[str],
) -> Features:
    chosen, vectors = {*names, *categories}, _vectors_among(table, names) if names else []
    if vectors and len(names) > 1:
        raise ParamError(f"Column {vectors[0]!r} holds whole rows, so it must be the only feature.")
    for flag, own in (("--features", names), ("--categorical", categories)):
        if len(set(own)) < len(own):
            raise ParamError(f"{flag} names a column more than once.")
    others = {name: reasons.get(name, "not named") for name in table.names if name not in chosen}
    return Features(names, bool(vectors), weight, others, categories)


def match_names(table: Table, wanted: Sequence[str], who: str, error: type[KmppError]) -> list[str]:
    """The table's own spelling of each name."""
    known = {fold(name): name for name in reversed(table.names)}
    if missing := [name for name in wanted if fold(name) not in known]:
        shown = ", ".join(map(repr, table.names[:20])) + " and more" * (len(table.names) > 20)
        raise error(
            f"The data has no column {', '.join(map(repr, missing[:20]))}, which {who}."
            f"{suggestion(missing[0], set(table.names) - set(wanted))} Its columns are {shown}."
        )
    exact = set(table.names)
    return [name if name in exact else known[fold(name)] for name in wanted]


def listed(table: Table, given: Sequence[str], flag: str) -> list[str]:
    """Each entry is a name, or several with commas between them."""
    known, names = {fold(name) for name in table.names}, []
    for entry in given:
        parts = (
            [entry]
            if fold(entry) in known
            else next(csv.reader([entry], skipinitialspace=True), [])
        )
        names += [part for part in parts if part.strip()]
    if given and not names and flag != "--exclude":
        raise ParamError(f"{flag} names no column.")
    return match_names(table, names, f"{flag} names", ParamError)


def as_list_flag(names: Sequence[str]) -> str:
    """As one would type them in a shell, for `listed` to read."""
    return quote(",".join(f'"{name}"' if "," in name else name for name in names))


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _holds_rows(kind: T.DataType) -> bool:
    return is_vector(kind) or is_numeric_array(kind)


def _vectors_among(table: Table, names: list[str]) -> list[str]:
    kinds, judged = table.kinds, table.with_text_judged(names)
    return [
        name
        for name in names
        if _holds_rows(kinds[name])
        or is_vector_struct(kinds[name])
        or judged.has_vectors_in_text(name)
    ]


def _reasons(table: Table, names: list[str]) -> dict[str, str]:
    kinds, reasons = table.kinds, {}
    for name in names:
        if name in table.partition_names:
            reasons[name] = "part of a folder's name"
        elif name in table.text_columns:
            reasons[name] = table.text_columns[name].left_out or ""
        elif is_vector_struct(kinds[name]):
            reasons[name] = VECTORS
        elif not isinstance(kinds[name], T.NumericType):
            reasons[name] = f"of type {kinds[name].typeName()}"
    if suspects := [name for name in names if name not in reasons and may_be_an_id(name)]:
        for name, values in _sample(table, suspects).items():
            reasons[name] = why_an_id(name, values) or ""
    return {name: reason for name, reason in reasons.items() if reason}


def _sample(table: Table, names: list[str]) -> dict[str, list[Any]]:
    """The values in the first rows. Text comes in hexadecimal, as it need not be UTF-8."""
    kinds, cells = table.kinds, [position(table.names.index(name)) for name in names]
    is_text = [isinstance(kinds[name], T.StringType) for name in names]
    cells = [f"hex({cell})" if own else cell for cell, own in zip(cells, is_text, strict=True)]
    rows = table.frame.selectExpr(*cells).head(1000)
    return {name: [row[n] for row in rows if row[n] is not None] for n, name in enumerate(names)}
