"""Publishes a run in an output folder, so that a kill at any moment loses nothing.

A run is written whole under `_kmpp/`. Then a journal is written, which decides the matter: from
there on, this run or the next one moves the files into place, one by one and summary.json last.
No step needs an atomic rename, and each can be repeated.

On an object store a move is a copy, so the executors copy the assignments, if they are flat parts.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from kmpp_spark.arrow.files import Files, may_pass
from kmpp_spark.core.errors import ParamError
from kmpp_spark.job.output.lock import Lock

FORMAT_VERSION = 1
# Of a journal with `others`. An earlier release would leave half-copied assignments in place.
_COPYING_VERSION = 2
SUMMARY = "summary.json"
ASSIGNMENTS, ASSIGNMENTS_CSV = "assignments", "assignments.csv"
# Lists the files that a run wrote. No other file is ever moved or deleted.
MANIFEST = "_manifest.json"
_ENTRIES = ("model", ASSIGNMENTS, "centers.csv", "report.html", SUMMARY, MANIFEST)
_COPIED = "copied.json"
_DELETING_THREADS = 16


class Copier(Protocol):
    def suits(self, path: str) -> bool:
        """Whether it is better than moving each file to there."""

    def copy(self, source: str, target: str, added: Callable[[], list[str]]) -> None:
        """Adds the rows of one folder to another. Raises unless the `added` files have them all."""


class OutputFolder:
    def __init__(
        self, files: Files, path: str, copier: Copier | None = None, writes_csv: bool = False
    ) -> None:
        # Beside Parquet, a user may well keep a CSV of their own under that name.
        self._entries = (*_ENTRIES, ASSIGNMENTS_CSV) if writes_csv else _ENTRIES
        self.files = files
        self._copier = copier
        self.shown = path
        self.path = files.qualify(path)
        self.work = f"{self.path}/_kmpp"
        self._journal = f"{self.work}/journal.json"
        self._lock = Lock(files, self.work)
        self.staging = f"{self.work}/new-{self._lock.token}"

    @property
    def is_settled(self) -> bool:
        """Whether no run is at work here, and none has left anything behind."""
        return self.files.stat(self.work) is None

    def finished(
        self, fingerprint: str | None, overwrite: bool, reading: Mapping[str, Any] | None = None
    ) -> dict[str, Any] | None:
        """The summary, if this very run is here already. Raises if something else is in the way."""
        own = self.files.stat(self.path)
        if own and not own.is_folder:
            raise ParamError(f"The output {self.shown} is a file, not a folder.")
        listed = self.listed()
        tops = {name.partition("/")[0] for name in listed}
        for entry in self.files.entries(self.path):
            is_empty = entry.is_folder and not self.files.entries(f"{self.path}/{entry.name}")
            if entry.name in self._entries and entry.name not in tops and not is_empty:
                raise ParamError(
                    f"The output {self.shown} has a {entry.name} that kmpp did not write, and "
                    "--overwrite replaces only its own files. Choose another --output."
                )
        if self.files.stat(f"{self.path}/{SUMMARY}") is None:
            return None
        summary = self._read(f"{self.path}/{SUMMARY}") or {}
        # These stand beside the fingerprint, as earlier releases did not record them.
        recorded = summary.get("input", {})
        is_alike = all(recorded.get(key, own) == own for key, own in (reading or {}).items())
        if fingerprint is not None and summary.get("fingerprint") == fingerprint and is_alike:
            present = {entry.name for entry in self.files.entries(self.path, recursive=True)}
            return summary if present.issuperset(listed) else None
        if not overwrite:
            whose = "a run with other input or options"
            if fingerprint is None:
                whose = "an earlier run, and this input or --where may give other rows each time"
            raise ParamError(
                f"The output {self.shown} holds the result of {whose}. "
                "Give --overwrite to replace it, or choose another --output."
            )
        return None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the folder for this run, after finishing or clearing what a killed one left."""
        is_new = self.files.stat(self.path) is None
        try:
            try:
                self._lock.acquire()
            except OSError as error:
                if may_pass(error):
                    raise
                raise ParamError(f"The output {self.shown} cannot be written: {error}") from None
            try:
                self._roll_forward()
                self._clear("new-")
                yield
            finally:
                # What cannot be cleared now, the next run clears.
                with suppress(Exception):
                    if self._read(self._journal) is None:
                        self.files.delete(self.staging)
                with suppress(Exception):
                    self._lock.release()
        finally:
            with suppress(Exception):
                self.files.prune(self.work)
                if is_new:
                    self.files.prune(self.path)

    def stage(self, name: str, content: bytes) -> None:
        self.files.write(f"{self.staging}/{name}", content)

    def publish(self, summary: dict[str, Any]) -> None:
        """Puts all that was staged in place of the earlier result."""
        staged = self.files.entries(self.staging, recursive=True)
        # Hadoop leaves a checksum beside each local file. It would go stale if that were edited.
        names = sorted(e.name for e in staged if not e.is_folder and not e.name.endswith(".crc"))
        names += [MANIFEST, SUMMARY]
        earlier = self.listed()
        coming = {*names} - {*earlier}
        for entry in self.files.entries(self.path, recursive=True):
            if entry.name in coming:
                raise ParamError(f"The output has a {entry.name} that kmpp did not write.")
        self.stage(MANIFEST, _encode({"format_version": FORMAT_VERSION, "files": names}))
        self.stage(SUMMARY, _encode(summary))
        self._lock.check()
        staging = self.staging.rpartition("/")[2]
        journal = {"format_version": FORMAT_VERSION, "from": staging, "new": names, "old": earlier}
        if self._copier and any(map(_is_part, names)) and self._copier.suits(self.path):
            others = sorted(self._assignment_files() - {*earlier})
            journal |= {"format_version": _COPYING_VERSION, "others": others}
        self.files.write(self._journal, _encode(journal))
        self._roll_forward()

    def _roll_forward(self) -> None:
        journal = self._read(self._journal)
        if journal is None:
            # It is missing, or was cut off as it was written. Either way nothing has moved.
            self.files.delete(self._journal)
            return
        staging = f"{self.work}/{_inside([journal['from']])[0]}"
        waiting = {entry.name for entry in self.files.entries(staging, recursive=True)}
        if SUMMARY in waiting:
            left = journal
            if "others" in journal:
                left = self._read(f"{staging}/{_COPIED}") or self._copy(staging, journal)
            new = _inside(left["new"])
            # The old files are set aside, not deleted, until the new ones are all in place.
            doomed = {*_inside(left["old"])} - {*new} | waiting & {*new}
            for name in sorted(doomed, key=lambda name: (name != SUMMARY, name)):
                self._set_aside(name, f"{staging}-old")
            for name in filter(waiting.__contains__, new):
                self.files.move(f"{staging}/{name}", f"{self.path}/{name}")
        folders = {name.rpartition("/")[0] for name in journal["old"]}
        folders |= {folder.partition("/")[0] for folder in folders}
        for folder in sorted(folders - {""}, reverse=True):
            self.files.prune(f"{self.path}/{folder}")
        self._clear("checkpoint-")
        self.files.delete(self._journal)
        self._clear("new-")

    def _copy(self, staging: str, journal: dict[str, Any]) -> dict[str, Any]:
        """Puts the assignments in place, and gives a journal of the moves that are left."""
        assert self._copier is not None
        old = _inside(journal["old"])
        known = {*old, *journal["others"]}

        def added() -> list[str]:
            return sorted(self._assignment_files() - known)

        self._set_aside(SUMMARY, f"{staging}-old")
        # What a killed copy has left.
        self.files.delete(f"{self.path}/{ASSIGNMENTS}/_temporary")
        self._delete(added())
        try:
            self._copier.copy(f"{staging}/{ASSIGNMENTS}", f"{self.path}/{ASSIGNMENTS}", added)
        except Exception:
            # Until the next run, a reader that ignores summary.json would see rows twice.
            with suppress(Exception):
                self._lock.check()
                self._delete(added())
            raise
        self._lock.check()
        names = [*added(), *(name for name in journal["new"] if not _is_part(name))]
        self._delete(filter(_is_part, old))
        manifest = {"format_version": FORMAT_VERSION, "files": names}
        self.files.write(f"{staging}/{MANIFEST}", _encode(manifest))
        others = [name for name in old if not _is_part(name)]
        left = {"format_version": FORMAT_VERSION, "new": names, "old": others}
        self.files.write(f"{staging}/{_COPIED}", _encode(left))
        return left

    def _assignment_files(self) -> set[str]:
        found = self.files.entries(f"{self.path}/{ASSIGNMENTS}")
        return set(filter(_is_part, (f"{ASSIGNMENTS}/{entry.name}" for entry in found)))

    def _delete(self, names: Iterable[str]) -> None:
        with ThreadPoolExecutor(_DELETING_THREADS) as pool:
            list(pool.map(self.files.delete, [f"{self.path}/{name}" for name in names]))

    def _set_aside(self, name: str, aside: str) -> None:
        if self.files.stat(f"{self.path}/{name}"):
            self.files.delete(f"{aside}/{name}")
            self.files.move(f"{self.path}/{name}", f"{aside}/{name}")

    def _clear(self, prefix: str) -> None:
        for entry in self.files.entries(self.work):
            if entry.name.startswith(prefix):
                # The tasks of a killed run may still be writing there.
                with suppress(OSError):
                    self.files.delete(f"{self.work}/{entry.name}")

    def listed(self) -> list[str]:
        return _inside((self._read(f"{self.path}/{MANIFEST}") or {}).get("files", []))

    def _read(self, path: str) -> dict[str, Any] | None:
        """None for a file that is missing or is not whole."""
        if self.files.stat(path) is None:
            return None
        try:
            content = json.loads(self.files.read(path))
            version = int(content["format_version"])
        except (ValueError, LookupError, TypeError):
            return None
        if version > (_COPYING_VERSION if path == self._journal else FORMAT_VERSION):
            raise ParamError(f"The output {self.shown} is of a newer format. Upgrade kmpp-spark.")
        return dict(content)


def _is_part(name: str) -> bool:
    return name.startswith(f"{ASSIGNMENTS}/part-")


def _inside(names: list[str]) -> list[str]:
    """Only names within the folder, whatever a damaged list may say."""
    return [name for name in names if not {"", ".", ".."} & set(name.split("/"))]


def _encode(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=2, allow_nan=False).encode() + b"\n"
