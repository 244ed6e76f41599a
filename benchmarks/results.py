"""Measurements, kept in a file as they are made, so that a stopped run can go on."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGES = ("pyspark", "numpy", "scikit-learn", "faiss-cpu", "bkmeans")


class Results:
    def __init__(self, path: Path) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path.exists() else []
        self._records: list[dict[str, Any]] = [json.loads(line) for line in lines]

    def find(self, **wanted: Any) -> list[dict[str, Any]]:
        return [record for record in self._records if wanted.items() <= record.items()]

    def add(self, **record: Any) -> None:
        self._records.append(record)
        with self._path.open("a") as file:
            print(json.dumps(record), file=file)
        print(json.dumps(record), flush=True)


def machine() -> dict[str, Any]:
    cpu, info = platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            cpu = line.partition(":")[2].strip()
    return {"cpu": cpu, "versions": {name: version(name) for name in _PACKAGES}}
