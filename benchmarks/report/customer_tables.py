"""The tables of categories, and of the nearest few centers."""

from benchmarks.report.cells import ratio, seconds, table_if_any
from benchmarks.results import Results


def categories(results: Results) -> str:
    rows = []
    for case, contenders in _tasks(results, "categories").items():
        times, costs = (
            {
                one: results.median(field, part="categories", task=f"{case}; {one}")
                for one in contenders
            }
            for field in ("seconds", "cost")
        )
        if peers := [one for one in contenders if one != "ours" and "ours" in contenders]:
            peer = min(peers, key=lambda one: times[one] or 0)
            k = results.find(part="categories", task=f"{case}; ours")[0]["k"]
            both = [seconds(times["ours"]), f"{seconds(times[peer])} {peer.partition(' ')[2]}"]
            ratios = [ratio(times[peer], times["ours"], 1), ratio(costs[peer], costs["ours"], 4)]
            rows.append([case.partition(",")[0], k, *both, *ratios])
    headings = ["rows with", "k", "ours", "MLlib", "MLlib's time ÷ ours", "its cost ÷ ours"]
    return table_if_any(headings, rows)


def nearest(results: Results) -> str:
    rows = []
    for case in _tasks(results, "nearest"):
        plain, more = (
            results.median("seconds", part="nearest", task=f"{case}; {kind}")
            for kind in ("plain", "nearest")
        )
        checks = results.find(part="nearest", task=f"{case}; check")
        wrong = "".join(f"{one['wrong']:,} of {one['rows']:,}" for one in checks)
        rows.append([case, seconds(plain), seconds(more), ratio(more, plain), wrong])
    headings = ["rows", "`transform`", "with the three nearest", "ratio", "unlike a brute force"]
    return table_if_any(headings, rows)


def _tasks(results: Results, part: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for task in dict.fromkeys(record["task"] for record in results.find(part=part)):
        case, _, kind = task.partition("; ")
        found.setdefault(case, []).append(kind)
    return found
