"""centers.csv: a row for each cluster, in the input's units and at full precision."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

# Without it, Excel takes a file for one in the machine's own code page.
BYTE_ORDER_MARK = "\ufeff"
# Python and Java read it alike.
FORMULA_START = r"[\t\r]|\s*[-+=@＝＋－＠]"


def centers_csv(
    names: Sequence[str], centers: Iterable[Sequence[float | str]], sizes: Sequence[int]
) -> bytes:
    lines = [_line(["cluster", "size", *map(as_text, names)], csv.QUOTE_MINIMAL)]
    for cluster, (center, size) in enumerate(zip(centers, sizes, strict=True)):
        lines.append(_line([cluster, int(size), *center], csv.QUOTE_NONNUMERIC))
    return "".join(lines).encode()


def as_text(name: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean that what follows is no formula."""
    return f"'{name}" if re.match(FORMULA_START, name) else name


def _line(cells: Sequence[object], quoting: Any) -> str:
    text = io.StringIO()
    # With its default line end, the writer quotes a cell that has either half of it.
    csv.writer(text, quoting=quoting).writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"
