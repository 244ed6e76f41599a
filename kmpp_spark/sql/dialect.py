"""The parts of a query that differ between databases. sqlglot writes them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.rows import Array, spans

_ROWS = "t"
_PART = r'[^\W\d]\w*|"(?:[^"]|"")+"|`(?:[^`]|``)+`'
# Terminals and drivers change control characters, and Spark replaces ${name} even within quotes.
_UNSAFE = re.compile(r"([\x00-\x1f]|\$(?=\{))")
# Spark would replace the one. BigQuery, which allows none in a name, reads the others as escapes.
_NOT_IN_NAMES = {"spark": ("${",), "bigquery": ("\\", "`")}
# Functions take only so many arguments in SQLite.
_MOST_ARGUMENTS = 100
# From the expressions of a row's numbers and those of a center's figures, to that of its score.
Score: TypeAlias = Callable[[list[str], list[str]], str]


@dataclass(frozen=True)
class Dialect:
    name: str

    def select(self, table: str, expression: str, alias: str) -> str:
        rows = ".".join(map(self._name, self._parts(table)))
        return f"SELECT {_ROWS}.*,\n{expression} AS {self._name(alias)}\nFROM {rows} AS {_ROWS}"

    def column(self, name: str) -> str:
        if self.name == "spark" and "${" in name:
            quoted = exp.to_identifier(name, quoted=True).sql(self.name)
            return f"IDENTIFIER({self.text(f'{_ROWS}.{quoted}')})"
        # With its table, as SQLite takes a name that it does not know for a text.
        return f"{_ROWS}.{self._name(name)}"

    def element(self, array: str, place: int) -> str:
        if self.name == "sqlite":
            return f"JSON_EXTRACT({array}, '$[{place}]')"
        index = [exp.Literal.number(place)]
        return exp.Bracket(this=exp.var(array), expressions=index, offset=0).sql(self.name)

    def length(self, array: str) -> str:
        if self.name == "sqlite":
            return f"JSON_ARRAY_LENGTH({array})"
        return exp.ArraySize(this=exp.var(array)).sql(self.name)

    def as_number(self, value: str) -> str:
        return exp.cast(exp.var(value), exp.DataType.Type.DOUBLE).sql(self.name)

    def is_no_number(self, value: str) -> str | None:
        """Only SQLite lets text stand in a column of numbers, and casts it to 0."""
        return f"CAST({value} AS NUMERIC) <> {value}" if self.name == "sqlite" else None

    def check_spelling(self, level: str) -> None:
        """Of a level that is a number, and so is found by the text that the database gives it."""
        if self.name == "sqlite" and "." in level and float(f"{float(level):.15g}") != float(level):
            raise ParamError(
                f"SQLite spells the level {level} in its own way, as it has over 15 digits. "
                "Round that category, and fit again."
            )

    def as_text(self, value: str) -> str:
        return exp.cast(exp.var(value), exp.DataType.Type.TEXT).sql(self.name)

    def without_last(self, text: str, character: str) -> str:
        unwanted = exp.Literal.string(character)
        return exp.Trim(this=exp.var(text), expression=unwanted, position="TRAILING").sql(self.name)

    def can_hold(self, text: str) -> bool:
        return not (self.name == "postgres" and "\0" in text)

    def text(self, text: str) -> str:
        _check_encoding(text)
        pieces = [
            exp.Chr(expressions=[exp.Literal.number(ord(piece))])
            if _UNSAFE.fullmatch(piece) or piece == "$"
            else exp.Literal.string(piece)
            for piece in list(filter(None, _UNSAFE.split(text))) or [""]
        ]
        return " || ".join(piece.sql(self.name) for piece in pieces)

    def greatest(self, values: Sequence[str]) -> str:
        return _nested("MAX" if self.name == "sqlite" else "GREATEST", values)

    def id_of_least(self, score: Score, row: list[str], centers: Mapping[int, Array]) -> str:
        """Of equal scores, the first wins. Arrays are compared element by element."""
        figures = {own: list(map(number, center)) for own, center in centers.items()}
        if self.name == "spark":
            return _by_a_loop(score, row, figures)
        scores = {own: score(row, center) for own, center in figures.items()}
        if self.name in ("duckdb", "postgres"):
            # Half as long as the CASE below, and DuckDB would copy all scores into each branch.
            ranked = enumerate(scores.items())
            arrays = [f"\n    ARRAY[{value}, {rank}, {own}]" for rank, (own, value) in ranked]
            return f"CAST(({_nested('LEAST', arrays)})[3] AS INT)"
        function = "MIN" if self.name == "sqlite" else "LEAST"
        least = _nested(function, [f"\n    {value}" for value in scores.values()])
        picks = "".join(f"\n    WHEN {value} THEN {own}" for own, value in scores.items())
        return f"CASE {least}{picks} END"

    def _name(self, name: str) -> str:
        _check_encoding(name)
        if any(part in name for part in ("\0", *_NOT_IN_NAMES.get(self.name, ()))):
            raise ParamError(f"SQL for {self.name} cannot hold the name {name!r}. Use another.")
        return exp.to_identifier(name, quoted=True).sql(self.name)

    def _parts(self, table: str) -> list[str]:
        """Of catalog.schema.table as one would write that in SQL. Any other text is one name."""
        if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", table):
            return [table]
        return [
            part[1:-1].replace(2 * part[0], part[0]) if part[0] in '"`' else self._unquoted(part)
            for part in re.findall(_PART, table)
        ]

    def _unquoted(self, name: str) -> str:
        """What the database makes of a name in no quotes. Only these two then mind its case."""
        if self.name not in ("postgres", "snowflake"):
            return name
        return normalize_identifiers(exp.to_identifier(name, quoted=False), self.name).name


def number(value: float) -> str:
    """With an exponent, which makes it a double and not a decimal."""
    return np.format_float_scientific(value + 0.0, trim="0", exp_digits=1)


ZERO = number(0.0)


def joined(operator: str, terms: Sequence[str]) -> str:
    """In halves, as a long chain would pass a parser's limit on depth."""
    if len(terms) <= 16:
        return f" {operator} ".join(terms)
    half = len(terms) // 2
    return f"({joined(operator, terms[:half])}) {operator} ({joined(operator, terms[half:])})"


def _by_a_loop(score: Score, row: list[str], centers: Mapping[int, list[str]]) -> str:
    """Spark compiles an expression into one Java method, which must not grow with k."""
    table = ",".join(f"\n    ARRAY({', '.join(center)}, {own})" for own, center in centers.items())
    width = len(next(iter(centers.values())))
    body = score([f"x[{n}]" for n in range(len(row))], [f"c[{n}]" for n in range(width)])
    least = f"ARRAY_MIN(TRANSFORM(ARRAY({table}),\n    (c, n) -> ARRAY({body}, n, c[{width}])))"
    # The outer loop has one turn, and only gives the row a name.
    return f"CAST(TRANSFORM(ARRAY(ARRAY({', '.join(row)})), x -> {least}[2])[0] AS INT)"


def _nested(function: str, values: Sequence[str]) -> str:
    """Not by sqlglot, whose care for nulls squares the length. These values are never null."""
    if len(values) > _MOST_ARGUMENTS:
        lots = spans(len(values), _MOST_ARGUMENTS)
        return _nested(function, [_nested(function, values[lot]) for lot in lots])
    return f"{function}({','.join(values)})" if values[1:] else values[0]


def _check_encoding(text: str) -> None:
    if re.search("[\ud800-\udfff]", text):
        raise ParamError(f"SQL cannot hold {text!r}, which is not valid Unicode.")
