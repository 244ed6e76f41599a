"""Measures one part in this process. Only this and what it imports need the benchmark's extras."""

from benchmarks import (
    codebooks,
    command,
    customers,
    drift,
    groups,
    kernel,
    large_k,
    near_duplicates,
    nearest,
    overheads,
    quality,
    scale,
    segments,
    size_limits,
    speed,
    transport,
    updates,
)
from benchmarks.results import machine
from benchmarks.run import Run
from benchmarks.session import jvm_blas, start_spark

_ON_LOCAL_SPARK = {
    "speed": speed.speed,
    "planted": speed.speed,
    "large-peers": speed.speed,
    "transport": transport.against_receiving,
    "quality": quality.quality,
    "overheads": overheads.overheads,
    "layouts": scale.layouts,
    "limits-peer": size_limits.against_peer,
    "limits": size_limits.against_free_fit,
    "categories": customers.against_mllib,
    "nearest": nearest.against_plain,
    "updates": updates.against_one_fit,
    "update-time": updates.against_loading,
    "history": updates.price_of_history,
    "groups": groups.against_pandas,
    "trimming": segments.trimming,
    "stability": segments.stability,
    "product": codebooks.product_quantizers,
    "residual": codebooks.residual_quantizers,
    "tree": codebooks.trees,
    "index": codebooks.indexes,
    "duplicates": near_duplicates.against_brute_force,
    "duplicates-growth": near_duplicates.growth,
}
_OTHERS = {
    "kernel": kernel.steps,
    "release": kernel.fits,
    "command": command.command,
    "growth": scale.growth,
    "spill": scale.spill,
    "limits-growth": scale.limits_growth,
    "large-k": large_k.large_k,
    "recovery": quality.recovery,
    "drift": drift.checks,
    "groups-scale": groups.at_scale,
    "local": groups.with_no_spark,
}


def measure(run: Run) -> None:
    (part,) = run.selection.parts
    record = {"part": "machine", "of": part, **machine()}
    # A case that is measured again elsewhere adds its machine to the page.
    if not run.results.find(**record):
        run.results.add(**record)
    if part in _ON_LOCAL_SPARK and jvm_blas(start_spark()) != "JNIBLAS":
        print("MLlib has no native BLAS, and is slower for it. Install OpenBLAS.", flush=True)
    (_ON_LOCAL_SPARK | _OTHERS)[part](run)
