"""Reads JSON Lines and JSON arrays of objects in parallel."""

import re
from urllib.parse import unquote

from kmpp_spark.core.errors import DataError
from kmpp_spark.spark.columns import literal_column
from kmpp_spark.tables.files import limits
from kmpp_spark.tables.files.listing import FEW_FILES
from kmpp_spark.tables.plans import Plan, is_read_by_lines, unfit_json
from kmpp_spark.tables.reading.cell_sql import is_undecodable, position, text
from kmpp_spark.tables.reading.loader import Loader, file_path
from kmpp_spark.tables.reading.table import Table

_FLAW = "kmpp flaw"
_ONE_AFTER_ANOTHER = r'[}\]][^"]*[{\[]'


def read_json(loader: Loader, plan: Plan) -> Table:
    """Spark takes a pass to find the schema. A sample would miss keys that only later rows have."""
    layout, listed = plan.json_layout, plan.listing.files
    assert layout is not None
    options: dict[str, str | bool] = {"columnNameOfCorruptRecord": _FLAW}
    if layout.is_array and any(re.search(r"[\\*?\[\]{},:]", file.place) for file in listed):
        # With multiLine, Spark takes the paths for patterns a second time. No JSON holds this
        # sign, so here the whole file is one line.
        options["lineSep"] = "\x1f"
    else:
        options["multiLine"] = layout.is_array
    frame = loader.load("json", listed, options | dict(plan.options))
    places = {key: number for number, key in enumerate(layout.keys)}
    keys = set(frame.columns) - {_FLAW, *loader.folder_cells}
    names = sorted(keys, key=lambda name: (places.get(name, len(places)), name))
    has_flaws = _FLAW in frame.columns
    if not names or (has_flaws and layout.is_array):
        raise DataError("The input is not valid JSON, or has no rows. Is it cut short?")
    names += loader.folder_cells
    ordered = frame.select(*map(literal_column, names + [_FLAW] * has_flaws))
    renamed = ordered.toDF(*map(position, range(len(names))), *["flaw"] * has_flaws)
    return Table(renamed, names, has_flaws=has_flaws, flaw_meaning="that cannot be read as JSON")


def unfit_lines(loader: Loader, plan: Plan) -> str | None:
    """Names a file of JSON Lines that Spark would misread.

    Of several values on a line, it takes the first and says nothing.
    """
    assert plan.json_layout is not None
    if not is_read_by_lines(plan.json_layout, plan.options):
        return None
    # Python writes NaN, which Spark's reader takes but these functions do not.
    strict = "rtrim(', ', regexp_replace(value, 'NaN|Infinity', '0'))"
    crowded = (
        f"CASE WHEN {_values('value')} < 2 THEN false ELSE value RLIKE {text(_ONE_AFTER_ANOTHER)} "
        f"AND {_values(strict)} > 1 AND get_json_object({strict}, '$') IS NOT NULL END"
    )
    listed = plan.listing.files
    # In more than the driver takes, a line in another encoding is a bad row as any other.
    if sum(file.size for file in listed) <= limits.MOST_DRIVER_BYTES:
        crowded += f" OR {is_undecodable('value')}"
    lines = loader.load("text", listed, {})
    marked = lines.selectExpr(
        f"if({crowded}, {file_path(lines)}, NULL) AS path",
        "left(ltrim(value), 1) NOT IN ('{', '') AS is_odd",
    )
    ((path, has_odd),) = marked.selectExpr("min(path)", "max(is_odd)").collect()
    if has_odd and (unfit := unfit_json(plan.files, listed[FEW_FILES:], plan.json_layout)):
        return unfit
    if path is None:
        return None
    return f"{unquote(path).rpartition('/')[2]}, which has several JSON values on a line"


def _values(line: str) -> str:
    """How many there are, or 2 if that cannot be told."""
    return f"coalesce(json_array_length(concat('[', {line}, ']')), 2)"
