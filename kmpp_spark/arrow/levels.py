"""The values of a category as levels. A level is a text, so it outlasts a change of type."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.arrow.text_index import TextIndex
from kmpp_spark.core.distances.categories import UNSEEN, Level
from kmpp_spark.core.errors import DataError, UnseenLevelWarning, counted
from kmpp_spark.core.limits import MOST_LEVELS
from kmpp_spark.core.rows import Array

# What the job puts in a category of a malformed row, and the code that this gets.
MALFORMED_MARK, MALFORMED = "\ufffemalformed", -2
_MOST_EXAMPLES = 10
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)")
_PADDED = re.compile("0[0-9]+")
_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9:.]+")


class Coder:
    """Finds the places of values among one category's levels."""

    def __init__(self, levels: Sequence[Level], is_exact: bool = False) -> None:
        """If it is exact, a text or a null finds only the very same."""
        self._levels, self._is_exact = levels, is_exact

    def codes(self, values: pa.Array) -> Array:
        values = _plain(values)
        (texts, places), are_texts = _distinct(values), is_text(values.type)
        codes = self._index.places(texts)
        if len(left := np.flatnonzero(codes == UNSEEN)):
            codes[left] = [
                self._code(one, are_texts) for one in _as_levels(texts.take(pa.array(left)))
            ]
        return np.asarray(codes.take(places))

    def place_of(self, level: Level, was_text: bool = False) -> int:
        """Of that level, or else of one that another reader would spell so: 1.0 for 1."""
        bare = (level or "").strip() or None
        for spelling in (level, bare):
            if spelling in self._places:
                return self._places[spelling]
        is_code = was_text and _PADDED.fullmatch(bare or "")
        return UNSEEN if is_code else self._by_meaning.get(_meaning(bare), UNSEEN)

    def _code(self, level: Level, was_text: bool) -> int:
        if level == MALFORMED_MARK:
            return MALFORMED
        if not self._levels or (self._is_exact and (was_text or level is None)):
            return self._places.get(level, UNSEEN)
        return self.place_of(level, was_text)

    @cached_property
    def _index(self) -> TextIndex:
        return TextIndex(_as_bytes(self._levels))

    @cached_property
    def _places(self) -> dict[Level, int]:
        return {level: place for place, level in enumerate(self._levels)}

    @cached_property
    def _by_meaning(self) -> dict[Level, int]:
        return {_meaning(level): place for level, place in self._places.items()}


@dataclass(frozen=True)
class NewLevels:
    # Those that have any.
    rows: int
    # For each category. One that has more than MOST_LEVELS may have more still.
    levels: list[set[Level]]

    def warning(self, names: Sequence[str], hint: str = "") -> UnseenLevelWarning:
        examples = [
            f"{min(map(level_name, levels))[:40]!r} in {name!r}"
            for name, levels in zip(names, self.levels, strict=True)
            if levels
        ]
        return UnseenLevelWarning(
            f"Scored {counted(self.rows, 'row')} with a level that the fit never saw, such as "
            f"{', '.join(examples[:_MOST_EXAMPLES])}. Such a value belongs to no level.{hint}"
        )


@dataclass(frozen=True)
class LevelSurvey:
    """A pass over columns of categories, for the levels that are not `known`."""

    known: Sequence[Sequence[Level]]

    def scan(self, batches: Iterable[pa.RecordBatch], partition: int) -> NewLevels:
        coders, rows = list(map(Coder, self.known)), 0
        found = [_as_bytes([]) for _ in coders]
        for batch in batches:
            codes = np.array(list(map(Coder.codes, coders, batch.columns)))
            is_new = (codes == UNSEEN) & (codes != MALFORMED).all(axis=0)
            for number, values in enumerate(batch.columns):
                if len(found[number]) <= MOST_LEVELS:
                    texts = _texts(_plain(values)).filter(pa.array(is_new[number]))
                    found[number] = pa.concat_arrays([found[number], texts]).unique()
            rows += int(is_new.any(axis=0).sum())
        return NewLevels(rows, [set(_as_levels(texts)) for texts in found])

    def merge(self, results: Sequence[NewLevels]) -> NewLevels:
        found: list[set[Level]] = [set() for _ in self.known]
        for result in results:
            for levels, more in zip(found, result.levels, strict=True):
                levels.update(more if len(levels) <= MOST_LEVELS else ())
        return NewLevels(sum(result.rows for result in results), found)

    def driver_bytes(self, pieces: int) -> int:
        return 32 * MOST_LEVELS * len(self.known) * pieces


