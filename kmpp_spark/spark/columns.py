"""Finds a DataFrame's feature and weight columns, and casts them to what the decoder reads."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.categories import Categories, Level
from kmpp_spark.core.errors import DataError, ParamError, suggestion
from kmpp_spark.spark import platform

# Scalars stay columns, or are gathered. Spark writes an array to Arrow much sooner than many
# columns, but takes any array for a short one. So a struct serves to estimate the rows' size.
Form = Literal["columns", "array", "struct"]
# Each Column takes several calls to the JVM, so more than these are gathered by one text of SQL.
_FEW_COLUMNS = 32
_VECTOR_FIELDS = {"type": "byte", "size": "int", "indices": "array<int>", "values": "array<double>"}
# Values of any other type are compared as Spark's own text for them.
TYPED_SCALARS = (
    *(T.NumericType, T.BooleanType, T.BinaryType),
    *(T.DateType, T.TimestampType, T.TimestampNTZType),
)
_TEXTS = (T.StringType, T.CharType, T.VarcharType, T.NullType)


def literal_column(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks are in it."""
    return F.col(quoted(name))


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def is_vector(kind: T.DataType) -> bool:
    return type(kind).__name__ == "VectorUDT"


def is_vector_struct(kind: T.DataType) -> bool:
    """What is left of a vector once another program has rewritten its file."""
    return isinstance(kind, T.StructType) and sorted(kind.names) == sorted(_VECTOR_FIELDS)


def vector_parts(column: Column, kind: T.DataType) -> list[Column]:
    """The size, the indices and the values. vector_to_array would make sparse vectors dense."""
    parts = F.unwrap_udt(column) if is_vector(kind) else column
    return [parts.getField(name).cast(own) for name, own in list(_VECTOR_FIELDS.items())[1:]]


def is_numeric_array(kind: T.DataType) -> bool:
    return isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.NumericType)


def is_scalar(kind: T.DataType) -> bool:
    return isinstance(kind, T.AtomicType | T.NullType)


def has_column(frame: DataFrame, name: str) -> bool:
    return _Finder(frame).look_up(name) is not None


def find_columns(
    frame: DataFrame, names: Sequence[str], param: str = "featuresCols"
) -> list[tuple[Column, T.DataType]]:
    return _Finder(frame).find(names, param)


def free_name(name: str, taken: Sequence[str]) -> str:
    """The input's columns stay as they are, so it is ours that gives way."""
    while name in map(str.lower, taken):
        name = f"kmpp_{name}"
    return name


def input_columns(
    frame: DataFrame, source: Source, categories: Categories, form: Form = "columns"
) -> tuple[Layout, list[Column]]:
    finder = _Finder(frame)
    if source.vector is None:
        layout = Layout("scalars", tuple(source.scalars), source.weight, categories)
        columns = finder.scalars(source.scalars, form)
        if columns and form != "columns":
            layout = replace(layout, kind="packed")
    else:
        ((column, kind),) = finder.find([source.vector], "featuresCol")
        if is_vector(kind) or is_vector_struct(kind):
            layout = Layout("vector", (source.vector,), source.weight, categories)
            columns = vector_parts(column, kind)
        elif isinstance(kind, T.ArrayType) and is_numeric_array(kind):
            layout = Layout("array", (source.vector,), source.weight, categories)
            is_decimal = isinstance(kind.elementType, T.DecimalType)
            columns = [column.cast("array<double>") if is_decimal else column]
        else:
            raise DataError(
                f"Column {source.vector!r} is of type {kind.simpleString()}, but `featuresCol` "
                "needs a vector or an array of numbers. For scalar columns, use `featuresCols`."
            )
    columns += finder.levels(source.categories, categories) if categories else []
    if source.weight is not None:
        columns.append(finder.numbers([source.weight], "weightCol")[0][0].cast("double"))
    return replace(layout, keys=len(source.groups)), [*finder.keys(source.groups), *columns]


def key_columns(frame: DataFrame, source: Source) -> list[Column]:
    return _Finder(frame).keys(source.groups)


def select_inputs(
    frame: DataFrame, source: Source, categories: Categories, form: Form
) -> tuple[Layout, DataFrame]:
    layout, columns = input_columns(frame, source, categories, form)
    return layout, select_plainly(frame, columns)


def packed(layout: Layout, columns: list[Column]) -> tuple[Layout, list[Column]]:
    """From the form "columns" to "array"."""
    if layout.kind != "scalars" or not (count := len(layout.names)):
        return layout, columns
    return replace(layout, kind="packed"), [F.array(*columns[:count]), *columns[count:]]


def select_levels(frame: DataFrame, source: Source, known: Categories) -> DataFrame:
    return select_plainly(frame, _Finder(frame).levels(source.categories, known))


def distinct_levels(frame: DataFrame, name: str, levels: tuple[Level, ...]) -> tuple[Level, ...]:
    """The first of those that the column's collation takes for equal, such as GOLD and gold."""
    ((_, kind),) = _Finder(frame).find([name], "categoricalCols")
    if not _is_collated(kind):
        return levels
    spellings = F.lit(list(levels)).cast(T.ArrayType(kind))
    return tuple(frame.sparkSession.range(1).select(F.array_distinct(spellings)).collect()[0][0])


def _is_collated(kind: T.DataType) -> bool:
    return getattr(kind, "collation", None) not in (None, "UTF8_BINARY")


