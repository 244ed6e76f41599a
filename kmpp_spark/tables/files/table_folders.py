"""Folders of Delta, Iceberg and Hudi tables. Their files include rows that are not in the table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from kmpp_spark.arrow.files import Files, join, may_pass
from kmpp_spark.core.errors import ParamError

VERSIONED_FORMATS = ("delta", "iceberg")
_MARKS = {"_delta_log": "delta", ".hoodie": "hudi", "metadata": "iceberg"}
_ICEBERG_METADATA = re.compile(r"(v\d+|\d+-[0-9a-f-]{36})(\.\w+)?\.metadata\.json(\.gz)?")


@dataclass(frozen=True)
class TableFolder:
    format: str
    path: str
    # If not, only its catalog knows which version is the current one.
    opens_by_path: bool

    def refusal(self, path: str) -> ParamError:
        way = f"Give {self.path} or table:NAME" if self.opens_by_path else "Give table:NAME"
        return ParamError(
            f"The input {path} has files of the {self.format.title()} table {self.path}, which "
            f"may hold rows that are not in the table. {way} as the input, and choose rows with "
            "--where."
        )


def table_around(files: Files, path: str) -> TableFolder | None:
    """The table that an absolute path is, or lies in."""
    root = re.match(r"[\w+.-]+:(//[^/]*)?", path)
    slashes = re.compile("/").finditer(join(path, ""), root.end() if root else 0)
    folders = [path[: slash.start()] for slash in slashes][::-1]
    marks = [f"{folder}/{mark}" for folder in folders for mark in _MARKS]
    return marked_table(files, files.existing(marks))


def marked_table(files: Files, paths: Iterable[str]) -> TableFolder | None:
    """The first table of which one of these paths is the mark."""
    for path in paths:
        folder, _, name = path.rpartition("/")
        format = _MARKS.get(name)
        if format == "iceberg":
            if versions := list(filter(_ICEBERG_METADATA.fullmatch, _names_in(files, path))):
                return TableFolder(format, folder, all(one[0] == "v" for one in versions))
        elif format:
            return TableFolder(format, folder, format in VERSIONED_FORMATS)
    return None


def refuse_logged_files(folder: str, names: Iterable[str]) -> None:
    """For a folder whose names show that a log says which of its files count."""
    for name in names:
        if name == "_spark_metadata" or name.endswith(".metadata.json"):
            kind = "a streaming" if name == "_spark_metadata" else "an Iceberg"
            raise ParamError(
                f"{folder} is {kind} table, whose folder may hold rows that are not part of it. "
                "Read it as table:NAME."
            )


def _names_in(files: Files, folder: str) -> list[str]:
    try:
        return [entry.name for entry in files.entries(folder)]
    except OSError as error:
        if may_pass(error):
            raise
        return []
