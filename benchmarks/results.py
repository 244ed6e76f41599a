"""Measurements, kept in a file as they are made, so that a stopped run can go on."""

import json
import os
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

Record = dict[str, Any]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
_PACKAGES = ("pyspark", "numpy", "scikit-learn", "faiss-cpu", "superkmeans", "rabitqlib", "bkmeans")


class Results:
    def __init__(self, path: Path) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path.exists() else []
        self._records: list[Record] = [json.loads(line) for line in lines]

    def find(self, **wanted: Any) -> list[Record]:
        return [record for record in self._records if wanted.items() <= record.items()]

    def median(self, figure: str, /, **wanted: Any) -> float | None:
        """Over the matching records that have the figure, if any do."""
        values = [record[figure] for record in self.find(**wanted) if figure in record]
        return median(values) if values else None

    def add(self, **record: Any) -> None:
        self._records.append(record)
        with self._path.open("a") as file:
            print(json.dumps(record), file=file)
        print(json.dumps(record), flush=True)

    def drop(self, is_stale: Callable[[Record], bool]) -> None:
        self._records = [record for record in self._records if not is_stale(record)]
        # By a rename, so that a stop in between loses nothing.
        draft = self._path.with_suffix(".draft")
        draft.write_text("".join(f"{json.dumps(record)}\n" for record in self._records))
        draft.replace(self._path)


def machine() -> Record:
    cpu, info = platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            cpu = line.partition(":")[2].strip()
    return {"cores": CORES, "cpu": cpu, "versions": {name: version(name) for name in _PACKAGES}}
