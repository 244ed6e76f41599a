"""The columns that folders such as day=2024-01-31 stand for."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import unquote

from kmpp_spark.tables.files.listing import InputFile, Listing

NULLS = ("", "__HIVE_DEFAULT_PARTITION__")


@dataclass(frozen=True)
class FolderColumn:
    name: str
    # The name as folders spell it: in any letter case, and with or without escapes.
    spellings: list[str]
    # In SQL.
    kind: str

    def value_in(self, listing: Listing, file: InputFile) -> str | None:
        value = next((own for name, own in _pairs(listing, file) if name in self.spellings), "")
        return None if value in NULLS else value


def folder_columns(listing: Listing) -> list[FolderColumn]:
    """From the outermost folder in. A file that lies in no such folder has a null there."""
    spellings, values = defaultdict(list), defaultdict(set)
    for name, value in dict.fromkeys(p for file in listing.files for p in _pairs(listing, file)):
        spellings[unquote(name).lower()].append(name)
        values[unquote(name).lower()].add(value)
    return [
        FolderColumn(unquote(own[0]), sorted(set(own)), _kind(values[key] - {*NULLS}))
        for key, own in spellings.items()
    ]


def _pairs(listing: Listing, file: InputFile) -> Iterator[tuple[str, str]]:
    for name, equals, value in (step.partition("=") for step in listing.steps(file.path)[:-1]):
        if name and equals:
            yield name, unquote(value)


def _kind(values: set[str]) -> str:
    """Text, unless another type would spell every value just as its folder does."""
    kinds = set(map(_kind_of, values))
    if kinds == {"int", "bigint"}:
        return "bigint"
    return kinds.pop() if len(kinds) == 1 else "double" if kinds == {"int", "double"} else "string"


def _kind_of(value: str) -> str:
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value):
        return "int" if abs(int(value)) < 1 << 31 else "bigint"
    with suppress(ValueError):
        if re.fullmatch(r"-?[0-9]+\.[0-9]+", value) and repr(float(value)) == value:
            return "double"
        if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?", value, re.ASCII):
            datetime.fromisoformat(value)
            return "timestamp" if " " in value else "date"
    return "string"
