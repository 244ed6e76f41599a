"""Which kernel this process uses: a compiled one that suits its CPU, or else the twin."""

import os
import platform
from ctypes import CDLL
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from typing import Any

import numpy as np

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.compiled import Compiled, open_library
from kmpp_spark.core.kernel.interface import Kernel
from kmpp_spark.core.kernel.targets import TARGETS
from kmpp_spark.core.kernel.twin import Twin
from kmpp_spark.core.rows import Array

VARIABLE, TWIN = "KMPP_KERNEL", "numpy"
_driver_wants_twin = False


@dataclass(frozen=True)
class Choice:
    name: str
    # Why the twin stands in, where nobody asked for it.
    trouble: str | None = None


def kernel_for(centers: Array, *arguments: Any, **options: Any) -> Kernel:
    """Takes what `Kernel` does."""
    if wants_twin() or (library := _best_library()[1]) is None:
        return Twin(centers, *arguments, **options)
    return Compiled(library, centers, *arguments, **options)


def chosen(for_sparse: bool | None = False) -> Choice:
    return Choice(TWIN) if wants_twin() or for_sparse else _best_library()[0]


def wants_twin() -> bool:
    if (value := os.environ.get(VARIABLE, "")) not in ("", TWIN):
        raise ParamError(f"{VARIABLE} must be {TWIN} or unset, not {value!r}.")
    return bool(value) or _driver_wants_twin


def follow_driver(wants: bool) -> None:
    """Each task calls this, as an executor does not see the driver's environment."""
    global _driver_wants_twin
    _driver_wants_twin = wants


@cache
def _best_library() -> tuple[Choice, CDLL | None]:
    here, folder = (platform.system(), platform.machine()), resources.files(__package__)
    trouble = f"none is built for this CPU on {' '.join(here)}"
    for target in TARGETS:
        if (target.system, target.machine) != here:
            continue
        try:
            file = folder / target.file_name((folder / "kernel.c").read_bytes())
            # A library inside a zip is copied to the temporary folder while it is opened.
            with resources.as_file(file) as path:
                library = open_library(str(path))
        except OSError as error:
            trouble = f"the {target.name} library cannot be opened: {error}"
            continue
        if library.runs_here():
            if agrees_with_twin(library):
                return Choice(target.name), library
            trouble = f"the {target.name} library's results differ from NumPy's"
    return Choice(TWIN, trouble), None


def agrees_with_twin(library: CDLL) -> bool:
    """On a few rows, of shapes that reach each screen and their ragged ends."""
    random = np.random.default_rng(0)
    for (k, width), dtype in product([(7, 3), (9, 19), (25, 37)], [np.float32, np.float64]):
        # Small integers have exact distances and sums, and tie often.
        rows = random.integers(-3, 4, (k + 37, width)).astype(dtype)
        results = []
        for kernel in (Compiled(library, rows[:k]), Twin(rows[:k])):
            labels, held = kernel.nearest(rows, 2).labels, np.full(len(rows), -1)
            kernel.improve(rows, np.arange(len(rows)), held, squared := np.full(len(rows), np.inf))
            results.append([labels, held, squared, *kernel.tally(rows, held % k, squared)])
        if not all(map(np.array_equal, *results)):
            return False
    return True
