"""What a catalog tells of a table."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from os.path import commonprefix
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.arrow.files import Entry, Files, is_on_object_store, is_within, join
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark import platform
from kmpp_spark.tables.files.listing import FEW_FILES, InputFile

# Their files hold the whole table.
_PLAIN_PROVIDERS = {"parquet", "orc", "csv", "json", "text", "libsvm", "avro", "hive"}
_SCAN_ROOT = re.compile(r"^Location: \w+ \[(.+?)(?:, \.\.\. \d+ entries)?\]$", re.MULTILINE)


@dataclass(frozen=True)
class Description:
    columns: list[tuple[str, str]]
    details: dict[str, str]

    @classmethod
    def of(cls, spark: SparkSession, name: str) -> "Description":
        """Empty for a temporary view, and where the catalog does not tell."""
        with suppress(Exception):
            rows = [(row[0], row[1]) for row in spark.sql(f"DESCRIBE EXTENDED {name}").collect()]
            end = rows.index(("# Detailed Table Information", ""))
            return cls(rows[:end], dict(rows[end:]))
        return cls([], {})

    @property
    def name(self) -> str:
        """With its catalog and its namespace."""
        parts = (self.details.get(key) for key in ("Catalog", "Database", "Table"))
        return self.details.get("Name") or ".".join(filter(None, parts))

    @property
    def provider(self) -> str:
        return self.details.get("Provider", "").lower()

    @property
    def definition(self) -> list[str] | None:
        """What decides a table's rows, beside its files and its columns' names.

        None for a view, which may join or filter by anything, and for a format that is not known.
        """
        provider, options = self.provider, self.details.get("Storage Properties")
        if provider not in _PLAIN_PROVIDERS:
            return None
        # Such files say all themselves.
        is_whole = provider in ("parquet", "orc") and not options
        return [] if is_whole else [provider, options or "", *map(" ".join, self.columns)]


@dataclass(frozen=True)
class TableFiles:
    # Empty unless all are known.
    files: list[InputFile]
    # The files and folders that the table reads, now or the next time.
    places: set[str]


def files_behind(frame: DataFrame, engine: Engine, name: str, location: str | None) -> TableFiles:
    home = location and engine.qualified(location)
    entries: dict[str, Entry | None] = {}
    # Not every source has files, or tells them.
    with suppress(Exception):
        paths = sorted(map(unquote, platform.input_files(frame)))
        files = engine.files(paths[0])
        paths = list(map(files.qualify, paths))
        # A partition may lie anywhere, and then its files are looked up one by one.
        listed = _in_bulk(files, [path for path in paths if home and is_within(path, home)])
        entries = {path: listed.get(path) or files.stat(path) for path in paths}
    own = [
        InputFile(path, entry.size, entry.modified_ms)
        for path, entry in entries.items()
        if entry and not entry.is_folder
    ]
    roots = {home} if home else _scanned_roots(engine, name)
    # A Hive table names only its folder, whose time says nothing of the files in it.
    if len(own) < len(entries):
        return TableFiles([], roots | set(entries))
    others = {path for path in entries if not any(is_within(path, root) for root in roots)}
    # Spark names only the first root of a scan. The rest are taken to be files if that is one.
    if roots.isdisjoint(entries):
        others = {path.rpartition("/")[0] for path in others}
    return TableFiles(own, roots | others)


def _scanned_roots(engine: Engine, name: str) -> set[str]:
    """A view's files do not show whether it names them or their folder, but its plan does."""
    with suppress(Exception):
        plan = engine.spark.sql(f"EXPLAIN FORMATTED SELECT * FROM {name}").collect()[0][0]
        return set(map(engine.qualified, _SCAN_ROOT.findall(plan)))
    return set()


def _in_bulk(files: Files, paths: list[str]) -> dict[str, Entry]:
    """What `stat` would give for each path, if there are enough to be worth a listing."""
    if len(paths) <= FEW_FILES:
        return {}
    root = commonprefix(paths).rpartition("/")[0]  # noqa: RUF071
    # Some stores list milliseconds, but state whole seconds of a single file.
    step = 1000 if is_on_object_store(root) else 1
    return {
        join(root, entry.name): replace(entry, modified_ms=entry.modified_ms // step * step)
        for entry in files.entries(root, recursive=True)
    }
