"""Runs the benchmark's parts, each in a process of its own, and writes the tables."""

import subprocess
import sys
from pathlib import Path

import click

from benchmarks import cases, contenders, overheads, peers, scale
from benchmarks.pages import DOCS
from benchmarks.results import Results, machine
from benchmarks.tables import write_page

_PARTS = {
    "speed": peers.speed,
    "growth": scale.growth,
    "spill": scale.spill,
    "layouts": scale.layouts,
    "overheads": overheads.overheads,
    "quality": peers.quality,
    "recovery": peers.recovery,
}


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small inputs, a few minutes. Leaves docs/ alone.")
@click.option("--resume", is_flag=True, help="Keep what an earlier run has measured.")
@click.option("--part", type=click.Choice(list(_PARTS)), help="Measure this part alone.")
@click.option("--folder", type=Path, default="build/bench", help="For inputs and raw results.")
def main(quick: bool, resume: bool, part: str | None, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    raw = folder / ("quick.jsonl" if quick else "results.jsonl")
    if not resume:
        raw.unlink(missing_ok=True)
    if part:
        _measure(part, Results(raw), folder.resolve(), quick)
        return
    for name in _PARTS:
        options = ["--resume", "--part", name, "--folder", str(folder)] + ["--quick"] * quick
        subprocess.run([sys.executable, "-m", "benchmarks", *options], check=True)

    click.echo(f"Wrote {write_page(Results(raw), folder if quick else DOCS)}")


def _measure(part: str, results: Results, folder: Path, quick: bool) -> None:
    if part in ("quality", "recovery") and not cases.DATA.exists():
        click.echo(f"Skipping {part}: no public data sets in {cases.DATA}. Set KMPP_DATA.")
        return
    if part in ("speed", "layouts", "overheads", "quality"):
        blas = contenders.jvm_blas(contenders.start_spark())
        if blas != "JNIBLAS":
            click.echo("MLlib has no native BLAS, and is slower for it. Install OpenBLAS.")
        if not results.find(part="machine"):
            results.add(part="machine", cores=contenders.CORES, blas=blas, **machine())
    _PARTS[part](results, folder, quick)


main()
