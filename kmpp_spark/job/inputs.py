"""The job's input, from its path to a table."""

import re
from contextlib import suppress
from dataclasses import astuple
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.console import Console
from kmpp_spark.job.detection.listing import InputFile, Listing, list_input
from kmpp_spark.job.detection.plans import Plan, make_plan
from kmpp_spark.job.engine import Engine
from kmpp_spark.job.options import Job
from kmpp_spark.job.reading.sources import open_catalog_table, open_files
from kmpp_spark.job.reading.table import Table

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
        facts = [[astuple(file) for file in self.listing.files], self._job.read_option]
        if self._catalog_table is None:
            return facts
        return [*facts, self._job.input, self._catalog_table.names] if self.listing.files else None

    @cached_property
    def plan(self) -> Plan | None:
        if self._catalog_table is not None:
            return None
        job = self._job
        return make_plan(self._engine.files(job.input), self.listing, job.format, job.read_option)

    def open(self, console: Console, width: int | None = None) -> Table:
        console.phase("read")
        if self.plan is None:
            assert self._catalog_table is not None
            table = self._catalog_table
        else:
            console.note(f"Input: {self._job.input} ({self.plan.description})")
            for note in self.plan.notes:
                console.warn(note)
            table = open_files(self._engine.spark, self.plan, width)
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
            "file_count": len(files),
            "bytes": sum(file.size for file in files),
            "first_files": [vars(file) for file in files[:_MOST_RECORDED_FILES]],
        }

    def _files_behind(self, table: Table) -> Listing:
        found: list[InputFile] = []
        # Not every source has files, or tells them.
        with suppress(Exception):
            paths = sorted(map(unquote, table.frame.inputFiles()))
            files = self._engine.files(paths[0])
            entries = {files.qualify(path): files.stat(path) for path in paths}
            found = [InputFile(path, e.size, e.modified_ms) for path, e in entries.items() if e]
        folders = {file.path.rpartition("/")[0] for file in found}
        base = folders.pop() if len(folders) == 1 else self._job.input
        return Listing(found, base, base)
