"""The job's input, from its path to a table."""

import re
import time
from collections.abc import Callable
from dataclasses import astuple
from functools import cached_property
from typing import Any, TypeVar

from kmpp_spark.arrow.files import is_within
from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.catalog import Description, files_behind
from kmpp_spark.job.input.identity import is_repeatable
from kmpp_spark.job.input.snapshots import Snapshot, VersionedTable
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.job.session.jvm_options import are_small
from kmpp_spark.spark.failures import SurpriseError, explained
from kmpp_spark.tables.files.folders import folder_columns
from kmpp_spark.tables.files.listing import Listing, TableInputError, list_input
from kmpp_spark.tables.files.table_folders import VERSIONED_FORMATS
from kmpp_spark.tables.plans import Plan, make_plan
from kmpp_spark.tables.reading.json_files import unfit_lines
from kmpp_spark.tables.reading.loader import Loader
from kmpp_spark.tables.reading.second_look import looked_at_again
from kmpp_spark.tables.reading.sources import open_catalog_table, open_files, opening
from kmpp_spark.tables.reading.table import Table
from kmpp_spark.tables.text.findings import Findings

Result = TypeVar("Result")
_SECRET = re.compile(r"(?i)secret|password|token|credential|key")
_MOST_RECORDED_FILES = 20
_MANY_COLUMNS = 500


