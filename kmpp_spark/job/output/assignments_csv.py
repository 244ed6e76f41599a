"""assignments.csv: the written assignments as one file that a spreadsheet opens safely."""

from collections.abc import Iterator

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from kmpp_spark.job.output.centers_csv import (
    BYTE_ORDER_MARK,
    FORMULA_START,
    SIGNED_NUMBER,
    header_line,
)
from kmpp_spark.job.output.folder import ASSIGNMENTS_CSV, OutputFolder
from kmpp_spark.job.output.parts import all_in_sight, write_counted
from kmpp_spark.report.labelled import AnyLabelled
from kmpp_spark.spark.columns import free_name, is_vector, literal_column, vector_parts
from kmpp_spark.spark.failures import explained
from kmpp_spark.tables.reading.cell_sql import position, text

SPREADSHEET_ROWS = 1_048_576
_FORMULA = rf"(?U)^(?!{SIGNED_NUMBER}\z)(?={FORMULA_START})"
_WRITING = {"lineSep": "\r\n", "compression": "none", "maxRecordsPerFile": "0"}


def stage_csv(
    output: OutputFolder, rows: AnyLabelled, order: str, nearest: int, count: int
) -> None:
    """Of `count` rows, by their column `order`, with a pair of columns for so many `nearest`."""
    frame = rows.frame.drop(order)
    columns = [_plain(field) for field in frame.schema if field.name != rows.nearest]
    names = [name for name in frame.columns if name != rows.nearest]
    for place in range(nearest):
        for part in ("cluster", "distance"):
            columns.append(F.col(str(rows.nearest))[place][part])
            names.append(free_name(f"{rows.nearest}_{place + 1}_{part}", frame.columns))
    cells = rows.frame.select(order, *columns).toDF("place", *map(position, range(len(columns))))
    lines = cells.selectExpr("place", f"concat_ws(',', {', '.join(_cell_sql(cells))}) AS line")
    first = BYTE_ORDER_MARK + header_line(names).removesuffix("\n")
    header = frame.sparkSession.range(-1, 0, 1, 1).select("id", F.lit(first))
    whole = lines.union(header).repartition(1).sortWithinPartitions("place").select("line")

    files, folder = output.files, f"{output.staging}/_csv"
    files.delete(folder)
    with explained():
        written = write_counted(whole, folder, lambda one: one.format("text").options(**_WRITING))
    parts = [entry.name for entry in files.entries(folder) if entry.name.startswith("part-")]
    with all_in_sight(folder, count) as check:
        # The header is a line too. A part that the driver cannot see has none.
        lines_seen = count + 1 if written is None else written
        check(lines_seen - 1 if parts else 0)
    (part,) = parts
    files.delete(f"{output.staging}/{ASSIGNMENTS_CSV}")
    files.move(f"{folder}/{part}", f"{output.staging}/{ASSIGNMENTS_CSV}")
    files.delete(folder)


def _plain(field: T.StructField) -> Column:
    """What is nested becomes JSON, with a dense vector as a list."""
    column, kind = literal_column(field.name), field.dataType
    if is_vector(kind):
        size, indices, values = vector_parts(column, kind)
        thin = F.struct(size.alias("size"), indices.alias("indices"), values.alias("values"))
        return F.when(indices.isNull(), F.to_json(values)).otherwise(F.to_json(thin))
    if isinstance(kind, T.ArrayType | T.MapType | T.StructType):
        return F.to_json(column)
    return F.hex(column) if isinstance(kind, T.BinaryType) else column


def _cell_sql(cells: DataFrame) -> Iterator[str]:
    quote, apostrophe = text('"'), text("'")
    for field in cells.schema.fields[1:]:
        cell = f"string({field.name})"
        if isinstance(field.dataType, T.FloatType | T.DoubleType):
            # A text file's features are read as doubles, so its 39 would come back as 39.0.
            is_whole = f"abs({field.name}) < 1e15 AND {field.name} % 1 = 0"
            cell = f"if({is_whole}, string(bigint({field.name})), {cell})"
            cell = f"replace({cell}, '-Inf', concat({apostrophe}, '-Inf'))"
        elif not isinstance(field.dataType, T.NumericType | T.BooleanType):
            # Always quoted, as a spreadsheet may part cells at semicolons as well as at commas.
            safe = f"regexp_replace({cell}, {text(_FORMULA)}, {apostrophe})"
            cell = f"concat({quote}, replace({safe}, {quote}, repeat({quote}, 2)), {quote})"
        yield f"coalesce({cell}, '')"
