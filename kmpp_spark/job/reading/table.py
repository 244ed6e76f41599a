"""An input as a DataFrame, with what is known of its columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.core.errors import DataError, ParamError, counted
from kmpp_spark.job.detection.columns import TextColumn, fold
from kmpp_spark.job.detection.numbers import SAFE_GROUPS, NumberStyle
from kmpp_spark.job.reading import cell_sql
from kmpp_spark.job.reading.cell_sql import NOT_A_NUMBER_SQL, position
from kmpp_spark.spark.failures import root_cause

Result = TypeVar("Result")
_PLAIN = NumberStyle(thousands=SAFE_GROUPS)
_MOST_NAMED = 5
# Beyond this many columns, planning and compiling a parser for each takes longer than it saves.
_MOST_INLINED = 40


@dataclass(frozen=True)
class Table:
    # Its columns are named by position. Text is as it was in the file.
    frame: DataFrame
    names: list[str]
    # The columns of text that may hold numbers.
    text_columns: Mapping[str, TextColumn] = field(default_factory=dict)
    partition_names: Sequence[str] = ()
    # Whether `frame` has one more column, `flaw`, with the text of each malformed row.
    has_flaws: bool = False
    # Ends the words "3 rows ...".
    flaw_meaning: str = ""
    # Whether a quoted cell that spans lines would have been cut in two.
    cuts_at_lines: bool = False
    # Whether there are so few rows that no column's own parser would repay its compiling.
    is_tiny: bool = False
    # The same rows, with Spark's parser on these columns. Any row that it refuses fails the job.
    strictly: Callable[[Sequence[str]], "Table"] | None = None

    @classmethod
    def of(cls, frame: DataFrame) -> "Table":
        names = frame.columns
        return cls(frame.toDF(*map(position, range(len(names)))), names)

    @property
    def kinds(self) -> dict[str, T.DataType]:
        return {n: f.dataType for n, f in zip(self.names, self.frame.schema.fields, strict=False)}

    def with_numbers(self, names: Sequence[str]) -> DataFrame:
        """All columns under their own names, with these as numbers. A bad cell spoils its row."""
        frame, numbers = self._numbers(names)
        if self.has_flaws:
            kinds = self.kinds
            for name in [name for name in names if not isinstance(kinds[name], T.ArrayType)][:1]:
                own = numbers.get(name, position(self.names.index(name)))
                numbers[name] = f"if(flaw IS NULL, {own}, {NOT_A_NUMBER_SQL})"
        return self._project(frame, numbers).toDF(*self.names)

    def feed(self, names: Sequence[str], work: Callable[[DataFrame], Result]) -> Result:
        """Calls `work` on `with_numbers`, but first on a quicker frame that suits clean rows."""
        if self.strictly is not None:
            try:
                return work(self.strictly(names).with_numbers(names))
            except Exception as error:
                if not re.search("FAILED_READ_FILE|(?i:malformed.(csv.)?record)", str(error)):
                    raise
        return work(self.with_numbers(names))

    def where(self, condition: str) -> "Table":
        """The condition sees columns of numbers as numbers."""
        numbers, kinds, strictly = {}, self.kinds, self.strictly
        for name, column in self.text_columns.items():
            is_mentioned = fold(name.replace("`", "``")) in fold(condition)
            is_text = isinstance(kinds[name], T.StringType)
            if is_mentioned and is_text and column.left_out in (None, "an id"):
                cell = position(self.names.index(name))
                message = cell_sql.text(f"--where needs numbers in column {name!r}, which has ")
                numbers[name] = cell_sql.number(cell, column.style, cell_sql.failure(message, cell))
        kept = self.frame.columns
        hidden = [f"kmpp {name}" for name in kept]
        both = self._project(self.frame, numbers, *kept).toDF(*self.names, *hidden)
        try:
            wanted = F.expr(condition)
            # A malformed row has no cells to judge by, so it stays to be reported.
            chosen = both.where(
                F.col(hidden[-1]).isNotNull() | wanted if self.has_flaws else wanted
            )
            frame = chosen.select(*hidden).toDF(*kept)
            frame.schema  # noqa: B018  # Spark Connect checks a plan only when asked about it.
        except (AnalysisException, ParseException) as error:
            raise ParamError(f"--where is not a valid condition: {root_cause(error)}") from None
        again = None if strictly is None else lambda names: strictly(names).where(condition)
        return replace(self, frame=frame, strictly=again)

    def find_bad_cells(self, names: Sequence[str]) -> str | None:
        """In one pass, which of these columns have cells that are no numbers, and where rows are
        malformed. Raises if the rows were cut wrongly, as then no count can be trusted."""
        frame, numbers = self._numbers(names)
        sound = "flaw IS NULL AND " * self.has_flaws
        cells = [
            f"if({sound}{number} = {NOT_A_NUMBER_SQL}, {position(self.names.index(name))}, NULL)"
            for name, number in numbers.items()
        ]
        cells += ["flaw"] * self.has_flaws
        if not cells:
            return None
        # The corrupt-record column cannot be the only one that Spark reads.
        marked = frame.selectExpr(f"array({', '.join(cells)}) AS cells", position(0))
        each = marked.select(F.posexplode_outer("cells"), position(0)).where(
            F.col("col").isNotNull()
        )
        open_quote = F.length(F.regexp_replace("col", '[^"]', "")) % 2
        counts = each.groupBy("pos").agg(
            F.count("*"), F.min(F.substring("col", 1, 60)), F.max(open_quote), F.count(position(0))
        )
        findings = []
        for number, count, example, has_open_quote, _ in sorted(counts.collect()):
            if number < len(numbers):
                findings.append(
                    f"column {list(numbers)[number]!r} has {counted(count, 'value')} that "
                    f"{'is' if count == 1 else 'are'} not a number, such as {example!r}"
                )
            elif has_open_quote and self.cuts_at_lines:
                raise DataError(
                    f"A line has a quote that it does not close. If cells span lines, give "
                    f"--read-option multiline=true. One malformed row is {example!r}."
                )
            else:
                findings.insert(
                    0, f"{counted(count, 'row')} {self.flaw_meaning}, such as {example!r}"
                )
        more = len(findings) - _MOST_NAMED
        return "; ".join(findings[:_MOST_NAMED] + [f"and {more} more columns"] * (more > 0)) or None

    def _numbers(self, names: Sequence[str]) -> tuple[DataFrame, dict[str, str]]:
        """SQL for each of these columns that is text, and the frame on which it works."""
        kinds, by_style = self.kinds, defaultdict[NumberStyle, dict[str, str]](dict)
        places = {name: position(number) for number, name in enumerate(self.names)}
        for name in names:
            if isinstance(kinds[name], T.StringType):
                column = self.text_columns.get(name, TextColumn(name, _PLAIN))
                column.check_unambiguous()
                by_style[column.style][name] = places[name]
        arrays: list[str] = []
        numbers: dict[str, str] = {}
        for style, cells in by_style.items():
            if len(names) <= _MOST_INLINED and not self.is_tiny:
                numbers |= {name: cell_sql.number(cell, style) for name, cell in cells.items()}
                continue
            numbers |= {name: f"parsed{len(arrays)}[{n}]" for n, name in enumerate(cells)}
            parse = f"cell -> {cell_sql.number('cell', style)}"
            arrays.append(
                f"transform(array({', '.join(cells.values())}), {parse}) AS parsed{len(arrays)}"
            )
        return self.frame.selectExpr("*", *arrays), numbers

    def _project(self, frame: DataFrame, replaced: Mapping[str, str], *more: str) -> DataFrame:
        own = [replaced.get(name, position(number)) for number, name in enumerate(self.names)]
        return frame.selectExpr(*(f"{sql} AS c{n}" for n, sql in enumerate([*own, *more])))
