"""How figures are written in a table. A missing one gives an empty cell."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from benchmarks.pages import table
from benchmarks.results import Results


def table_if_any(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return table(headings, rows) if rows else ""


def seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.1f} s"


def ratio(this: float | None, that: float | None, digits: int = 2) -> str:
    return "" if this is None or not that else f"{this / that:.{digits}f}"


def by_case(results: Results, part: str) -> Iterator[tuple[str, Callable[..., float | None]]]:
    """Of tasks named "case: contender": each case, and the median by contender and figure."""
    for case in dict.fromkeys(one["task"].partition(": ")[0] for one in results.find(part=part)):

        def median(who: str, figure: str = "seconds", case: str = case) -> float | None:
            return results.median(figure, part=part, task=f"{case}: {who}")

        yield case, median
