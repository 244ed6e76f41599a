"""An input as a DataFrame, with what is known of its columns."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.spark.failures import SurpriseError, root_cause
from kmpp_spark.tables.reading import cell_sql
from kmpp_spark.tables.reading.cell_sql import NOT_A_NUMBER_SQL, SURPRISE, by_position, position
from kmpp_spark.tables.text.columns import VECTORS, TextColumn, describe_columns
from kmpp_spark.tables.text.hints import Hints
from kmpp_spark.tables.text.numbers import SAFE_GROUPS, NumberStyle

_PLAIN = NumberStyle(thousands=SAFE_GROUPS)
# Beyond this many columns, planning and compiling a parser for each takes longer than it saves.
_MOST_INLINED = 40
_JUDGED_ROWS = 2000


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
    # Whether a row that is unlike the sample raises a SurpriseError.
    is_provisional: bool = False
    # Whether there are so few rows that no column's own parser would repay its compiling.
    is_tiny: bool = False
    # The same rows, with Spark's parser on these columns. A cell that it refuses is a surprise.
    quickly: Callable[[Sequence[str]], "Table"] | None = None
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, frame: DataFrame) -> "Table":
        names = frame.columns
        return cls(frame.toDF(*map(position, range(len(names)))), names)

    @property
    def kinds(self) -> dict[str, T.DataType]:
        return {n: f.dataType for n, f in zip(self.names, self.frame.schema.fields, strict=False)}

    def with_text_judged(self, names: Sequence[str] | None = None) -> "Table":
        """Judges columns of text as a CSV's are. One stray string makes a JSON column text."""
        kinds, settled = self.kinds, {*self.text_columns, *self.partition_names}
        texts = [name for name in names or self.names if isinstance(kinds[name], T.StringType)]
        texts = [name for name in texts if name not in settled]
        if not texts:
            return self
        chosen = self.frame.select(*(position(self.names.index(name)) for name in texts))
        cells = [[cell or "" for cell in row] for row in chosen.head(_JUDGED_ROWS)]
        columns = dict(zip(texts, describe_columns(texts, cells, Hints(), None), strict=True))
        return replace(self, text_columns={**self.text_columns, **columns})

    def has_vectors_in_text(self, name: str) -> bool:
        return name in self.text_columns and self.text_columns[name].left_out == VECTORS

    def with_numbers(
        self,
        names: Sequence[str],
        levels: Sequence[str] = (),
        malformed: str = "",
        keys: Sequence[str] = (),
    ) -> DataFrame:
        """All columns under their own names, with these as numbers. A bad cell spoils its row.

        The text in `levels` and `keys` is tidied, and a level is `malformed` in such a row.
        """
        if self.quickly is not None:
            return self.quickly(names).with_numbers(names, levels, malformed, keys)
        frame, numbers = self.number_sql(names)
        kinds = self.kinds
        for name in names[: self.has_flaws]:
            own, mark = numbers.get(name, position(self.names.index(name))), NOT_A_NUMBER_SQL
            if self.has_vectors_in_text(name):
                numbers[name] = f"if(flaw IS NULL, {own}, array({mark}))"
            elif isinstance(kinds[name], T.AtomicType):
                numbers[name] = f"if(flaw IS NULL, {own}, {mark})"
        texts = [name for name in levels if isinstance(kinds[name], T.StringType)]
        for name in [*levels, *keys]:
            if isinstance(kinds[name], T.StringType) and name in self.text_columns:
                cell = position(self.names.index(name))
                numbers[name] = cell_sql.level(cell, self.text_columns[name].style)
        # A level of another type becomes text only where no other cell could show the fault.
        if self.has_flaws and (texts or (levels and not names)):
            marked = (texts or levels)[0]
            own = numbers.get(marked, position(self.names.index(marked)))
            numbers[marked] = f"if(flaw IS NULL, string({own}), {cell_sql.text(malformed)})"
        return self._project(frame, numbers).toDF(*self.names)

    def where(self, condition: str) -> "Table":
        """The condition sees columns of numbers as numbers."""
        numbers, kinds, quickly = {}, self.kinds, self.quickly
        for name, column in self.text_columns.items():
            is_mentioned = fold(name.replace("`", "``")) in fold(condition)
            is_text = isinstance(kinds[name], T.StringType)
            if is_mentioned and is_text and column.left_out in (None, "an id"):
                cell = position(self.names.index(name))
                message = cell_sql.text(f"--where needs numbers in column {name!r}, which has ")
                bad = (
                    SURPRISE if self.is_provisional else cell_sql.failure(DataError, message, cell)
                )
                numbers[name] = cell_sql.number(cell, column.style, bad)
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
        again = None if quickly is None else lambda names: quickly(names).where(condition)
        return replace(self, frame=frame, quickly=again)

    def number_sql(self, names: Sequence[str]) -> tuple[DataFrame, dict[str, str]]:
        """SQL for each of these columns that is text, and the frame on which it works."""
        kinds, alike = self.kinds, defaultdict[tuple[NumberStyle, str], dict[str, str]](dict)
        places = {name: position(number) for number, name in enumerate(self.names)}
        numbers: dict[str, str] = {}
        for name in names:
            if self.has_vectors_in_text(name):
                numbers[name] = cell_sql.vector(places[name], name)
            elif isinstance(kinds[name], T.StringType):
                column = self.text_columns.get(name, TextColumn(name, _PLAIN))
                is_open = self.is_provisional and bool(column.open_signs)
                if is_open and column.ambiguous:
                    raise SurpriseError("Later rows may settle the decimal sign.")
                column.check_unambiguous()
                alike[column.style, SURPRISE if is_open else NOT_A_NUMBER_SQL][name] = places[name]
        arrays: list[str] = []
        for (style, bad), cells in alike.items():
            if len(names) <= _MOST_INLINED and not self.is_tiny:
                numbers |= {name: cell_sql.number(cell, style, bad) for name, cell in cells.items()}
                continue
            numbers |= {name: f"parsed{len(arrays)}[{n}]" for n, name in enumerate(cells)}
            parse = f"cell -> {cell_sql.number('cell', style, bad)}"
            arrays.append(
                f"transform(array({', '.join(cells.values())}), {parse}) AS parsed{len(arrays)}"
            )
        return self.frame.selectExpr("*", *arrays) if arrays else self.frame, numbers

    def _project(self, frame: DataFrame, replaced: Mapping[str, str], *more: str) -> DataFrame:
        own = [replaced.get(name, position(number)) for number, name in enumerate(self.names)]
        return frame.selectExpr(*by_position([*own, *more]))
