"""The files behind a path: one file, a folder with all that is under it, or a glob."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from kmpp_spark.arrow.files import Entry, Files, join, may_pass, with_slashes
from kmpp_spark.core.errors import DataError, ParamError, suggestion
from kmpp_spark.tables.files.table_folders import (
    TableFolder,
    marked_table,
    refuse_logged_files,
    table_around,
)

# The driver may make a request for each of so many files. More are left to the executors.
FEW_FILES = 32
_GLOB = re.compile(r"[*?\[{]")


class TableInputError(ParamError):
    """The path is that of a whole table, which only the table's own reader may read."""

    def __init__(self, table: TableFolder) -> None:
        super().__init__(f"{table.path} is a table. Read it as one, or as table:NAME.")
        self.table = table


@dataclass(frozen=True, order=True)
class InputFile:
    path: str
    size: int
    modified_ms: int

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def place(self) -> str:
        return place_of(self.path)


def place_of(path: str) -> str:
    """A path without its scheme and host, which Spark may spell in another way."""
    return re.sub(r"^[\w+.-]+:(//[^/]*)?", "", path)


@dataclass(frozen=True)
class Listing:
    files: list[InputFile]
    # The path or pattern in its absolute form, and its part before any wildcard.
    pattern: str
    base: str
    # Whether there are folders beside the files that a glob matches. They may be of any size.
    passes_over_folders: bool = False

    def covers(self, path: str) -> bool:
        """Whether files under this absolute path are read, now or the next time."""
        if path == self.base or any(file.path.startswith(f"{path}/") for file in self.files):
            return True
        if not path.startswith(join(self.base, "")):
            return False
        steps, patterns = self.steps(path), self.steps(self.pattern)
        return not any(map(_is_hidden, steps)) and all(map(_matches, steps, patterns))

    def steps(self, path: str) -> list[str]:
        """The names that lead from the base to a path."""
        return [step for step in path.removeprefix(self.base).split("/") if step]


def list_input(files: Files, path: str) -> Listing:
    path = with_slashes(path)
    try:
        listing = _list(files, path.rstrip("/") or path)
    except OSError as error:
        if may_pass(error):
            raise
        raise ParamError(f"The input {path} cannot be read: {error}") from None
    if not any(file.size for file in listing.files):
        raise DataError(f"The input {path} is empty, so there are no rows to cluster.")
    return listing


def _list(files: Files, path: str) -> Listing:
    # A name with brackets in it is more often meant as it stands than as a pattern.
    if entry := files.stat(path):
        parent, slash, name = path.rpartition("/")
        # A link keeps its own name, which may be the one that tells the format.
        full = files.qualify(path if entry.is_folder else parent + slash or ".")
        full = full if entry.is_folder else join(full, name)
        if table := table_around(files, files.qualify(path)):
            is_whole = table.path == full and table.opens_by_path
            raise TableInputError(table) if is_whole else table.refusal(path)
        if not entry.is_folder and _is_hidden(name):
            raise ParamError(f"Spark passes over files whose names begin with _ or a dot: {path}")
        return Listing(sorted(_under(files, full, entry)), full, full)
    steps = path.split("/")
    fixed = next((n for n, step in enumerate(steps) if _GLOB.search(step)), len(steps) - 1)
    base = files.qualify("".join(f"{step}/" for step in steps[:fixed]) or ".")
    if _GLOB.search(path) and (table := table_around(files, base)):
        raise table.refusal(path)
    matches = _expand(files, base, steps[fixed:])
    if not matches:
        near = suggestion(steps[fixed], [entry.name for entry in files.entries(base)])
        fault = "matches no file" if _GLOB.search(path) else "does not exist"
        raise ParamError(f"The input {path} {fault}.{near}")
    listed = [file for match in matches for file in _under(files, match.path, match.entry)]
    pattern = join(base, "/".join(steps[fixed:]))
    has_folders = len(listed) > FEW_FILES and any(m.is_file_beside_folders for m in matches)
    return Listing(sorted(listed), pattern, base, has_folders)


class _Match(NamedTuple):
    path: str
    entry: Entry
    is_file_beside_folders: bool


def _expand(files: Files, folder: str, patterns: list[str]) -> list[_Match]:
    entries = files.entries(folder)
    visible = [entry for entry in entries if not _is_hidden(entry.name)]
    has_folders = any(entry.is_folder for entry in visible)
    found = [
        _Match(join(folder, entry.name), entry, has_folders and not entry.is_folder)
        for entry in visible
        if _matches(entry.name, patterns[0])
    ]
    if len(patterns) > 1:
        folders = (match.path for match in found if match.entry.is_folder)
        found = [match for path in folders for match in _expand(files, path, patterns[1:])]
    if found:
        _refuse_tables(files, folder, entries)
    return found


def _under(files: Files, path: str, own: Entry) -> Iterator[InputFile]:
    if not own.is_folder:
        yield InputFile(path, own.size, own.modified_ms)
        return
    entries = files.entries(path, recursive=True)
    _refuse_tables(files, path, entries)
    refuse_logged_files(path, [entry.name for entry in entries])
    for entry in entries:
        if not entry.is_folder and not any(map(_is_hidden, entry.name.split("/"))):
            yield InputFile(join(path, entry.name), entry.size, entry.modified_ms)


def _refuse_tables(files: Files, folder: str, entries: list[Entry]) -> None:
    folders = (entry.name for entry in entries if entry.is_folder)
    in_sight = (name for name in folders if not any(map(_is_hidden, name.split("/")[:-1])))
    if table := marked_table(files, (join(folder, name) for name in in_sight)):
        raise table.refusal(folder)


def _matches(name: str, pattern: str) -> bool:
    """As fnmatch, with Hadoop's {this,that}."""
    if braces := re.search(r"\{([^{}]*)\}", pattern):
        before, after = pattern[: braces.start()], pattern[braces.end() :]
        return any(_matches(name, before + one + after) for one in braces[1].split(","))
    return name == pattern or fnmatchcase(name, pattern)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)
