"""The few file operations that saving needs, and their implementation without a JVM."""

import errno
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import urlsplit

from pyarrow import fs

_VOLUMES = "/Volumes"


@dataclass(frozen=True)
class Entry:
    # Relative to the folder that was listed.
    name: str
    is_folder: bool
    size: int = 0
    modified_ms: int = 0


class Files(Protocol):
    """Every failure is an OSError with a one-line message. Writes create missing folders."""

    def qualify(self, path: str) -> str:
        """The absolute form of a path, by which two paths can be compared."""

    def stat(self, path: str) -> Entry | None: ...

    def existing(self, paths: list[str]) -> list[str]:
        """Those that exist. One that may not be looked at counts as missing."""

    def entries(self, folder: str, recursive: bool = False) -> list[Entry]:
        """Empty if there is no such folder."""

    def read(self, path: str, limit: int | None = None, start: int = 0) -> bytes: ...

    def write(self, path: str, content: bytes) -> None: ...

    def move(self, source: str, target: str) -> None:
        """`target` must not exist. A folder's move need not be atomic."""

    def delete(self, path: str) -> None:
        """A file, or a folder with all that is in it. It need not exist."""

    def prune(self, folder: str) -> None:
        """Removes a folder if it is empty."""


def join(folder: str, name: str) -> str:
    """The root of a file system is the one folder whose path ends in a slash."""
    return f"{folder.removesuffix('/')}/{name}"


def is_within(path: str, folder: str) -> bool:
    """Also if it is that folder."""
    return join(path, "").startswith(join(folder, ""))


def is_on_object_store(path: str) -> bool:
    """There a rename is a copy, and one request lists a thousand files of any depth."""
    return re.match(r"(s3[an]?|gs|wasbs?|oss|cosn?|obs|swift)://", path) is not None


def is_there(files: Files, path: str) -> bool:
    try:
        return files.stat(path) is not None
    except OSError as error:
        if may_pass(error):
            raise
        return False


def is_disk_full(error: Exception) -> bool:
    if number := getattr(error, "errno", None):
        return number in (errno.ENOSPC, errno.EDQUOT)
    # Java has no class for a full disk.
    signs = r"No space left on device|Disk quota exceeded|QuotaExceededException"
    return re.search(signs, str(error)) is not None


def may_pass(error: OSError) -> bool:
    """Whether a retry could succeed with the same arguments."""
    if is_disk_full(error) or isinstance(error, TimeoutError | ConnectionError):
        return True
    # An object store's client gives only words. Those of a path say nothing about the failure.
    signs = r"\b50[03]\b|(?i:timed? ?out|slow ?down|safe ?mode|connection (reset|refused))"
    words = re.sub(r"'[^']*'|\S*/\S*", "", error.strerror or str(error))
    return re.search(signs, words) is not None


def read_folder(files: Files, path: str, subfolders: tuple[str, ...]) -> dict[str, bytes]:
    """The part files in the given subfolders, by relative path."""
    return {
        f"{folder}/{entry.name}": files.read(f"{path}/{folder}/{entry.name}")
        for folder in subfolders
        for entry in files.entries(f"{path}/{folder}")
        if entry.name.startswith("part-") and not entry.is_folder
    }


def local_path(path: str) -> str | None:
    """The path on this machine, or None for a URI of another file system."""
    if not path.startswith("file:"):
        return None if ":/" in path and len(urlsplit(path).scheme) > 1 else path
    # Hadoop does not percent-decode a path, so neither does this.
    written = path.removeprefix("file:").removeprefix("//localhost")
    bare = written.lstrip("/")
    if os.path.splitdrive(bare)[0]:
        return bare
    is_network_share = not written.startswith("///") and os.path.splitdrive(written)[0]
    return written if is_network_share else f"/{bare}"


def with_slashes(path: str) -> str:
    """Windows takes either sign in a local path. Spark reads a backslash as an escape."""
    return path if local_path(path) is None else path.replace(os.path.sep, "/")