class Input:
    def __init__(self, job: Job, engine: Engine) -> None:
        self._job = job
        self._engine = engine
        # A table, which Spark reads as it is. Files are read by a plan.
        self._table: Table | None = None
        self._snapshot: Snapshot | None = None
        self._definition: list[str] | None = None
        # The files and folders that such a table reads.
        self._places: set[str] = set()
        name = job.input_table
        self.listing = self._find_path() if name is None else self._find_table(name)

    def _find_table(self, name: str) -> Listing:
        job, spark = self._job, self._engine.spark
        if job.format:
            raise ParamError("--format does not apply to a catalog table.")
        self._table = open_catalog_table(spark, name, job.read_option)
        described = Description.of(spark, name)
        location = described.details.get("Location")
        if described.provider in VERSIONED_FORMATS:
            return self._pin(described.provider, location or job.input, name)
        self._definition = described.definition
        behind = files_behind(self._table.frame, self._engine, name, location)
        self._places = behind.places
        return Listing(behind.files, job.input, job.input)

    def _find_path(self) -> Listing:
        job = self._job
        try:
            listing = list_input(self._engine.files(job.input), job.input)
        except TableInputError as found:
            format = found.table.format
            if job.format not in (None, format):
                raise ParamError(
                    f"{job.input} is a table of format {format}, not {job.format}."
                ) from None
            return self._pin(format, found.table.path)
        if job.format in VERSIONED_FORMATS:
            raise ParamError(f"The input {job.input} is not a table of format {job.format}.")
        return listing

    def _pin(self, format: str, location: str, name: str | None = None) -> Listing:
        table = VersionedTable(self._engine.spark, format, location, self._job.read_option, name)
        self._snapshot = table.snapshot()
        self._table = Table.of(self._snapshot.frame)
        location = self._engine.qualified(location)
        self._places = {location}
        return Listing([], location, location)

    def overlaps(self, path: str) -> bool:
        return self.listing.covers(path) or any(
            is_within(place, path) or Listing([], place, place).covers(path)
            for place in self._places
        )

    def reads_table(self, whole_name: str) -> bool:
        """Also if it does so through views."""
        if self._job.input_table is None:
            return False
        query = f"EXPLAIN EXTENDED SELECT * FROM {self._job.input_table}"
        plan = self._engine.spark.sql(query).collect()[0][0].replace("`", "")
        name = re.escape(whole_name.replace("`", ""))
        return re.search(rf"(?i)(?<![\w.]){name}(?![\w.])", plan) is not None

    @cached_property
    def identity(self) -> list[Any] | None:
        """Equal for two runs only if they read the same rows. None if that cannot be known."""
        job, engine = self._job, self._engine
        if job.where is not None and not is_repeatable(job.where, lambda: engine.spark):
            return None
        if self._snapshot is not None:
            version = self._snapshot.identity
            return version and [*version, job.read_option]
        facts = [[astuple(file) for file in self.listing.files], job.read_option]
        if self._table is None:
            return facts
        if self._definition is None or not self.listing.files:
            return None
        return [*facts, job.input, self._table.names, *self._definition]

    @property
    def reading(self) -> dict[str, Any]:
        """What else bears on the rows, beside `identity`."""
        folders = folder_columns(self.listing) if self._table is None else []
        return {
            "settings": self._engine.row_settings,
            "folder_columns": [one.name for one in folders],
            # Spark reads the times in a condition by the machine's zone, unless it is given one.
            "time_zone": None if self._job.where is None else "/".join(time.tzname),
        }

    @cached_property
    def plan(self) -> Plan | None:
        if self._table is not None:
            return None
        job = self._job
        return make_plan(self._engine.files(job.input), self.listing, job.format, job.read_option)

    def feed(
        self, console: Console, work: Callable[[Table], Result], width: int | None = None
    ) -> Result:
        """Calls `work` on the table, and once more if a row proves the first plan wrong."""
        try:
            with explained():
                return work(self._open(console, width))
        except SurpriseError:
            if self.plan is None or not self.plan.is_provisional:
                raise
        console.note("The first rows do not show enough, so all are looked at before reading on.")
        with opening(self.plan.format):
            self.plan = looked_at_again(Loader(self._engine.spark, self.plan.listing), self.plan)
        return work(self._open(console, width))

    def _open(self, console: Console, width: int | None) -> Table:
        console.phase("read")
        if self.plan is None:
            assert self._table is not None
            table = self._table
            if self._snapshot is not None:
                console.note(f"Input: {self._job.input} ({self._snapshot.description})")
                if self._snapshot.refusal is not None:
                    console.warn(
                        f"{self._job.input} is read with no version pinned by the run, so a commit "
                        "meanwhile may change its rows, and a rerun needs --overwrite. "
                        f"Spark refused to pin one: {self._snapshot.refusal}"
                    )
        else:
            loader = Loader(self._engine.spark, self.plan.listing)
            with opening(self.plan.format):
                if self.plan.json_layout and (unfit := unfit_lines(loader, self.plan)):
                    self.plan = self.plan.revised(Findings(unfit_json=unfit))
            console.note(f"Input: {self._job.input} ({self.plan.description})")
            for note in self.plan.notes:
                console.warn(note)
            table = open_files(loader, self.plan, width)
            if len(table.names) >= _MANY_COLUMNS and are_small(self.plan.listing.files):
                self._engine.interpret_expressions()
            for note in table.notes:
                console.warn(note)
        return table if self._job.where is None else table.where(self._job.where)

    def record(self) -> dict[str, Any]:
        """For summary.json."""
        job, files = self._job, (self.plan or self).listing.files
        record = {
            "path": job.input,
            "format": self.plan.format if self.plan else "table",
            "read_as": self.plan.description if self.plan else None,
            "read_options": {
                key: "(hidden)" if _SECRET.search(key) else value
                for key, value in job.read_option.items()
            },
            "where": job.where,
            **self.reading,
            "file_count": len(files),
            "bytes": sum(file.size for file in files),
            "first_files": [vars(file) for file in files[:_MOST_RECORDED_FILES]],
        }
        if (snapshot := self._snapshot) is None:
            return record
        return record | {
            "format": snapshot.format if job.input_table is None else "table",
            "read_as": snapshot.description,
            "table_format": snapshot.format,
            "version": snapshot.version,
            "file_count": snapshot.file_count,
            "bytes": snapshot.size,
        }
