"""Has Spark read just the listed files, and makes columns of their folders' names."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from os.path import commonprefix
from typing import Any
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from kmpp_spark.arrow.names import fold
from kmpp_spark.core.errors import DataError, counted
from kmpp_spark.spark import platform
from kmpp_spark.spark.files import escape_glob
from kmpp_spark.tables.files.folders import NULLS, FolderColumn, folder_columns
from kmpp_spark.tables.files.listing import FEW_FILES, InputFile, Listing, place_of
from kmpp_spark.tables.reading.cell_sql import by_position, position, text
from kmpp_spark.tables.reading.table import Table

# With these, the user asks Spark to pass over files.
_FILTERS = {"pathglobfilter", "modifiedbefore", "modifiedafter"}
# Hadoop cannot name the checksum file of a local file with a colon in its name.
_NO_CHECKSUMS = {
    "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
    "fs.file.impl.disable.cache": "true",
}


class Loader:
    def __init__(self, spark: SparkSession, listing: Listing) -> None:
        self.spark = spark
        self.listing = listing
        self.folders = folder_columns(listing)
        # The last columns of what `load` gives. They are text until `with_folders` is called.
        self.folder_cells = [f"kmpp_folder_{n}" for n in range(len(self.folders))]

    def load(
        self,
        format: str,
        files: list[InputFile],
        options: Mapping[str, Any],
        schema: T.StructType | None = None,
    ) -> DataFrame:
        own = {key: value for key, value in options.items() if key.lower() != "basepath"}
        # This turns off Spark's own search for partitions, which would choose among the files.
        own["recursiveFileLookup"] = True
        if any(":" in file.name and file.path.startswith("file:") for file in files):
            own |= _NO_CHECKSUMS
        is_filtered = bool(_FILTERS & set(map(str.lower, options)))

        def read(paths: Iterable[str], **more: str) -> DataFrame:
            reader = self.spark.read.format(format).options(**own, **more)
            frame = reader.load(list(map(escape_glob, paths)), schema=schema)
            if not self.folders:
                return frame
            values = (self._folder_value(one, file_path(frame)) for one in self.folders)
            return frame.selectExpr("*", *map("{} AS {}".format, values, self.folder_cells))

        if len(files) > FEW_FILES and not is_filtered and not self.listing.passes_over_folders:
            # Spark lists a folder in bulk, but makes two requests for each file that it is given.
            # A failure may be due to other files there, and if not, it comes again below.
            with suppress(Exception):
                frame = read(self._roots(files), pathGlobFilter=_name_pattern(files))
                if sorted(_places_in(frame)) == sorted(file.place for file in files):
                    return frame
        frame = read(file.path for file in files)
        taken = _places_in(frame)
        if len(taken) < len(files) and not is_filtered:
            places = set(taken)
            example = next(file.name for file in files if file.place not in places)
            raise DataError(
                f"Spark passes over {counted(len(files) - len(taken), 'file')} of the input, such "
                f"as {example}. Rename such files, or leave them out with a glob."
            )
        return frame

    def _roots(self, files: list[InputFile]) -> list[str]:
        """The folders that the input names, or those of the files that it names."""
        depth = self.listing.pattern.count("/") + 1
        folders = {file.path.rpartition("/")[0] for file in files}
        return sorted({"/".join(folder.split("/")[:depth]) for folder in folders})

    def with_folders(self, table: Table, outrank_files: bool = False) -> Table:
        """Names and types the table's last columns, which are the folders'.

        A column that the files have too stays theirs, and a folder only fills its gaps. With
        `outrank_files` it still counts as a folder's, and so as no feature.
        """
        if not self.folders:
            return table
        names = table.names[: -len(self.folders)]
        cells, count, from_folders = list(map(position, range(len(names)))), len(names), []
        places = {fold(name): number for number, name in enumerate(names)}
        for number, folder in enumerate(self.folders, count):
            twin = places.get(fold(folder.name))
            if twin is None:
                cells.append(f"cast({position(number)} AS {folder.kind})")
                names.append(folder.name)
                from_folders.append(folder.name)
            elif outrank_files:
                kind = table.frame.schema.fields[twin].dataType
                if isinstance(kind, T.AtomicType):
                    filler = f"try_cast({position(number)} AS {kind.simpleString()})"
                    cells[twin] = f"coalesce({cells[twin]}, {filler})"
                from_folders.append(names[twin])
        frame = table.frame.selectExpr(*by_position(cells), *["flaw"] * table.has_flaws)
        return replace(table, frame=frame, names=names, partition_names=from_folders)

    def _folder_value(self, folder: FolderColumn, path: str) -> str:
        """What `FolderColumn.value_in` gives. It is SQL on the file's path, so that a condition on
        it spares Spark the other files."""
        listing = self.listing
        steps = {step for file in listing.files for step in listing.steps(file.path)[:-1]}
        is_escaped = any(re.search(r"[^\w=.-]", step, re.ASCII) for step in steps)
        names = "|".join(f"\\Q{name}\\E" for name in folder.spellings)
        pattern = text(f"/(?:{names})=(?:{NULLS[1]}|([^/]*))(?=/)")
        above = sum(listing.base.count(f"/{name}=") for name in folder.spellings)
        # A path is escaped once as a URI, and a value once more by whoever wrote it.
        path = _unquoted(path) if is_escaped else path
        value = f"get(regexp_extract_all({path}, {pattern}, 1), {above})"
        return f"nullif({_unquoted(value) if is_escaped else value}, '')"


def file_path(frame: DataFrame) -> str:
    """SQL for the URI of a row's file. Spark's hidden column gives way to the data's names."""
    name = "_metadata"
    while name in map(str.lower, frame.columns):
        name = f"_{name}"
    return f"{name}.file_path"


def _places_in(frame: DataFrame) -> list[str]:
    return [place_of(unquote(path)) for path in platform.input_files(frame)]


def _name_pattern(files: list[InputFile]) -> str:
    """A glob that all these names match, and few others."""
    start = commonprefix([file.name for file in files])  # noqa: RUF071
    end = commonprefix([file.name[len(start) :][::-1] for file in files])[::-1]  # noqa: RUF071
    return f"{escape_glob(start)}*{escape_glob(end)}"


def _unquoted(cell: str) -> str:
    stray = text("%(?![0-9A-Fa-f]{2})")
    return f"url_decode(replace(regexp_replace({cell}, {stray}, '%25'), '+', '%2B'))"
