"""Each center's distance as an expression of the table's columns, and the id of the least.

A subquery could name the prepared features once, but PostgreSQL and SQLite could then not drop them
from `*`, and warehouses limit subqueries that refer to the row. So all is written out.
"""

from collections.abc import Iterator

import numpy as np

from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ParamError, suggestion
from kmpp_spark.core.rows import Array, coordinate_order, squared_norms
from kmpp_spark.core.validation import LARGEST
from kmpp_spark.sql import DIALECTS
from kmpp_spark.sql.dialect import ZERO, Dialect, joined, number
from kmpp_spark.sql.levels import LevelLookup

# In k × features, with a feature for each level. Beyond it, databases take long to plan the query.
MOST_TERMS = 5000
# BigQuery and Snowflake take no longer text.
MOST_BYTES = 1_000_000


def query(
    clustering: Clustering, source: Source, fills: bool, table: str, alias: str, dialect: str
) -> str:
    """`fills` tells whether a missing value takes the mean. A bad row gets a null."""
    if dialect not in DIALECTS:
        raise ParamError(
            f"`dialect` must be one of {', '.join(DIALECTS)}, not {dialect!r}."
            + suggestion(str(dialect), DIALECTS)
        )
    if not isinstance(table, str) or not table.strip():
        raise ParamError(f"`table` must be the name of a table or a view, not {table!r}.")
    if not alias:
        raise ParamError("`predictionCol` is empty, so the query would add nothing.")
    k, width = clustering.centers.shape
    if k * width > MOST_TERMS:
        raise _too_large(f"{k:,} centers of width {width:,} take {k * width:,} terms", MOST_TERMS)
    writer = Dialect(dialect)
    text = writer.select(table, _Expressions(clustering, source, fills, writer).cluster(), alias)
    if (size := len(text.encode())) > MOST_BYTES:
        raise _too_large(f"its text would have {size:,} bytes", MOST_BYTES)
    return text


def _too_large(why: str, limit: int) -> ParamError:
    return ParamError(
        f"The model is too large for SQL: {why}, and the limit is {limit:,}. Score with "
        "transform, kmpp predict or LocalModel."
    )


class _Expressions:
    def __init__(self, clustering: Clustering, source: Source, fills: bool, sql: Dialect) -> None:
        space = clustering.space
        self._clustering, self._space, self._sql = clustering, space, sql
        self._fills = space.fills if fills else None
        self._divisors = space.unscaled(np.ones(space.width))
        self._array = None if source.vector is None else sql.column(source.vector)
        cells = list(map(sql.column, source.scalars))
        if self._array is not None:
            cells = [sql.element(self._array, place) for place in range(space.numbers)]
        self._cells, self._values = cells, list(map(sql.as_number, cells))
        named = zip(source.categories, space.categories.levels, strict=True)
        self._lookups = [LevelLookup(sql, name, levels) for name, levels in named]

    def cluster(self) -> str:
        prepared = map(self._logged_and_filled, range(self._space.numbers), self._space.is_logged)
        score, figures = (
            self._by_angle if self._space.spherical else self._by_distance,
            self._figures(),
        )
        # A tie goes to the smaller coordinates, as in the kernel.
        centers = {n: figures[n] for n in coordinate_order(self._clustering.centers).tolist()}
        nearest = self._sql.id_of_least(score, list(prepared), centers)
        if not (faults := [f"  WHEN {fault} THEN NULL\n" for fault in self._faults()]):
            return f"  {nearest}"
        return f"  CASE\n{''.join(faults)}  ELSE {nearest} END"

    def _logged_and_filled(self, feature: int, is_logged: bool) -> str:
        value = self._values[feature]
        logged = f"SIGN({value}) * LN(1 + ABS({value}))" if is_logged else value
        if self._fills is None:
            return logged
        # No null and no NaN passes this test in any of the databases.
        is_there = f"ABS({value}) <= {number(LARGEST)}"
        return f"CASE WHEN {is_there} THEN {logged} ELSE {number(self._fills[feature])} END"

    def _faults(self) -> Iterator[str]:
        """The conditions of a bad row. Each is tested only if those before it are not met."""
        if self._array is not None:
            yield f"COALESCE({self._sql.length(self._array)}, 0) <> {self._space.numbers}"
        yield from filter(None, map(self._sql.is_no_number, self._cells))
        for value in self._values:
            if self._fills is None:
                yield f"NOT COALESCE(ABS({value}) <= {number(LARGEST)}, FALSE)"
            else:
                # True of a value that is too large, but not of a NaN, which some sort above all.
                yield f"1 / (1 + ABS({value})) < {number(1 / LARGEST)}"
        if self._space.spherical:
            yield joined("AND", [f"COALESCE({value} = 0, FALSE)" for value in self._values])

    def _figures(self) -> Array:
        """For each center, what its score needs: a number for each coordinate, and a constant."""
        centers, prices, numbers = (
            self._clustering.centers,
            self._clustering.prices,
            self._space.numbers,
        )
        constants = np.zeros(len(centers)) if prices is None else prices
        if self._space.spherical:
            return np.column_stack([-centers / self._divisors, constants / 2])
        # Of a level's (x − c)², x² is the same for all centers, and x is 0 but for the row's own.
        levels, places = centers[:, numbers:], self._space.unscaled(centers)[:, :numbers]
        by_level = -2 * levels / self._divisors[numbers:]
        return np.column_stack([places, by_level, constants + squared_norms(levels)])

    def _by_distance(self, row: list[str], figures: list[str]) -> str:
        space, scaled = self._space, self._scaled
        offsets = scaled(
            [f"({value} - {place})" for value, place in zip(row, figures, strict=False)]
        )
        if space.measure == "chebyshev":
            return self._sql.greatest([f"ABS({offset})" for offset in offsets])
        if space.measure == "manhattan":
            return joined("+", [f"ABS({offset})" for offset in offsets])
        terms = [f"POWER({offset}, 2)" for offset in offsets]
        spans = zip(self._lookups, space.categories.spans(space.numbers), strict=True)
        terms += [lookup.of(figures[span]) for lookup, span in spans]
        return joined("+", terms if figures[-1] == ZERO else [*terms, figures[-1]])

    def _by_angle(self, row: list[str], figures: list[str]) -> str:
        """‖x/‖x‖ − c‖² + price, less 2 and times ‖x‖ / 2. Only a price then needs the norm."""
        terms = [f"{value} * {factor}" for value, factor in zip(row, figures[:-1], strict=True)]
        if self._clustering.prices is not None:
            squares = joined("+", [f"POWER({value}, 2)" for value in self._scaled(row)])
            terms.append(f"{figures[-1]} * SQRT({squares})")
        return joined("+", terms)

    def _scaled(self, values: list[str]) -> list[str]:
        units = zip(values, self._divisors, strict=False)
        return [value if unit == 1 else f"{value} / {number(unit)}" for value, unit in units]
