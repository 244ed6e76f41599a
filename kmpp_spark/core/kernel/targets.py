"""The machines that the kernel is compiled for. The build reads this too."""

from typing import NamedTuple
from zlib import crc32


class Target(NamedTuple):
    name: str
    # As `platform.system()` and `platform.machine()` give them.
    system: str
    machine: str
    # For the compiler.
    flags: str

    def file_name(self, source: bytes) -> str:
        """It has the source's checksum, so that no library of an earlier source is ever opened."""
        return f"{self.name}-{self.system.lower()}-{crc32(source):08x}.so"


_X86 = "-target x86_64-linux-none -nostdlib -mcpu=x86_64+avx2+fma"
# A process takes the first that runs on its CPU.
TARGETS = (
    Target("avx512", "Linux", "x86_64", f"{_X86}+avx512f+avx512bw+avx512dq+avx512vl"),
    Target("avx2", "Linux", "x86_64", _X86),
    Target("neon", "Linux", "aarch64", "-target aarch64-linux-none -nostdlib"),
    Target("neon", "Darwin", "arm64", "-target aarch64-macos"),
)
