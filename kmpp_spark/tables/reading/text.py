"""Reads text tables in parallel, with every cell as the text that it is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

from pyspark.sql import DataFrame

from kmpp_spark.arrow.names import fold
from kmpp_spark.spark.failures import SurpriseError
from kmpp_spark.tables.plans import Plan
from kmpp_spark.tables.reading import row_sql
from kmpp_spark.tables.reading.cell_sql import by_position, position
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.reading.text_cells import parsed_cells, text_cells
from kmpp_spark.tables.text.columns import united_columns


def read_text(loader: Loader, plan: Plan, keeps_void: bool = False) -> Table:
    """Spark's own parser is much faster than checking text, so a first reading uses it.

    That reading stops at any cell that the other might take in another way.
    """
    if plan.is_provisional and any(one.doubts_comments for one, _ in plan.text_groups):
        raise SurpriseError("Spark would drop a later row that begins as a comment does.")
    table = _read(loader, plan, None, keeps_void)
    if plan.is_provisional and all(one.has_plain_lines for one, _ in plan.text_groups):
        return replace(table, quickly=partial(_read, loader, plan))
    return table


def _read(
    loader: Loader, plan: Plan, wanted: Sequence[str] | None, keeps_void: bool = False
) -> Table:
    """`wanted` names the numbers. It is None while the columns are only looked at."""
    groups = plan.text_groups
    first = groups[0][0]
    every = [column for table, _ in groups for column in table.columns]
    columns = united_columns(one for one in every if keeps_void or not one.is_void)
    unplain = {fold(one.name) for one in every if not one.is_plain or one.ambiguous}
    parsed = set(map(fold, wanted or ())) - unplain
    frames = []
    for table, files in groups:
        places = {fold(column.name): n for n, column in enumerate(table.columns)}
        doubles = sorted(places[key] for key in parsed if key in places)
        if doubles:
            cells = parsed_cells(loader, table, files, doubles)
        elif wanted is not None and table.is_presumed:
            raise SurpriseError("Only the quick reading checks the files that no sample came from.")
        else:
            cells = text_cells(loader, table, files)
        rows = cells.where(row_sql.is_a_row(table, doubles, plan.is_provisional))
        sql = {key: position(number) for key, number in places.items()}
        sql |= {key: f"nanvl({sql[key]}, NULL)" for key in parsed & set(places)}
        own = [sql.get(key, "string(NULL)") for key in columns]
        frames.append(rows.selectExpr(*by_position([*own, *loader.folder_cells]), "flaw"))
    names = [column.name for column in columns.values()] + loader.folder_cells
    united = Table(
        reduce(DataFrame.union, frames),
        names,
        {column.name: column for column in columns.values()},
        has_flaws=True,
        flaw_meaning=f"with more or fewer cells than the {len(first.columns)} of the others",
        is_provisional=plan.is_provisional,
        is_tiny=len(groups) == 1 and first.is_whole,
    )
    return loader.with_folders(united)
