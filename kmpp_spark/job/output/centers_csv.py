"""centers.csv: a row for each cluster, in the input's units and at full precision."""

import csv
import io
from collections.abc import Sequence

from kmpp_spark.core.rows import Array

_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def centers_csv(names: Sequence[str], centers: Array, sizes: Sequence[int]) -> bytes:
    text = io.StringIO()
    # With its default line end, the writer quotes a name that has either half of it.
    csv.writer(text).writerow(["cluster", "size", *map(_as_text, names)])
    lines = [text.getvalue().removesuffix("\r\n")]
    for cluster, (center, size) in enumerate(zip(centers, sizes, strict=True)):
        lines.append(",".join(map(repr, [cluster, int(size), *center.tolist()])))
    return "\n".join([*lines, ""]).encode()


def _as_text(name: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean that what follows is no formula."""
    is_risky = name.startswith(("\t", "\r")) or name.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{name}" if is_risky else name
