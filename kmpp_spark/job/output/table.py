"""The assignments as a catalog table, which is made from the published files."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame

from kmpp_spark.arrow.files import is_within
from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.input.catalog import Description
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import TABLE_PREFIX
from kmpp_spark.job.output.folder import ASSIGNMENTS, OutputFolder
from kmpp_spark.job.output.parts import read_parts
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark import platform
from kmpp_spark.spark.columns import is_vector, literal_column
from kmpp_spark.spark.failures import explained, root_cause
from kmpp_spark.tables.files.table_folders import VERSIONED_FORMATS

# Marks a table as ours, and tells which run it holds.
RUN_PROPERTY = "kmpp.run_id"
_SESSION_CATALOG = "spark_catalog"
_PART = r"`(?:[^`]|``)+`|\w+"


class AssignmentsTable:
    def __init__(self, engine: Engine, name: str, output: OutputFolder) -> None:
        self._engine, self._spark, self._output = engine, engine.spark, output
        self.name = name.removeprefix(TABLE_PREFIX)
        if not re.fullmatch(rf"({_PART})(\.({_PART}))*", self.name):
            raise ParamError(f"--assignments-table {name} is not the name of a table.")
        *above, _ = re.findall(_PART, self.name)
        self._namespace = ".".join(above)
        is_catalog = bool(above) and (above[0] == _SESSION_CATALOG or self._class_of(above[0]))
        self._catalog = above[0].strip("`") if is_catalog else self._spark.catalog.currentCatalog()

    @property
    def is_fleeting(self) -> bool:
        """Whether the catalog forgets its tables when Spark stops."""
        kind = platform.setting(self._spark, "spark.sql.catalogImplementation", "hive")
        return self._catalog == _SESSION_CATALOG and kind == "in-memory"

    def check(self, source: Input) -> None:
        with self._explained():
            if self._namespace and not self._spark.catalog.databaseExists(self._namespace):
                raise ParamError(f"--assignments-table: there is no namespace {self._namespace}.")
            if self._run() is None:
                return
        described = Description.of(self._spark, self.name)
        location = described.details.get("Location")
        location = location and self._engine.qualified(location)
        is_read = location and (
            source.overlaps(location) or is_within(source.listing.base, location)
        )
        if is_read or source.reads_table(described.name):
            raise ParamError(f"--assignments-table {self.name} is the input. Choose another.")
        if location and is_within(self._output.path, location):
            raise ParamError(f"The output {self._output.shown} lies in the table {self.name}.")

    def holds(self, run_id: str) -> bool:
        with self._explained():
            return self._run() == run_id

    def write(self, run_id: str) -> None:
        folder = f"{self._output.path}/{ASSIGNMENTS}"
        rows = read_parts(self._spark, folder, self._output.listed())
        with self._explained(), explained():
            provider = self._provider()
            if provider in VERSIONED_FORMATS or self._catalog != _SESSION_CATALOG:
                self._replace(rows, provider, run_id)
            else:
                self._make_anew(rows, provider, run_id)

    def _run(self) -> str | None:
        """None if there is no such table. Raises if it is not ours."""
        if not self._spark.catalog.tableExists(self.name):
            return None
        properties = self._spark.sql(f"SHOW TBLPROPERTIES {self.name}").collect()
        for key, value in properties:
            if key == RUN_PROPERTY:
                return str(value)
        raise ParamError(
            f"kmpp did not write the table {self.name}, and never replaces such a table. "
            "Choose another --assignments-table."
        )

    def _provider(self) -> str:
        """The table's own format, or else its catalog's. Empty where the catalog is to choose."""
        if self._run() is not None:
            return Description.of(self._spark, self.name).provider
        known = [one for one in VERSIONED_FORMATS if one in self._class_of(self._catalog).lower()]
        if known or self._catalog != _SESSION_CATALOG:
            return "".join(known[:1])
        return platform.setting(self._spark, "spark.sql.sources.default", "parquet")

    def _replace(self, rows: DataFrame, provider: str, run_id: str) -> None:
        writer = (_without_vectors(rows) if provider == "iceberg" else rows).writeTo(self.name)
        if provider == "delta" and re.search(r"[ ,;{}()\n\t=]", "".join(rows.columns)):
            # Only where it is needed, as older readers cannot open such a table.
            writer = writer.tableProperty("delta.columnMapping.mode", "name")
        writer = writer.using(provider) if provider else writer
        writer.tableProperty(RUN_PROPERTY, run_id).createOrReplace()

    def _make_anew(self, rows: DataFrame, provider: str, run_id: str) -> None:
        """The table is ours before it has a file, so that the next run may clear what is left."""
        sql, view = self._spark.sql, f"kmpp_{uuid.uuid4().hex}"
        rows.createTempView(view)
        try:
            sql(f"DROP TABLE IF EXISTS {self.name}")
            mark = f"TBLPROPERTIES ('{RUN_PROPERTY}' = 'unfinished')"
            sql(f"CREATE TABLE {self.name} LIKE {view} USING {provider} {mark}")
            sql(f"INSERT INTO {self.name} SELECT * FROM {view}")
            sql(f"ALTER TABLE {self.name} SET TBLPROPERTIES ('{RUN_PROPERTY}' = '{run_id}')")
        finally:
            self._spark.catalog.dropTempView(view)

    def _class_of(self, catalog: str) -> str:
        return platform.setting(self._spark, f"spark.sql.catalog.{catalog.strip('`')}", "")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (AnalysisException, ParseException) as error:
            fault = root_cause(error)
            raise ParamError(f"The table {self.name} cannot be written: {fault}") from None


def _without_vectors(rows: DataFrame) -> DataFrame:
    """Iceberg has no type for them."""
    names = [one.name for one in rows.schema if is_vector(one.dataType)]
    if not names:
        return rows
    from pyspark.ml.functions import vector_to_array

    return rows.withColumns({name: vector_to_array(literal_column(name)) for name in names})
