"""Adds a row's codes to a DataFrame, or the point that they stand for."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.lists import as_lists, with_nulls
from kmpp_spark.arrow.scoring import good_rows
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.core.limits import check_message
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import TYPED_SCALARS, find_columns, literal_column
from kmpp_spark.spark.scoring import check_columns, scoring_inputs, with_struct
from kmpp_spark.vectors.codebooks import Codebooks


def with_codes(
    frame: DataFrame,
    source: Source,
    codebooks: Codebooks,
    rules: Rules,
    names: tuple[str, str | None],
    is_unique: bool,
) -> DataFrame:
    """`names` are those of the codes and of any distance."""
    if is_unique and frame.isStreaming:
        raise ParamError("`uniqueCodes` must see all rows, and a stream has no end. Unset it.")
    _check_size(frame, codebooks)
    layout, columns = scoring_inputs(frame, source, codebooks.space)
    check_columns(codebooks.space, layout)
    result = T.StructType().add("codes", T.ArrayType(T.IntegerType()))
    if with_distance := bool(names[1] or is_unique):
        result.add("distance", T.DoubleType())
    encoding = _Encoding(codebooks, layout, rules)
    scored, scores = with_struct(frame, layout, columns, encoding, with_distance, result)
    codes = scores["codes"]
    if is_unique:
        # Nothing in the order depends on the partitions, so the same rows get the same codes.
        order = (
            scores["distance"],
            F.xxhash64(*columns),
            *_tie_breakers(frame.schema, literal_column),
        )
        rank = F.row_number().over(Window.partitionBy(codes).orderBy(*order))
        codes = F.concat(codes, F.array(rank - 1))
    added = [codes.alias(names[0]), *([scores["distance"].alias(names[1])] if names[1] else [])]
    return scored.select("*", *added).drop(scores)


def with_points(
    frame: DataFrame, codebooks: Codebooks, codes_name: str, name: str, has_extra: bool
) -> DataFrame:
    _check_size(frame, codebooks)
    ((codes, kind),) = find_columns(frame, [codes_name], "codesCol")
    if not (isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.IntegralType)):
        raise DataError(
            f"Column {codes_name!r} is of type {kind.simpleString()}, but `codesCol` needs an "
            "array of whole numbers, as transform gives it."
        )
    layout = Layout("array", (codes_name,))
    result = T.StructType().add("point", T.ArrayType(T.DoubleType()))
    scored, scores = with_struct(frame, layout, [codes], _Decoding(codebooks), has_extra, result)
    return scored.select("*", scores["point"].alias(name)).drop(scores)


def _tie_breakers(fields: T.StructType, column_of: Callable[[str], Column]) -> Iterator[Column]:
    """The single values of a row, also within structs."""
    uses = Counter(map(str.lower, fields.names))
    for field in (one for one in fields if uses[one.name.lower()] == 1):
        if isinstance(kind := field.dataType, T.StructType):
            yield from _tie_breakers(kind, column_of(field.name).getField)
        elif isinstance(kind, TYPED_SCALARS):
            yield column_of(field.name)
        elif isinstance(kind, T.StringType):
            # A collation takes some texts for equal.
            yield column_of(field.name).cast("string")


def _check_size(frame: DataFrame, codebooks: Codebooks) -> None:
    limit = platform.message_limit(frame.sparkSession)
    check_message(codebooks.center_count, codebooks.book_space.width, limit)


@dataclass(frozen=True)
class _Encoding:
    codebooks: Codebooks
    layout: Layout
    rules: Rules

    def label(self, columns: Sequence[pa.Array], with_distance: bool) -> pa.StructArray:
        count, codebooks = len(columns[0]), self.codebooks
        codes, distances = np.full((count, codebooks.length), -1, np.int32), np.zeros(count)
        for positions, block in good_rows(columns, self.layout, self.rules, codebooks.space.width):
            if with_distance:
                codes[positions], distances[positions] = codebooks.assign(block.rows)
            else:
                codes[positions] = codebooks.labels(block.rows)
        skipped = codes[:, 0] < 0
        fields = {"codes": with_nulls(as_lists(codes), skipped)}
        if with_distance:
            fields["distance"] = pa.array(distances, mask=skipped)
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))


@dataclass(frozen=True)
class _Decoding:
    codebooks: Codebooks

    def label(self, columns: Sequence[pa.Array], has_extra: bool) -> pa.StructArray:
        (lists,) = columns
        lengths = pc.list_value_length(lists).fill_null(-1).to_numpy()
        points = np.zeros((len(lists), self.codebooks.space.width))
        for length in np.unique(lengths[lengths >= 0]).tolist():
            own = np.flatnonzero(lengths == length)
            values = lists.take(own).flatten()
            if values.null_count:
                raise DataError("A row has a null among its codes.")
            codes = values.to_numpy().reshape(len(own), length)
            points[own] = self.codebooks.decode(codes, has_extra)
        return pa.StructArray.from_arrays([with_nulls(as_lists(points), lengths < 0)], ["point"])
