"""How figures are written in a table. A missing one gives an empty cell."""

from collections.abc import Sequence
from typing import Any

from benchmarks.pages import table


def table_if_any(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return table(headings, rows) if rows else ""


def seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.1f} s"


def ratio(this: float | None, that: float | None, digits: int = 2) -> str:
    return "" if this is None or not that else f"{this / that:.{digits}f}"
