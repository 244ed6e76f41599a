"""File operations on the file systems that Spark itself reads and writes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles, Entry, Files
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import collect_values, map_batches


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
            return _entry(self._system.getFileStatus(self._path(path)), "")

    def entries(self, folder: str, recursive: bool = False) -> list[Entry]:
        own = self.stat(folder)
        return list(self._walk(folder, "", recursive)) if own and own.is_folder else []

    def read(self, path: str, limit: int | None = None, start: int = 0) -> bytes:
        with _as_os_error():
            stream = self._system.open(self._path(path))
            try:
                stream.seek(start)
                # Java 8's streams cannot read all their bytes in one call.
                bounded = self._io.input.BoundedInputStream(stream, -1 if limit is None else limit)
                return bytes(self._io.IOUtils.toByteArray(bounded))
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
        with _as_os_error():
            found = [
                _entry(status, prefix) for status in self._system.listStatus(self._path(folder))
            ]
        for entry in found:
            yield entry
            if recursive and entry.is_folder:
                inner = f"{folder}/{entry.name.removeprefix(prefix)}"
                yield from self._walk(inner, f"{entry.name}/", recursive)


def _entry(status: Any, prefix: str) -> Entry:
    name = prefix + status.getPath().getName()
    return Entry(name, status.isDirectory(), status.getLen(), status.getModificationTime())


@contextmanager
def _as_os_error() -> Iterator[None]:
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
