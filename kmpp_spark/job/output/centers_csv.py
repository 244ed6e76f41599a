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
    lines = [header_line(["cluster", "size", *names])]
    for cluster, (center, size) in enumerate(zip(centers, sizes, strict=True)):
        lines.append(_line([cluster, int(size), *center], csv.QUOTE_NONNUMERIC))
    return "".join(lines).encode()


def header_line(names: Sequence[str]) -> str:
    # A spreadsheet may part cells at these as well, unless they are quoted.
    has_delimiters = any(re.search("[;\t]", name) for name in names)
    return _line(list(map(_as_text, names)), csv.QUOTE_ALL if has_delimiters else csv.QUOTE_MINIMAL)


def _as_text(name: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean that what follows is no formula."""
    return f"'{name}" if re.match(FORMULA_START, name) else name


def _line(cells: Sequence[object], quoting: Any) -> str:
    text = io.StringIO()
    # With its default line end, the writer quotes a cell that has either half of it.
    csv.writer(text, quoting=quoting).writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"
