"""The tables of updates, drift and anomaly scores."""

from statistics import median

from benchmarks.report.cells import ratio, table_if_any
from benchmarks.results import Record, Results


def costs(results: Results) -> str:
    rows = [
        [
            f"{name}, k = {own[0]['k']}",
            _span([one["ours"] for one in own], ".3f"),
            *(f"{median(one[key] for one in own):.3f}" for key in ("peer", "no_update")),
            median(one["relocated"] for one in own),
            *(f"{max(one[key] for one in own):.2%}" for key in ("after_all", "after_first")),
        ]
        for name, own in _by_task(results, "updates").items()
    ]
    headings = ["rows", "updates", "`MiniBatchKMeans`", "no update", "relocations"]
    return table_if_any([*headings, "relabelled, of all", "of the first part"], rows)


def times(results: Results) -> str:
    rows = []
    for name, own in _by_task(results, "update-time").items():
        updates, floors = (
            [one for one in own if kind in one["task"]] for kind in ("; update", "; floor")
        )
        if updates and floors:
            update, floor = (median(one["seconds"] for one in some) for some in (updates, floors))
            facts = updates[0]
            shape = [f"{facts['rows']:,}", facts["k"], "yes" if facts["drifted"] else "no"]
            rows.append([name, *shape, f"{update:.2f} s", f"{floor:.2f} s", ratio(update, floor)])
    return table_if_any(
        ["new rows", "count", "k", "drifted", "update", "load and pass", "ratio"], rows
    )


def drift(results: Results) -> str:
    def share(own: list[Record], what: str) -> str:
        hits, checks = (sum(one.get(key, 0) for one in own) for key in (what, f"{what} checks"))
        return f"{hits} of {checks}" if checks else "no such pair"

    kinds = ("false", "units", "swap", "new", "held out")
    rows = [
        [f"{name}, k = {own[0]['k']}", *(share(own, kind) for kind in kinds)]
        for name, own in _by_task(results, "drift").items()
    ]
    headings = ["rows", "false alarms", "other units", "swapped", "new cluster", "held-out cluster"]
    return table_if_any(headings, rows)


def anomaly(results: Results) -> str:
    rows = [
        [name, *(_span([one[key] for one in own], ".2%") for key in ("tail", "tail of few"))]
        for name, own in _by_task(results, "drift").items()
    ]
    return table_if_any(["rows", "fitted on half", "on 75 rows a cluster"], rows)


def history(results: Results) -> str:
    rows = []
    for name, own in _by_task(results, "history").items():
        whole, added, size, bare = (
            median(one[key] for one in own) for key in ("seconds", "added", "with", "without")
        )
        shape = f"{name}, {own[0]['k']:,} × {own[0]['width']}"
        slower = f"{1000 * added:.0f} ms ({added / (whole - added):.1%})"
        rows.append([shape, f"{size / 1000:,.0f} kB", ratio(size, bare), f"{whole:.1f} s", slower])
    return table_if_any(["centers", "saved", "÷ without history", "fit", "of that, history"], rows)


def _span(values: list[float], style: str) -> str:
    return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def _by_task(results: Results, part: str) -> dict[str, list[Record]]:
    found: dict[str, list[Record]] = {}
    for record in results.find(part=part):
        found.setdefault(record["task"].partition("; ")[0], []).append(record)
    return found
