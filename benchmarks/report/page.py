"""Fills in the page. What has not been measured is left empty."""

from pathlib import Path

from benchmarks.pages import fill
from benchmarks.report import (
    customer_tables,
    kernel_tables,
    limit_tables,
    other_tables,
    speed_tables,
)
from benchmarks.report.plot import plot
from benchmarks.report.standings import standings
from benchmarks.results import Results


def write_page(results: Results, folder: Path) -> Path:
    cases = [case for case in standings(results) if not case.lineup.is_large]
    large = [case for case in standings(results) if case.lineup.is_large]
    plot(large, folder / "images/large-k.png")
    plot(cases, folder / "images/cost-against-time.png")
    sections = {
        "machine": other_tables.machines(results),
        "speed": speed_tables.against_mllib(cases),
        "kernel": kernel_tables.steps(results),
        "kernel-fits": kernel_tables.fits(results),
        "real": speed_tables.all_peers([case for case in cases if not case.lineup.planted]),
        "planted": speed_tables.all_peers([case for case in cases if case.lineup.planted]),
        "effort": speed_tables.efforts(cases),
        "transform": speed_tables.transforms(cases),
        "phases": speed_tables.phases(cases),
        "large-peers": speed_tables.all_peers(large),
        "large-effort": speed_tables.efforts(large),
        "large-phases": speed_tables.phases(large),
        "large-scaling": other_tables.large_k(results),
        "limits-peer": limit_tables.against_peer(results),
        "limits": limit_tables.against_free_fit(results),
        "limits-growth": limit_tables.growth(results),
        "categories": customer_tables.categories(results),
        "nearest": customer_tables.nearest(results),
        "command": other_tables.command(results),
        "quality": other_tables.quality(results),
        "recovery": other_tables.recovery(results),
        "overheads": other_tables.overheads(results),
        "growth": other_tables.growth(results),
        "layouts": other_tables.layouts(results),
    }
    return fill("benchmarks.md", sections, folder)
