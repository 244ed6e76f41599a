"""Compiles the kernel for every target. Each build of the package runs this, as a Hatch hook.

The compiler is Zig's, which pip fetches, and only when a library is missing.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zlib import crc32

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = Path(__file__).resolve().parents[1] / "kmpp_spark/core/kernel"
SOURCE = FOLDER / "kernel.c"
_X86 = "-target x86_64-linux-none -nostdlib -mcpu=x86_64+avx2+fma"
TARGETS = {
    "avx512-linux": f"{_X86}+avx512f+avx512bw+avx512dq+avx512vl",
    "avx2-linux": _X86,
    "neon-linux": "-target aarch64-linux-none -nostdlib",
    "neon-darwin": "-target aarch64-macos",
}
FLAGS = (
    *("-O3", "-g0", "-s", "-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wno-psabi"),
    *("-ffreestanding", "-fno-stack-protector", "-fno-math-errno", "-ffp-contract=off"),
)


def libraries() -> dict[Path, str]:
    """Each one's flags, by the name under which choice.py looks for it."""
    checksum = crc32(SOURCE.read_bytes())
    return {FOLDER / f"{name}-{checksum:08x}.so": flags for name, flags in TARGETS.items()}


def missing() -> dict[Path, str]:
    """Empty if the twin is asked for, so that a machine with no Zig can install the package."""
    if os.environ.get("KMPP_KERNEL") == "numpy":
        return {}
    return {path: flags for path, flags in libraries().items() if not path.exists()}


def build() -> None:
    for path, target in missing().items():
        with TemporaryDirectory(dir=FOLDER.parents[2], prefix=".kernel-") as scratch:
            draft = Path(scratch, path.name)
            caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), scratch)
            compiler = [sys.executable, "-m", "ziglang", "cc", *target.split(), *FLAGS]
            subprocess.run([*compiler, SOURCE, "-o", draft], check=True, env=os.environ | caches)
            # By a rename, as several installs may build at once.
            draft.replace(path)
    for stale in set(FOLDER.glob("*.so")) - set(libraries()):
        stale.unlink(missing_ok=True)


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return ["ziglang>=0.17,<0.18"] if missing() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build()
