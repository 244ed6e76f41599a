"""Compiles the kernel for every target. Each build of the package runs this, as a Hatch hook.

The compiler is Zig's, which pip fetches, and only when a library is missing.
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = Path(__file__).resolve().parents[1] / "kmpp_spark/core/kernel"
# By its path, as the package's libraries are not installed while it is built.
TARGETS = runpy.run_path(str(FOLDER / "targets.py"))["TARGETS"]
SOURCE = FOLDER / "kernel.c"
FLAGS = (
    *("-O3", "-g0", "-s", "-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wno-psabi"),
    *("-ffreestanding", "-fno-stack-protector", "-fno-math-errno", "-ffp-contract=off"),
)


def libraries() -> dict[Path, Any]:
    return {FOLDER / target.file_name(SOURCE.read_bytes()): target for target in TARGETS}


def build() -> None:
    for path, target in libraries().items():
        if path.exists():
            continue
        with TemporaryDirectory(dir=FOLDER.parents[2], prefix=".kernel-") as scratch:
            draft = Path(scratch, path.name)
            caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), scratch)
            compiler = [sys.executable, "-m", "ziglang", "cc", *target.flags.split(), *FLAGS]
            subprocess.run([*compiler, SOURCE, "-o", draft], check=True, env=os.environ | caches)
            # By a rename, as several installs may build at once.
            draft.replace(path)
    for stale in set(FOLDER.glob("*.so")) - set(libraries()):
        stale.unlink(missing_ok=True)


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if all(path.exists() for path in libraries()) else ["ziglang>=0.17,<0.18"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build()
