"""The tables of fits under limits on sizes."""

from benchmarks.report.cells import ratio, seconds, table_if_any
from benchmarks.results import Record, Results


def against_peer(results: Results) -> str:
    rows = []
    for peer in results.find(part="limits-peer"):
        case, _, contender = peer["task"].rpartition(", ")
        runs = results.find(part="limits-peer", task=f"{case}, ours")
        if contender != "ours" and runs:
            time = results.median("seconds", part="limits-peer", task=runs[0]["task"])
            costs = ", ".join(ratio(run["cost"], peer["cost"], 4) for run in runs)
            times = [seconds(time), seconds(peer["seconds"]), ratio(peer["seconds"], time, 1)]
            rows.append([case, *_sizes(runs), costs, *times])
    figures = ["our cost ÷ its, by seed", "our time", "its time", "its ÷ ours"]
    return table_if_any(["case", "limits", "our sizes", *figures], rows)


def against_free_fit(results: Results) -> str:
    rows = []
    for task in dict.fromkeys(record["task"] for record in results.find(part="limits")):
        k = task.partition(", ")[0]
        own, free = (
            {f: results.median(f, part="limits", task=name) for f in ("seconds", "cost", "passes")}
            for name in (task, f"{k}, free")
        )
        times = [seconds(own["seconds"]), ratio(own["seconds"], free["seconds"], 1)]
        sizes = _sizes(results.find(part="limits", task=task))
        rows.append([k, *sizes, *times, ratio(own["cost"], free["cost"], 3), f"{own['passes']:g}"])
    figures = ["time", "÷ that without limits", "cost ÷ that without", "passes"]
    return table_if_any(["k", "limits", "sizes", *figures], rows)


def growth(results: Results) -> str:
    rows = [
        [
            record["task"],
            seconds(record["seconds"]),
            record["passes"],
            f"{record['driver_mb']:,} MB",
        ]
        for record in results.find(part="limits-growth")
    ]
    return table_if_any(["input", "time", "passes", "the driver's peak memory"], rows)


def _sizes(runs: list[Record]) -> list[str]:
    """Those asked for, and the extremes of all runs."""
    least, most = runs[0]["min"], runs[0]["max"]
    smallest, largest = min(run["smallest"] for run in runs), max(run["largest"] for run in runs)
    return [f"{least or 0:,} to {most:,}" if most else "none", f"{smallest:,} to {largest:,}"]
