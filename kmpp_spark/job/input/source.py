"""The job's input, from its path to a table."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import unquote

from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.identity import is_repeatable, table_definition
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark.failures import SurpriseError, explained
from kmpp_spark.tables.files.folders import folder_columns
from kmpp_spark.tables.files.listing import InputFile, Listing, list_input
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


class Input:
    def __init__(self, job: Job, engine: Engine) -> None:
        self._job = job
        self._engine = engine
        self._catalog_table: Table | None = None
        if job.input.startswith("table:"):
            if job.format:
                raise ParamError("--format does not apply to a catalog table.")
            name = job.input.removeprefix("table:")
            self._catalog_table = open_catalog_table(engine.spark, name, job.read_option)
            self.listing = self._files_behind(self._catalog_table)
        else:
            self.listing = list_input(engine.files(job.input), job.input)

    @property
    def identity(self) -> list[Any] | None:
        """Equal for two runs only if they read the same rows. None if that cannot be known."""
        job, engine = self._job, self._engine
        if job.where is not None and not is_repeatable(job.where, lambda: engine.spark):
            return None
        facts = [[astuple(file) for file in self.listing.files], job.read_option]
        if self._catalog_table is None:
            return facts
        definition = table_definition(engine.spark, job.input.removeprefix("table:"))
        if definition is None or not self.listing.files:
            return None
        return [*facts, job.input, self._catalog_table.names, *definition]

    @property
    def reading(self) -> dict[str, Any]:
        """What else bears on the rows, beside `identity`."""
        folders = folder_columns(self.listing) if self._catalog_table is None else []
        return {
            "settings": self._engine.row_settings,
            "folder_columns": [one.name for one in folders],
            # Spark reads the times in a condition by the machine's zone, unless it is given one.
            "time_zone": None if self._job.where is None else "/".join(time.tzname),
        }

    @cached_property
    def plan(self) -> Plan | None:
        if self._catalog_table is not None:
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
            assert self._catalog_table is not None
            table = self._catalog_table
        else:
            loader = Loader(self._engine.spark, self.plan.listing)
            with opening(self.plan.format):
                if self.plan.json_layout and (unfit := unfit_lines(loader, self.plan)):
                    self.plan = self.plan.revised(Findings(unfit_json=unfit))
            console.note(f"Input: {self._job.input} ({self.plan.description})")
            for note in self.plan.notes:
                console.warn(note)
            table = open_files(loader, self.plan, width)
            for note in table.notes:
                console.warn(note)
        return table if self._job.where is None else table.where(self._job.where)

    def record(self) -> dict[str, Any]:
        """For summary.json."""
        job, files = self._job, (self.plan or self).listing.files
        return {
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

    def _files_behind(self, table: Table) -> Listing:
        found: list[InputFile] = []
        base = self._job.input
        # Not every source has files, or tells them.
        with suppress(Exception):
            paths = sorted(map(unquote, table.frame.inputFiles()))
            files = self._engine.files(paths[0])
            entries = {files.qualify(path): files.stat(path) for path in paths}
            own = [
                InputFile(p, e.size, e.modified_ms)
                for p, e in entries.items()
                if e and not e.is_folder
            ]
            # A Hive table names only its folder, whose time says nothing of the files in it.
            found = own if len(own) == len(entries) else []
            base = next(iter(entries))
        folders = {file.path.rpartition("/")[0] for file in found}
        base = folders.pop() if len(folders) == 1 else base
        return Listing(found, base, base)
