"""File operations on the file systems that Spark itself reads and writes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from typing import Any, cast

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles, Entry, Files, is_on_object_store, is_there, join
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import collect_values, map_batches

# How Hadoop prints a FileStatus.
_STATUS = re.compile(
    r"(?s)\{path=(.*?); isDirectory=(true|false)(?:; length=(\d+); replication=\d+; "
    r"blocksize=\d+)?; modification_time=(\d+)"
)

# The JVM holds several copies of what it reads, and no array above 2 GB.
_READ_BYTES = 32 << 20


def files_of(spark: SparkSession, path: str) -> Files:
    if not platform.has_jvm(spark):
        return cast(Files, _ServerFiles(spark))
    files = HadoopFiles(spark, path)
    # Hadoop's local file system leaves a checksum file beside each file. The same disk is
    # better reached from Python.
    return ArrowFiles() if files.qualify(path).startswith("file:") else files


def escape_glob(path: str) -> str:
    """Spark's readers take every path as a pattern. This one matches only itself."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)


class HadoopFiles:
    """The Hadoop file system that holds `root`."""

    def __init__(self, spark: SparkSession, root: str) -> None:
        self._path = platform.jvm(spark).org.apache.hadoop.fs.Path
        self._io = platform.jvm(spark).org.apache.commons.io
        self._spark = spark
        with _as_os_error():
            configuration = spark._jsparkSession.sessionState().newHadoopConf()
            self._system = self._path(root).getFileSystem(configuration)

    def qualify(self, path: str) -> str:
        with _as_os_error():
            return str(self._system.makeQualified(self._path(path)).toString())

    def stat(self, path: str) -> Entry | None:
        with _as_os_error():
            if not self._system.exists(self._path(path)):
                return None
            status = self._system.getFileStatus(self._path(path))
            return _entry(status, status.getPath().getName())

    def existing(self, paths: list[str]) -> list[str]:
        return [path for path in paths if is_there(self, path)]

    def entries(self, folder: str, recursive: bool = False) -> list[Entry]:
        own = self.stat(folder)
        if own is None or not own.is_folder:
            return []
        try:
            with _as_os_error():
                if recursive and is_on_object_store(self.qualify(folder)):
                    return self._all_under(folder)
                return list(self._walk(folder, "", recursive))
        except OSError:
            # Some stores drop an empty folder by themselves.
            if self.stat(folder) is None:
                return []
            raise

    def read(self, path: str, limit: int | None = None, start: int = 0) -> bytes:
        with _as_os_error():
            stream = self._system.open(self._path(path))
            try:
                stream.seek(start)
                pieces, left = [], inf if limit is None else limit
                while left > 0:
                    # Java 8's streams cannot read a given number of bytes in one call.
                    bounded = self._io.input.BoundedInputStream(stream, min(left, _READ_BYTES))
                    pieces.append(self._io.IOUtils.toByteArray(bounded))
                    left = left - _READ_BYTES if len(pieces[-1]) == _READ_BYTES else 0
                return b"".join(pieces)
            finally:
                stream.close()

    def write(self, path: str, content: bytes) -> None:
        with _as_os_error():
            stream = self._system.create(self._path(path), True)
            try:
                for start in range(0, len(content), 1 << 22):
                    stream.write(content[start : start + (1 << 22)])
            finally:
                stream.close()

    def move(self, source: str, target: str) -> None:
        with _as_os_error():
            self._system.mkdirs(self._path(target).getParent())
            if not self._system.rename(self._path(source), self._path(target)):
                raise OSError(f"{source} could not be moved to {target}")

    def delete(self, path: str) -> None:
        with _as_os_error():
            if not self._system.delete(self._path(path), True) and self.stat(path):
                raise OSError(f"{path} could not be deleted")

    def prune(self, folder: str) -> None:
        with suppress(OSError), _as_os_error():
            self._system.delete(self._path(folder), False)

    def _walk(self, folder: str, prefix: str, recursive: bool) -> Iterator[Entry]:
        statuses = self._system.listStatus(self._path(folder))
        for entry in _entries(statuses, platform.printed(self._spark, statuses)):
            name = entry.name.rpartition("/")[2]
            yield replace(entry, name=prefix + name)
            if recursive and entry.is_folder:
                yield from self._walk(join(folder, name), f"{prefix}{name}/", recursive)

    def _all_under(self, folder: str) -> list[Entry]:
        """In one listing, where a walk would take a request for each folder."""
        iterators = platform.jvm(self._spark).org.apache.hadoop.util.functional.RemoteIterators
        statuses = iterators.toList(self._system.listFiles(self._path(folder), True))
        top = len(join(self.qualify(folder), ""))
        found = [replace(e, name=e.name[top:]) for e in _entries(statuses, statuses.toString())]
        folders = {e.name[: slash.start()] for e in found for slash in re.finditer("/", e.name)}
        return [*(Entry(name, True) for name in sorted(folders)), *found]


def _entries(statuses: Any, printed: str) -> list[Entry]:
    """Named by their whole paths. Asking each status would take five calls to the JVM."""
    found = [
        Entry(path, is_folder == "true", int(size or 0), int(time))
        for path, is_folder, size, time in _STATUS.findall(printed)
    ]
    if len(found) == len(statuses):
        return found
    return [_entry(status, status.getPath().toString()) for status in statuses]


def _entry(status: Any, name: str) -> Entry:
    return Entry(name, status.isDirectory(), status.getLen(), status.getModificationTime())


@contextmanager
def _as_os_error() -> Iterator[None]:
    # Imported here, as the package for Spark Connect alone does not have it.
    from py4j.protocol import Py4JJavaError

    try:
        yield
    except Py4JJavaError as error:
        raise OSError(str(error.java_exception.toString()).splitlines()[0]) from None
    except PySparkException as error:
        raise OSError(str(error).splitlines()[0]) from None


class _ServerFiles:
    """Spark Connect has no file API, so each `ArrowFiles` call runs as a task on the server."""

    def __init__(self, spark: SparkSession) -> None:
        self._one_task = spark.range(0, 1, 1, 1)

    def __getattr__(self, operation: str) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            request = (operation, arguments, options)
            job = map_batches(self._one_task, tasks.use_files, request, tasks.RESULT_SCHEMA)
            (outcome,) = collect_values(job)
            if isinstance(outcome, OSError):
                raise outcome
            return outcome

        return call
