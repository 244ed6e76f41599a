"""Reads one version of a Delta or Iceberg table, whatever is committed in the meantime."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyspark.errors import AnalysisException, IllegalArgumentException, ParseException
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.core.errors import ParamError
from kmpp_spark.spark import platform
from kmpp_spark.spark.failures import root_cause

_SETUP = {
    "delta": "Delta's jars, spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension and "
    "spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "iceberg": "Iceberg's runtime jar",
}
_NOT_SET_UP = re.compile(
    "DATA_SOURCE_NOT_FOUND|ClassNotFoundException|DELTA_CONFIGURE_SPARK_SESSION|Cannot find catalog"
)
_REFUSED = re.compile(r"(?i)not.supported|unsupported|permission|unauthorized|SecurityException")
_BY_NUMBER = ("versionasof", "snapshot-id")
# With these options or names, the user chooses rows in a way that no version number states.
_OTHERWISE = re.compile(r"(start|end).*|.*timestamp.*|branch|tag|readchange.*")
_ICEBERG_SELECTOR = re.compile(r"\.`?(branch|tag|snapshot_id|at_timestamp)_[^.]+$")


@dataclass(frozen=True)
class Snapshot:
    format: str
    frame: DataFrame
    version: int | None = None
    # Delta numbers from 0 again when a table is made anew. Iceberg's numbers are random.
    table_id: str | None = None
    file_count: int = 0
    size: int = 0
    # Why Spark would not tell or pin the version.
    refusal: str | None = None

    @property
    def description(self) -> str:
        version = "" if self.version is None else f", version {self.version}"
        return f"{self.format.title()} table{version}"

    @property
    def identity(self) -> list[Any] | None:
        if self.version is None:
            return None
        return [self.format, self.table_id, self.version, self.frame.schema.json()]


@dataclass(frozen=True)
class VersionedTable:
    spark: SparkSession
    format: str
    location: str
    options: Mapping[str, str]
    # Its name in a catalog, if it is not read by its path.
    name: str | None = None

    def snapshot(self) -> Snapshot:
        with self._explained():
            as_asked = Snapshot(self.format, self._read())
            given = {key.lower(): value for key, value in self.options.items()}
            number = next((given[key] for key in _BY_NUMBER if key in given), None)
            if any(map(_OTHERWISE.fullmatch, given)) or not (number or "0").isdigit():
                return as_asked
            version = None if number is None else int(number)
            if self.format == "iceberg" and version is not None:
                return replace(as_asked, frame=self._iceberg_snapshot(version), version=version)
            try:
                if self.format == "delta":
                    return self._of_delta(as_asked, version)
                return self._of_iceberg(as_asked)
            except Exception as error:
                # As with row filters or column masks. Any other failure is left to a retry.
                if not (isinstance(error, AnalysisException) or _REFUSED.search(str(error))):
                    raise
                return replace(as_asked, refusal=root_cause(error))

    def _of_delta(self, asked: Snapshot, version: int | None) -> Snapshot:
        if re.search(r"@(v\d+|\d{17})`?$", self.name or self.location):
            return asked
        name = self.name or f"delta.`{self.location.replace('`', '``')}`"
        (detail,) = self.spark.sql(f"DESCRIBE DETAIL {name}").collect()
        if version is None:
            version = self.spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"]
            frame = self._read(versionAsOf=version)
            asked = replace(asked, frame=frame, file_count=detail.numFiles, size=detail.sizeInBytes)
        return replace(asked, version=version, table_id=detail.id)

    def _of_iceberg(self, asked: Snapshot) -> Snapshot:
        is_staging = platform.setting(self.spark, "spark.wap.branch", "")
        if is_staging or _ICEBERG_SELECTOR.search(self.name or ""):
            return asked
        heads = self._iceberg_metadata("refs").where("name = 'main'").collect()
        if not heads:
            return asked
        version = heads[0]["snapshot_id"]
        frame = self._iceberg_snapshot(version)
        if frame.schema != asked.frame.schema:
            # A change of columns makes no snapshot. The metadata file has both, and never changes.
            log = self._iceberg_metadata("metadata_log_entries")
            file = log.where(log.latest_snapshot_id == version).tail(1)[0]["file"]
            frame = self.spark.read.format("iceberg").options(**self.options).load(file)
        return replace(asked, frame=frame, version=version)

    def _iceberg_snapshot(self, version: int) -> DataFrame:
        # Before Spark 4.1, Iceberg's own option is the one that is sure to be heeded.
        key = "versionAsOf" if platform.version(self.spark) >= (4, 1) else "snapshot-id"
        return self._read(**{key: version})

    def _read(self, **pin: Any) -> DataFrame:
        others = {key: one for key, one in self.options.items() if key.lower() not in _BY_NUMBER}
        reader = self.spark.read.options(**(others | pin if pin else self.options))
        frame = (
            reader.table(self.name) if self.name else reader.format(self.format).load(self.location)
        )
        # Spark Connect would put off its errors until the frame is used.
        _ = frame.schema
        return frame

    def _iceberg_metadata(self, kind: str) -> DataFrame:
        if self.name:
            # A table's bare name would be taken for a namespace.
            namespace = "" if "." in self.name else f"{self.spark.catalog.currentDatabase()}."
            return self.spark.table(f"{namespace}{self.name}.{kind}")
        return self.spark.read.format("iceberg").load(f"{self.location}#{kind}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        table = f"The {self.format.title()} table {self.name or self.location}"
        try:
            yield
        except Exception as error:
            if _NOT_SET_UP.search(str(error)):
                raise ParamError(f"{table} needs a Spark with {_SETUP[self.format]}.") from None
            if isinstance(error, AnalysisException | ParseException | IllegalArgumentException):
                raise ParamError(f"{table} cannot be read: {root_cause(error)}") from None
            raise