def _spelled_as(column: Column, kind: T.DataType, levels: Sequence[Level]) -> Column:
    """Each text as the level that it equals by its collation, if there is one."""
    spellings = F.lit(list(levels)).cast("array<string>")
    place = F.call_function("array_position", spellings.cast(T.ArrayType(kind)), column)
    return F.coalesce(F.get(spellings, place.cast("int") - 1), column.cast("string"))


def select_plainly(frame: DataFrame, columns: Sequence[Column]) -> DataFrame:
    """Under names that cannot clash."""
    return frame.select(*(column.alias(f"c{n}") for n, column in enumerate(columns)))


class _Finder:
    def __init__(self, frame: DataFrame) -> None:
        self._frame = frame
        fields = frame.schema.fields
        self._kinds = {field.name: field.dataType for field in fields}
        self._uses = Counter(field.name.lower() for field in fields)

    def find(self, names: Sequence[str], param: str) -> list[tuple[Column, T.DataType]]:
        found = {name: self.look_up(name) for name in names}
        if missing := [name for name, match in found.items() if match is None]:
            known = list(self._kinds)
            raise ParamError(
                f"The data has no column {', '.join(map(repr, missing))}, which `{param}` names."
                f"{suggestion(missing[0], known)} Its columns are "
                f"{', '.join(map(repr, known[:20]))}{' and more' * (len(known) > 20)}."
            )
        return [match for name in names if (match := found[name]) is not None]

    def scalars(self, names: Sequence[str], form: Form) -> list[Column]:
        """As floats if all are, and else as doubles."""
        if form != "columns" and len(names) > _FEW_COLUMNS and self._suit_sql(names):
            kinds = {self._kinds[name] for name in names}
            cell = "{}" if kinds in ({T.FloatType()}, {T.DoubleType()}) else "cast({} AS double)"
            return [F.expr(f"{form}({', '.join(cell.format(quoted(name)) for name in names)})")]
        found = self.numbers(names, "featuresCols")
        single = all(isinstance(kind, T.FloatType) for _, kind in found)
        columns = [column if single else column.cast("double") for column, _ in found]
        if form == "columns" or not columns:
            return columns
        return [F.array(*columns) if form == "array" else F.struct(*columns)]

    def _suit_sql(self, names: Sequence[str]) -> bool:
        """Whether all are numbers, under names that SQL takes for no variable and no pattern."""
        key = "spark.sql.parser.quotedRegexColumnNames"
        return platform.setting(self._frame.sparkSession, key, "false").lower() == "false" and all(
            isinstance(self._kinds.get(name), T.NumericType | T.BooleanType)
            and self._uses[name.lower()] == 1
            and "${" not in name
            for name in names
        )

    def numbers(self, names: Sequence[str], param: str) -> list[tuple[Column, T.DataType]]:
        found = self.find(names, param)
        for name, (_, kind) in zip(names, found, strict=True):
            if not isinstance(kind, T.NumericType | T.BooleanType | T.NullType):
                may_be_levels = param == "featuresCols" and is_scalar(kind)
                hint = " If it is a category, name it in `categoricalCols`." * may_be_levels
                raise DataError(
                    f"Column {name!r} is of type {kind.simpleString()}, "
                    f"but `{param}` needs numbers.{hint}"
                )
        return found

    def levels(self, names: Sequence[str], known: Categories) -> list[Column]:
        columns = []
        for place, (column, kind) in enumerate(self._single_values(names, "categoricalCols")):
            if known and _is_collated(kind):
                column = _spelled_as(column, kind, known.levels[place])
            columns.append(column if isinstance(kind, TYPED_SCALARS) else column.cast("string"))
        return columns

    def keys(self, names: Sequence[str]) -> list[Column]:
        columns = []
        for name, (column, kind) in zip(
            names, self._single_values(names, "groupCols"), strict=True
        ):
            if _is_collated(kind):
                raise DataError(
                    f"Column {name!r} has a collation, but `groupCols` compares text exactly. Make "
                    "a plain column of it, such as collate(lower(...), 'UTF8_BINARY')."
                )
            if not isinstance(kind, (*TYPED_SCALARS, *_TEXTS)):
                raise DataError(
                    f"Column {name!r} is of type {kind.simpleString()}, which `groupCols` does "
                    "not take. Cast it to a number or a string."
                )
            if isinstance(kind, T.FloatType | T.DoubleType):
                # As for a level, NaN is a missing value.
                column = F.when(~F.isnan(column), column)
            columns.append(column if isinstance(kind, TYPED_SCALARS) else column.cast("string"))
        return columns

    def _single_values(self, names: Sequence[str], param: str) -> list[tuple[Column, T.DataType]]:
        found = self.find(names, param)
        for name, (_, kind) in zip(names, found, strict=True):
            if not is_scalar(kind):
                raise DataError(
                    f"Column {name!r} is of type {kind.simpleString()}, "
                    f"but `{param}` needs single values."
                )
        return found

    def look_up(self, name: str) -> tuple[Column, T.DataType] | None:
        if name in self._kinds and self._uses[name.lower()] == 1:
            return literal_column(name), self._kinds[name]
        if name.isidentifier() and name.lower() not in self._uses:
            # Asking Spark would log an error, though a caller may well do without the column.
            return None
        # Spark decides the rest: another letter case, a field of a struct, a quoted name.
        try:
            column = literal_column(name) if name.lower() in self._uses else F.col(name)
            return column, self._frame.select(column).schema.fields[0].dataType
        except AnalysisException:
            if self._uses[name.lower()] > 1:
                raise DataError(f"The data has more than one column named {name!r}.") from None
            return None