def level_name(level: Level) -> str:
    if not level:
        return "(missing)" if level is None else "(empty)"
    return level.encode(errors="replace").decode()


def in_order(name: str, levels: Iterable[Level]) -> tuple[Level, ...]:
    """By their text, with that of a missing value last. Refuses too many."""
    ordered = tuple(sorted(levels, key=lambda level: (level is None, level)))
    if len(ordered) > MOST_LEVELS:
        raise DataError(
            f"Column {name!r} has more than {MOST_LEVELS:,} levels, which is the limit for a "
            "category. If it is an id, leave it out of `categoricalCols`. Else merge rare levels."
        )
    return ordered


def from_python(values: Any, name: str) -> pa.Array:
    """A pandas Series, a NumPy or Arrow array, or a list, which may mix types."""
    try:
        try:
            is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
            column = values if is_arrow else pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            singles = [_texts(pa.array([value], from_pandas=True)) for value in values]
            column = pa.concat_arrays(singles).view(pa.large_string())
        if isinstance(column, pa.ChunkedArray):
            column = pa.concat_arrays(column.chunks or [pa.nulls(0)])
        _texts((column := _plain(column))[:1])
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise DataError(f"Column {name!r} does not hold levels: {error}") from None
    return column


def distinct_levels(values: pa.Array) -> tuple[list[Level], Array]:
    """In the order in which they appear, and each value's place among them."""
    encoded = _texts(values).dictionary_encode("encode")
    return _as_levels(encoded.dictionary), encoded.indices.to_numpy()


def _distinct(values: pa.Array) -> tuple[pa.Array, Array]:
    """The texts of the distinct values, and each value's place among them."""
    encoded = (_texts(values) if pa.types.is_null(values.type) else values).dictionary_encode(
        "encode"
    )
    return _texts(encoded.dictionary), encoded.indices.to_numpy()


def _plain(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind) and not pa.types.is_nested(kind)


def _texts(values: pa.Array) -> pa.Array:
    """As bytes, since Spark lets a string hold some that are not UTF-8."""
    kind = values.type
    if pa.types.is_null(kind) or is_text(kind):
        return values.cast(pa.large_binary())
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return values.cast(pa.string()).cast(pa.large_binary())
    encoded = values.dictionary_encode()
    distinct = encoded.dictionary
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        # In UTC, and with no time of day at midnight, as pandas has no type for dates.
        spelled = np.datetime_as_string(distinct.to_numpy(zero_copy_only=False), "auto").tolist()
    else:
        is_float = pa.types.is_floating(kind)
        spelled = list(map(_spelled, distinct.to_numpy() if is_float else distinct.to_pylist()))
    return _as_bytes(spelled).take(encoded.indices)


def _spelled(value: Any) -> Level:
    if isinstance(value, np.floating):
        # With no point in a whole number, as pandas holds integers with gaps as floats.
        return None if np.isnan(value) else np.format_float_positional(value or 0.0, trim="-")
    if isinstance(value, Decimal):
        digits = f"{value:f}" if value else "0"
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    return value.hex() if isinstance(value, bytes) else str(value)


def is_spelled_as_number(level: str) -> bool:
    """Whether a column of numbers could have this level."""
    return _DECIMAL.fullmatch(level) is not None and _meaning(level) == level


def _meaning(level: Level) -> Level:
    """The level of the number, truth value or time that a text spells."""
    if not (bare := (level or "").strip()):
        return None
    if _DECIMAL.fullmatch(bare):
        return _spelled(Decimal(bare))
    if _TIME.fullmatch(bare):
        with suppress(ValueError):
            return str(np.datetime_as_string(np.datetime64(bare, "us"), "auto"))
    return bare.lower() if bare.lower() in ("true", "false") else bare


def _as_bytes(levels: Sequence[Level]) -> pa.Array:
    texts = [None if level is None else level.encode(errors="surrogateescape") for level in levels]
    return pa.array(texts, pa.large_binary())


def _as_level(text: bytes | None) -> Level:
    return None if text is None else text.decode(errors="surrogateescape")


def _as_levels(texts: pa.Array) -> list[Level]:
    # Python's objects come several times as fast by way of NumPy.
    return list(map(_as_level, texts.to_numpy(zero_copy_only=False).tolist()))
