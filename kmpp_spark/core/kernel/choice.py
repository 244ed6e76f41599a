"""Which kernel this process uses: a compiled one that suits its CPU, or else the twin."""

import os
import platform
from ctypes import CDLL
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from typing import Any
from zlib import crc32

import numpy as np

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.compiled import Compiled, open_library
from kmpp_spark.core.kernel.twin import Kernel, Known
from kmpp_spark.core.rows import Array, Block

VARIABLE, TWIN = "KMPP_KERNEL", "numpy"
# The best first. scripts/build_kernel.py makes them, and names their files.
_NAMES = {"Linux, x86_64": "avx512 avx2", "Linux, aarch64": "neon", "Darwin, arm64": "neon"}
# Beyond this the integer screen is too coarse, and float32 leaves most rows in doubt.
_MOST_FEATURES = 1 << 16
# Each task sets this, as an executor does not see the driver's environment.
driver_wants_twin = False


@dataclass(frozen=True)
class Choice:
    name: str
    # Why the twin stands in, where nobody asked for it.
    trouble: str | None = None


def kernel_for(centers: Array, *arguments: Any, **options: Any) -> Kernel:
    """Takes what `Kernel` does."""
    if chosen(width=centers.shape[1]).name == TWIN or not (library := _best_library()[1]):
        return Kernel(centers, *arguments, **options)
    return Compiled(centers, *arguments, **options, library=library)


def chosen(for_sparse: bool | None = False, width: int = 1) -> Choice:
    is_for_twin = wants_twin() or for_sparse or width > _MOST_FEATURES
    return Choice(TWIN) if is_for_twin else _best_library()[0]


def wants_twin() -> bool:
    if (value := os.environ.get(VARIABLE, "")) not in ("", TWIN):
        raise ParamError(f"{VARIABLE} must be {TWIN} or unset, not {value!r}.")
    return bool(value) or driver_wants_twin


@cache
def _best_library() -> tuple[Choice, CDLL | None]:
    system, folder = platform.system(), resources.files(__package__)
    target = f"{system}, {platform.machine()}"
    trouble = f"none is built for this CPU ({target})"
    for name in _NAMES.get(target, "").split():
        try:
            # By the source's checksum, so that no library of an earlier source is ever opened.
            checksum = crc32((folder / "kernel.c").read_bytes())
            if not (file := folder / f"{name}-{system.lower()}-{checksum:08x}.so").is_file():
                trouble = f"{file.name} is missing, which installing the package builds"
                continue
            # A library inside a zip is copied to the temporary folder while it is opened.
            with resources.as_file(file) as path:
                library = open_library(str(path))
        except OSError as error:
            trouble = f"the {name} library cannot be opened ({error})"
            continue
        if library.runs_here():
            if agrees_with_twin(library):
                return Choice(name), library
            trouble = f"the {name} library's results differ from NumPy's"
    return Choice(TWIN, trouble), None


def agrees_with_twin(library: CDLL) -> bool:
    """On a few rows, of shapes that reach each screen and its ragged ends."""
    for (k, width), dtype in product([(7, 3), (9, 19), (25, 37)], [np.float32, np.float64]):
        rows: Array = np.random.default_rng(0).standard_normal((k + 37, width)).astype(dtype)
        prices = rows[:k, 0] if width == 19 else None
        compiled, twin = Compiled(rows[:k], prices, library=library), Kernel(rows[:k], prices)
        found, expected = _trial(compiled, rows), _trial(twin, rows)
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=0, atol=0.01):
            return False
    return True


def _trial(kernel: Kernel, rows: Array) -> Array:
    every, k, weights = np.arange(len(rows)), len(kernel.centers), np.linspace(1, 2, len(rows))
    known = Known(np.full((2, len(rows)), -1), np.full((2, len(rows)), np.inf), weights * np.inf)
    if kernel.prices is None:
        kernel.improve(rows, every, known.labels[0], known.squared[0])
    results = [*kernel.nearest(rows, 2)[:2], *kernel.tally(rows, known.labels[0] % k, weights)]
    kernel.follow(rows, every, known, np.ones(k, bool))
    savings, _ = kernel.halve(Block(rows, weights), every, every[::9])
    results.append(kernel.distances_in_ranges(rows, every % 3, every % 3 + 2).ravel())
    # With two steps, rounding has little chance to send the kernels different ways.
    results += kernel.relax(Block(rows, weights), np.array([0, len(rows)]), False, 0.5, 2)
    return np.concatenate([*results, kernel.label(rows), known.squared, savings], axis=None)
