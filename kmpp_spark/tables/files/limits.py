"""The largest inputs that the readers take."""

from kmpp_spark.core.errors import DataError

MOST_LINE_BYTES = 16 << 20
MOST_COLUMNS = 10_000
# Of files that go through the driver, all together.
MOST_DRIVER_BYTES = 256 << 20
# A workbook is a zip archive, and its cells become Python objects.
MOST_UNZIPPED_BYTES = 1 << 30
MOST_WORKBOOK_CELLS = 20_000_000


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise DataError(
            f"The table has {count:,} columns, and the limit is {MOST_COLUMNS:,}. Store wider rows "
            "as one array column in Parquet, as .npy or as LIBSVM."
        )


def check_driver_size(size: int, what: str) -> None:
    if size > MOST_DRIVER_BYTES:
        raise DataError(
            f"Spark cannot read {what}, so it goes through the driver, which takes up to "
            f"{MOST_DRIVER_BYTES >> 20} MB. This input is larger. Save it as Parquet or UTF-8 CSV."
        )
