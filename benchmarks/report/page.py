"""Fills in the pages. What has not been measured is left empty."""

from pathlib import Path

from benchmarks.pages import fill
from benchmarks.report import (
    customer_tables,
    embedding_tables,
    group_tables,
    kernel_tables,
    limit_tables,
    other_tables,
    segment_tables,
    speed_tables,
    update_tables,
)
from benchmarks.report.plot import plot
from benchmarks.report.standings import standings
from benchmarks.results import Results


def write_pages(results: Results, folder: Path) -> Path:
    """The main page, which it returns, and each extra's tables in the page of its feature."""
    real, planted, large = (
        [case for case in standings(results) if case.lineup.part == part]
        for part in ("speed", "planted", "large-peers")
    )
    plot(large, folder / "images/large-k.png")
    plot(real, folder / "images/cost-against-time.png")

    def measured(table: str, *parts: str) -> str:
        return f"{table}\n\n{other_tables.machines(results, *parts)}".strip()

    extras = {
        "kernel.md": {
            "kernel": measured(kernel_tables.steps(results), "kernel"),
            "release": measured(kernel_tables.fits(results), "release"),
        },
        "large-k.md": {
            "large-peers": measured(speed_tables.all_peers(large), "large-peers"),
            "large-effort": speed_tables.efforts(large),
            "large-scaling": measured(other_tables.large_k(results), "large-k"),
        },
        "methods.md": {
            "limits-peer": measured(limit_tables.against_peer(results), "limits-peer"),
            "limits": measured(limit_tables.against_free_fit(results), "limits"),
            "limits-growth": measured(limit_tables.growth(results), "limits-growth"),
        },
        "categories.md": {
            "categories": measured(customer_tables.categories(results), "categories")
        },
        "python.md": {
            "nearest": measured(customer_tables.nearest(results), "nearest"),
            "local": measured(group_tables.with_no_spark(results), "local"),
        },
        "groups.md": {
            "groups": group_tables.against_pandas(results),
            "groups-scale": group_tables.at_scale(results),
            "groups-transform": measured(
                group_tables.transforms(results), "groups", "groups-scale"
            ),
        },
        "segments.md": {
            "textbook": segment_tables.against_textbook(results),
            "noise": segment_tables.under_noise(results),
            "trimming": measured(segment_tables.trimming_times(results), "trimming"),
            "stability": measured(segment_tables.stability(results), "stability"),
        },
        "embeddings.md": {
            **{
                part: embedding_tables.codebooks(results, part)
                for part in ("product", "residual", "tree")
            },
            "index": embedding_tables.recalls(results),
            "duplicates": embedding_tables.pairs_found(results),
            "duplicates-growth": measured(
                embedding_tables.duplicates_growth(results), "product", "duplicates-growth"
            ),
        },
        "updates.md": {
            "updates": update_tables.costs(results),
            "update-time": measured(update_tables.times(results), "update-time"),
            "drift": update_tables.drift(results),
            "anomaly": update_tables.anomaly(results),
            "history": measured(update_tables.history(results), "history"),
        },
        "input.md": {"overheads": measured(other_tables.overheads(results), "overheads")},
        "cluster.md": {
            "growth": measured(other_tables.growth(results), "growth", "spill"),
            "layouts": measured(other_tables.layouts(results), "layouts"),
        },
    }
    for page, sections in extras.items():
        fill(page, sections, folder)
    sections = {
        "versions": other_tables.versions(results),
        "speed": measured(speed_tables.against_mllib(real), "speed"),
        "real": speed_tables.all_peers(real),
        "planted": measured(speed_tables.all_peers(planted), "planted"),
        "effort": speed_tables.efforts(real),
        "phases": speed_tables.phases(real),
        "transport": measured(other_tables.transport(results), "transport"),
        "command": measured(other_tables.command(results), "command"),
        "quality": other_tables.quality(results),
        "recovery": other_tables.recovery(results),
    }
    return fill("benchmarks.md", sections, folder)