class ArrowFiles:
    """Local paths, and the URIs that PyArrow can open."""

    def qualify(self, path: str) -> str:
        if (local := local_path(path)) is None:
            return path.rstrip("/")
        full = with_slashes(os.path.realpath(local))
        # Databricks refuses file: for a volume. A Mac has a folder of that name too.
        if is_within(full, _VOLUMES) and "DATABRICKS_RUNTIME_VERSION" in os.environ:
            return f"dbfs:{full}"
        return f"file:{full}" if full.startswith("/") else f"file:/{full}"

    def stat(self, path: str) -> Entry | None:
        system, inner = _open(path)
        info = system.get_file_info(inner)
        return None if info.type == fs.FileType.NotFound else _entry(info, info.base_name)

    def existing(self, paths: list[str]) -> list[str]:
        return [path for path in paths if is_there(self, path)]

    def entries(self, folder: str, recursive: bool = False) -> list[Entry]:
        system, inner = _open(folder)
        if system.get_file_info(inner).type != fs.FileType.Directory:
            return []
        found = system.get_file_info(fs.FileSelector(inner, True, recursive))
        return [_entry(info, info.path[len(inner) :].lstrip("/")) for info in found]

    def read(self, path: str, limit: int | None = None, start: int = 0) -> bytes:
        system, inner = _open(path)
        with system.open_input_file(inner) as file:
            left = max(0, file.size() - start)
            return bytes(file.read_at(left if limit is None else min(limit, left), start))

    def write(self, path: str, content: bytes) -> None:
        system, inner = _open(path)
        if system.type_name != "local":
            system.create_dir(os.path.dirname(inner))
            with system.open_output_stream(inner, compression=None) as stream:
                stream.write(content)
            return
        os.makedirs(os.path.dirname(inner), exist_ok=True)
        with open(inner, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def move(self, source: str, target: str) -> None:
        system, inner_target = _open(target)
        system.create_dir(os.path.dirname(inner_target))
        system.move(_open(source)[1], inner_target)

    def delete(self, path: str) -> None:
        system, inner = _open(path)
        if system.type_name == "local" and os.path.islink(inner):
            os.unlink(inner)
        elif entry := self.stat(path):
            (system.delete_dir if entry.is_folder else system.delete_file)(inner)

    def prune(self, folder: str) -> None:
        system, inner = _open(folder)
        if system.type_name == "local":
            with suppress(OSError):
                os.rmdir(inner)
        elif self.stat(folder) and not self.entries(folder):
            system.delete_dir(inner)


def mounted(path: str) -> str:
    """Where Databricks shows a dbfs: path to programs other than Spark."""
    bare = "/" + path.removeprefix("dbfs:").lstrip("/")
    is_in_volume = is_within(bare, _VOLUMES)
    mount = _VOLUMES if is_in_volume else "/dbfs"
    if not os.path.isdir(mount):
        raise OSError(f"{path} can be opened only where {mount} is mounted")
    return bare if is_in_volume else mount + bare


def _open(path: str) -> tuple[fs.FileSystem, str]:
    local = mounted(path) if path.startswith("dbfs:") else local_path(path)
    if local is not None:
        return fs.LocalFileSystem(), with_slashes(os.path.abspath(local))
    # Hadoop takes a path literally, so only what comes before it is parsed as a URI.
    root, rest = re.findall(r"(?s)([^/]*/(?:/[^/]*)?)/*(.*)", path)[0]
    try:
        system, top = fs.FileSystem.from_uri(root.replace("s3a://", "s3://", 1))
    except ValueError as error:
        raise OSError(str(error)) from None
    return system, (join(top, rest) if top else rest).rstrip("/")


def _entry(info: fs.FileInfo, name: str) -> Entry:
    is_folder = info.type == fs.FileType.Directory
    return Entry(name, is_folder, info.size or 0, (info.mtime_ns or 0) // 1_000_000)
