"""centers.csv: a row for each cluster, in the input's units and at full precision."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmpp_spark.arrow.groups import Groups, Numbers
from kmpp_spark.arrow.levels import is_text
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.categories import Level
from kmpp_spark.core.rows import Array
from kmpp_spark.report.shares import readable
from kmpp_spark.spark.columns import free_name

# Without it, Excel takes a file for one in the machine's own code page.
BYTE_ORDER_MARK = "\ufeff"
# Python and Java read it alike.
FORMULA_START = r"[\t\r]|\s*[-+=@＝＋－＠]"
# It is no formula, and must stay a number.
SIGNED_NUMBER = r"[-+][0-9.,]+([eE][-+]?[0-9]+)?%?"


def centers_csv(numbers: Numbers, source: Source, sizes: Sequence[int]) -> bytes:
    space, centers = numbers.space, numbers.centers
    starts = [f"{cluster}," for cluster in range(len(centers))]
    if isinstance(numbers, Groups):
        starts, centers = _starts_with_keys(numbers), numbers.clusterings.unscaled()
    own = [free_name(name, source.groups) for name in ("cluster", "size")]
    lines = [header_line([*source.groups, *own, *source.labels(space.numbers)])]
    for start, size, center in zip(starts, sizes, readable(space, centers), strict=True):
        lines.append(start + _line([int(size), *center], csv.QUOTE_NONNUMERIC))
    return "".join(lines).encode(errors="replace")


def _starts_with_keys(groups: Groups) -> list[str]:
    """Each center's key and id, and a comma."""
    own, keys = groups.clusterings, np.full(len(groups.keys), "", object)
    for column, (levels, places) in zip(groups.keys.columns, groups.keys.levels, strict=True):
        keys += _key_cells(levels, is_text(column.type))[places]
    return list(map("{}{},".format, keys[own.owners], own.ids.tolist()))


def _key_cells(levels: Sequence[Level], are_texts: bool) -> Array:
    """Each with its comma. Only a null is not even quoted."""

    def cell(level: Level) -> str:
        if level is None or not are_texts:
            return level or ""
        safe = level if re.fullmatch(SIGNED_NUMBER, level) else _as_text(level)
        return _line([safe], csv.QUOTE_ALL).removesuffix("\n")

    return np.array([f"{cell(level)}," for level in levels], object)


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
