"""Tells how a JSON file is laid out, and reads on the driver the kinds that Spark cannot."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from kmpp_spark.core.errors import DataError
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.encodings import Decoded

_KEY = re.compile(r'("(?:[^"\\]|\\.)*")\s*:')
_GAP = re.compile(r"[\s\x1e\x1a]*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


@dataclass(frozen=True)
class JsonLayout:
    is_array: bool
    # Spark reads UTF-8 objects, on a line each or in one array.
    suits_spark: bool
    # In the order of the file. Spark would sort them.
    keys: list[str]


def detect_json(decoded: Decoded) -> JsonLayout:
    text = decoded.text.lstrip()
    is_array = bool(re.match(r"\[\s*\{", text))
    first_line, *others = re.split(r"[\r\n]+", text.rstrip(), maxsplit=1)
    first = _parsed(first_line)
    has_lines = isinstance(first, dict) and (
        bool(others) or (not all(map(_is_nested, first.values())) and _unwrapped(first) == [first])
    )
    keys = [_parsed(key) for key in dict.fromkeys(_KEY.findall(text))]
    return JsonLayout(is_array, decoded.encoding == "utf-8" and (is_array or has_lines), keys)


def is_one_utf8_array(chunks: Iterable[bytes]) -> bool:
    """Of several values in a file, Spark would read the first alone and say nothing."""
    depth = quotes = tops = 0
    decoder, held = codecs.getincrementaldecoder("utf-8")(), b""
    for chunk in chunks:
        try:
            decoder.decode(chunk)
        except UnicodeError:
            return False
        chunk = (held + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        held = b"\\" * chunk.endswith(b"\\")
        signs = np.frombuffer(chunk.translate(None, _NOT_STRUCTURE), np.uint8)
        is_quote = signs == ord('"')
        brackets = signs[~is_quote & ((quotes + np.cumsum(is_quote)) % 2 == 0)]
        steps = np.where(np.isin(brackets, list(b"[{")), 1, -1)
        tops += int(((depth + np.cumsum(steps) == 1) & (steps == 1)).sum())
        depth, quotes = depth + int(steps.sum()), quotes + int(is_quote.sum())
    return tops <= 1


def read_records(text: str, name: str) -> list[dict[str, Any]]:
    records = list(_values(text, name))
    if len(records) == 1:
        records = _unwrapped(records[0])
    else:
        records = [record for one in records for record in (one if _is_batch(one) else [one])]
    if all(isinstance(record, list) for record in records):
        records = [{"features": record} for record in records]
    if not all(isinstance(record, dict) for record in records):
        raise DataError(f"{name} must hold objects or arrays of numbers, one for each row.")
    return records


def table_of(records: list[dict[str, Any]]) -> pa.Table:
    keys = dict.fromkeys(key for record in records for key in record)
    if not keys:
        raise DataError("The input is empty, so there are no rows to cluster.")
    limits.check_columns(len(keys))
    return pa.table({key: _column([record.get(key) for record in records]) for key in keys})


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _values(text: str, name: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(), 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise DataError(f"{name} is not valid JSON: {error}.") from None
        yield value


def _unwrapped(value: Any) -> list[Any]:
    """The rows of one document: an array, an object around one, or pandas' object of columns."""
    if isinstance(value, list):
        return value if all(map(_is_nested, value)) else [[n] for n in value]
    if not isinstance(value, dict):
        return [value]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [dict(zip(value["columns"], row, strict=False)) for row in value["data"]]
    tables = [v for v in value.values() if isinstance(v, list) and v and _is_nested(v[0])]
    if len(tables) == 1:
        return tables[0]
    if value and all(isinstance(column, dict) for column in value.values()):
        inner = dict.fromkeys(key for column in value.values() for key in column)
        if all(map(str.isdecimal, inner)):
            return [{key: column.get(row) for key, column in value.items()} for row in inner]
        if all(map(str.isdecimal, value)):
            return list(value.values())
        raise DataError(
            "The JSON is an object of objects, and either level could be the rows. Save it as "
            'an array of rows: in pandas, to_json(orient="records").'
        )
    lengths = {len(column) if isinstance(column, list) else None for column in value.values()}
    if len(lengths) == 1 and None not in lengths:
        return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    return [value]


def _is_batch(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_nested, value))


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _column(values: list[Any]) -> pa.Array:
    """As Spark would have it: a column of mixed types is text."""
    kinds = {type(value) for value in values} - {type(None)}
    if kinds and dict not in kinds and (len(kinds) == 1 or kinds == {int, float}):
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    texts = [one if one is None or isinstance(one, str) else json.dumps(one) for one in values]
    return pa.array(texts, pa.string())
