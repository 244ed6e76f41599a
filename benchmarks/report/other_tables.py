"""The tables of every part but speed."""

from functools import partial

from benchmarks import lineup
from benchmarks.pages import scientific
from benchmarks.report.cells import by_case, ratio, seconds, table_if_any
from benchmarks.report.standings import Score
from benchmarks.results import Results


def machines(results: Results, *parts: str) -> str:
    """A line for each machine that has measured any of these parts."""
    lines = []
    for one in (one for part in parts for one in results.find(part="machine", of=part)):
        spark = one["versions"]["pyspark"]
        lines.append(f"Measured on {one['cores']} cores ({one['cpu']}) and Spark {spark}.")
    return "\n".join(dict.fromkeys(lines))


def versions(results: Results) -> str:
    found = [one["versions"] for one in results.find(part="machine", of="speed")]
    return "\n".join(", ".join(map(" ".join, one.items())) + "." for one in found)


def command(results: Results) -> str:
    rows = []
    for case, median in by_case(results, "command"):
        ours, mllib, copy = map(median, ("ours", "MLlib", "copy"))
        rows.append([case, seconds(ours), seconds(mllib), ratio(mllib, ours), seconds(copy)])
    return table_if_any(["input", "`kmpp fit`", "the script", "its ÷ ours", "a bare copy"], rows)


def transport(results: Results) -> str:
    rows = []
    for case, median in by_case(results, "transport"):
        received, fit, share = median("received"), median("fit"), median("fit", "jvm_share")
        times = map(seconds, (received, median("fit", "load"), fit))
        rows.append([case, *times, ratio(fit, received), "" if share is None else f"{share:.0%}"])
    figures = ["our loading", "our fit", "fit ÷ receiving", "the JVM's share of CPU after loading"]
    return table_if_any(["case", "only receiving", *figures], rows)


def quality(results: Results) -> str:
    rows = []
    for name in lineup.QUALITY:
        if not (records := results.find(part="quality", case=name)):
            continue
        cost = partial(results.median, "cost", part="quality", case=name)
        ours = cost(contender=lineup.OURS)
        rows.append(
            [
                name + " (synthetic)" * (name in lineup.SYNTHETIC),
                records[0]["k"],
                "" if ours is None else scientific(ours),
                *(ratio(ours, cost(contender=peer), 4) for peer in lineup.QUALITY_PEERS),
            ]
        )
    peers = [f"ours ÷ {peer}" for peer in lineup.QUALITY_PEERS]
    return table_if_any(["set", "k", "our cost", *peers], rows)


def recovery(results: Results) -> str:
    records = [r for name in lineup.RECOVERY for r in results.find(part="recovery", case=name)]
    return ", ".join(f"{r['case']} {r['found']}" for r in records) + "." * bool(records)


def overheads(results: Results) -> str:
    def figure(name: str, task: str) -> float:
        return results.median(name, part="overheads", task=task) or 0

    csv = f"{figure('megabytes', 'csv, detected'):,.0f} MB of CSV, detected and checked"
    wide = f"{figure('megabytes', 'wide csv, detected'):,.0f} MB of CSV in 1,000 columns, one run"
    spark = "Spark with a given schema"
    sweep = (
        f"a sweep of k = 2..14 on {figure('rows', 'sweep'):,.0f} × 16, "
        f"in {figure('passes', 'sweep'):.0f} passes"
    )
    pairs = [
        (csv, "csv, detected", spark, "csv, given schema"),
        ("the same, checked cell by cell", "csv, cell by cell", spark, "csv, given schema"),
        (wide, "wide csv, detected", spark, "wide csv, given schema"),
        (sweep, "sweep", "one fit at k = 14", "fit"),
    ]
    rows = []
    for this, this_task, that, that_task in pairs:
        taken, floor = figure("seconds", this_task), figure("seconds", that_task)
        if taken and floor:
            rows.append([this, seconds(taken), that, seconds(floor), ratio(taken, floor)])
    return table_if_any(["this", "takes", "against", "which takes", "ratio"], rows)


def growth(results: Results) -> str:
    scores = [
        Score(results.find(part=part, rows=rows))
        for part in ("growth", "spill")
        for rows in sorted({record["rows"] for record in results.find(part=part)})
    ]
    smallest = scores[0] if results.find(part="growth") else None
    rows = [
        [
            f"{score.runs[0]['rows']:,}",
            f"{score.runs[0]['executor_mb'] >> 10} GB",
            seconds(score.seconds),
            ratio(score.seconds, smallest and smallest.seconds, 1),
            seconds(score.phase("load")),
            ratio(score.phase("load"), smallest and smallest.phase("load"), 1),
            score.passes,
            *(f"{score.figure(peak) or 0:,.0f} MB" for peak in ("driver_mb", "worker_mb")),
        ]
        for score in scores
    ]
    times = ["fit", "÷ the first", "of which loading", "÷ the first"]
    peaks = ["driver's peak", "a Python worker's peak"]
    return table_if_any(["rows", "each executor", *times, "passes", *peaks], rows)


def layouts(results: Results) -> str:
    rows = [[one["task"], seconds(one["seconds"])] for one in results.find(part="layouts")]
    return table_if_any(["layout of tall", "fit"], rows)


def large_k(results: Results) -> str:
    rows = [
        [
            record["task"].partition("-")[0],
            f"{record['k']:,}",
            record["slots"],
            record["cores"],
            seconds(record["seconds"]),
            seconds(record["seconds"] - record["last_pass"]),
            f"{record['driver_share']:.1%}",
        ]
        for record in results.find(part="large-k")
    ]
    figures = ["time", "without the exact pass", "the driver's Python's share of CPU time"]
    return table_if_any(["set", "k", "task slots", "cores", *figures], rows)
