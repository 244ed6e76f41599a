"""Measures what is selected, in place of its earlier records, and writes the tables again."""

import os
import subprocess
import sys
import time
from pathlib import Path

import click
from threadpoolctl import threadpool_info

from benchmarks import lineup
from benchmarks.pages import DOCS
from benchmarks.report.page import write_pages
from benchmarks.results import Results
from benchmarks.run import Run
from benchmarks.selection import PARTS, Selection, is_peer_cost

_COMMITTED = Path(__file__).with_name("results.jsonl")
_NUMPYS_BLAS = "libscipy_openblas"
_CASES = sorted({case for cases in lineup.CASES.values() for case in cases})
_NAMES = {*lineup.QUALITY_PEERS, *(c for one in lineup.SPEED.values() for c in one.contenders)}
_CONTENDERS = sorted(_NAMES | set(map(lineup.family, _NAMES)))


@click.command(help=__doc__)
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, help="Only these parts.")
@click.option("--case", "cases", type=click.Choice(_CASES), multiple=True, help="Only these cases.")
@click.option(
    "--contender",
    "contenders",
    type=click.Choice(_CONTENDERS),
    multiple=True,
    help="Only these contenders. A library's name means every way that it is run.",
)
@click.option("--keep-peer-costs", is_flag=True, help="Keep the peers' records of `quality`.")
@click.option("--resume", is_flag=True, help="Keep all records, and measure what is missing.")
@click.option("--tables-only", is_flag=True, help="Measure nothing.")
@click.option("--quick", is_flag=True, help="Small inputs. Records and tables go to FOLDER/quick.")
@click.option("--folder", type=Path, default="build/bench", help="For the inputs.")
@click.option("--in-this-process", is_flag=True, hidden=True)
def main(
    parts: tuple[str, ...],
    cases: tuple[str, ...],
    contenders: tuple[str, ...],
    keep_peer_costs: bool,
    resume: bool,
    tables_only: bool,
    quick: bool,
    folder: Path,
    in_this_process: bool,
) -> None:
    selection, folder = Selection(parts, cases, contenders), folder.resolve()
    pages = folder / "quick" if quick else DOCS
    raw = pages / _COMMITTED.name if quick else _COMMITTED
    (pages if quick else folder).mkdir(parents=True, exist_ok=True)
    if in_this_process:
        from benchmarks.measuring import measure

        measure(Run(Results(raw), selection, folder, quick))
        return

    steps = [] if tables_only else list(selection.steps(quick))
    if not steps and not tables_only:
        raise click.UsageError("No part has such a case and such a contender.")
    if steps and not resume:
        # All at the start, so that a resumed run cannot take an old record for a new one.
        Results(raw).drop(
            lambda old: selection.covers(old) and not (keep_peer_costs and is_peer_cost(old))
        )
    failed = []
    for step in steps:
        # The other parts are still worth having, so a failure does not end the run.
        if not _measure_in_a_new_process(step, folder, quick):
            failed += step.parts
        write_pages(Results(raw), pages)
    click.echo(f"Wrote {write_pages(Results(raw), pages)}")
    if failed:
        raise click.ClickException(f"Failed: {', '.join(failed)}. Go on with --resume.")


def _measure_in_a_new_process(step: Selection, folder: Path, quick: bool) -> bool:
    """The parts need differently configured JVMs, and a process can start only one."""
    options = ["--in-this-process", f"--folder={folder}", *step.arguments()] + ["--quick"] * quick
    started = time.perf_counter()
    status = subprocess.call([sys.executable, "-m", "benchmarks", *options], env=_environment())
    click.echo(f"The part {step.parts[0]} took {time.perf_counter() - started:.0f} s.")
    return status == 0


def _environment() -> dict[str, str]:
    """Tells every OpenBLAS which CPU this is, as NumPy's has found it.

    The older one in faiss takes a newer CPU for a Pentium 4, and is then five times slower.
    """
    found = [one["architecture"] for one in threadpool_info() if one["prefix"] == _NUMPYS_BLAS]
    return {"OPENBLAS_CORETYPE": found[0], **os.environ} if found else dict(os.environ)


if __name__ == "__main__":
    main()
