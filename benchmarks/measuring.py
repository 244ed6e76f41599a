"""Measures one part in this process. Only this and what it imports need the benchmark's extras."""

from benchmarks import (
    command,
    customers,
    kernel,
    large_k,
    nearest,
    overheads,
    quality,
    scale,
    size_limits,
    speed,
)
from benchmarks.results import machine
from benchmarks.run import Run
from benchmarks.session import jvm_blas, start_spark

_ON_LOCAL_SPARK = {
    "speed": speed.speed,
    "quality": quality.quality,
    "overheads": overheads.overheads,
    "layouts": scale.layouts,
    "limits-peer": size_limits.against_peer,
    "limits": size_limits.against_free_fit,
    "categories": customers.against_mllib,
    "nearest": nearest.against_plain,
}
_OTHERS = {
    "kernel": kernel.steps,
    "kernel-fits": kernel.fits,
    "command": command.command,
    "growth": scale.growth,
    "spill": scale.spill,
    "limits-growth": scale.limits_growth,
    "large-k": large_k.large_k,
    "recovery": quality.recovery,
}


def measure(run: Run) -> None:
    (part,) = run.selection.parts
    if part in _OTHERS:
        _OTHERS[part](run)
        return
    record = {"part": "machine", "blas": jvm_blas(start_spark()), **machine()}
    if record["blas"] != "JNIBLAS":
        print("MLlib has no native BLAS, and is slower for it. Install OpenBLAS.", flush=True)
    # A case that is measured again elsewhere adds its machine to the page.
    if not run.results.find(**record):
        run.results.add(**record)
    _ON_LOCAL_SPARK[part](run)
