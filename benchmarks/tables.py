"""From raw results to the tables and the plot of docs/benchmarks.md. Figures are medians."""

from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from benchmarks.pages import fill, scientific, table
from benchmarks.results import Results
from kmpp_spark.job.report.charts import COLOURS

_FIELD = ("ours", "MLlib", "scikit-learn", "faiss, all rows", "faiss, sampled")
_RIVALS = ("MLlib", "scikit-learn, 10 restarts", "bkmeans")
_PHASES = ("load", "seed", "search", "refine")


def write_page(results: Results, folder: Path) -> Path:
    cases = {record["case"]: record for record in results.find(part="case")}
    timed = [case for name, case in cases.items() if results.find(part="speed", case=name)]
    (machine,) = results.find(part="machine")
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    _plot(results, [case for case in timed if case["case"] != "between"], folder)
    sections = {
        "machine": f"{machine['cores']} cores ({machine['cpu']}); {versions}; {machine['blas']}.",
        "speed": table(
            ["case", "MLlib's time ÷ ours", *_FIELD], [_speeds(results, c) for c in timed]
        ),
        "transform": table(["case", "ours", "MLlib"], [_transforms(results, c) for c in timed]),
        "phases": table(["case", *_PHASES, "passes"], [_phases(results, c) for c in timed]),
        "quality": table(
            ["set, k", "our cost", *(f"ours ÷ {name}" for name in _RIVALS)],
            [_quality(results, case) for case in cases.values() if case not in timed],
        ),
        "recovery": ", ".join(f"{r['case']} {r['found']}" for r in results.find(part="recovery"))
        + ".",
        "growth": table(
            [
                "rows",
                "each executor",
                "seconds",
                "passes",
                "driver's peak",
                "a Python worker's peak",
            ],
            [
                [
                    f"{r['rows']:,}",
                    f"{r['executor_mb'] >> 10} GB",
                    f"{r['seconds']:.1f}",
                    r["passes"],
                    f"{r['driver_mb']:,} MB",
                    f"{r['worker_mb']} MB",
                ]
                for r in results.find(part="growth") + results.find(part="spill")
            ],
        ),
        "layouts": table(
            ["layout of tall", "seconds"],
            [[r["layout"], f"{r['seconds']:.1f}"] for r in results.find(part="layouts")],
        ),
        "overheads": _overheads(results),
    }
    return fill("benchmarks.md", sections, folder)


def _median(results: Results, key: str, case: dict[str, Any], contender: str) -> float:
    return median(one[key] for one in results.find(case=case["case"], contender=contender))


def _reference(results: Results, case: dict[str, Any]) -> float:
    return case["planted"] or _median(results, "cost", case, "ours")


def _speeds(results: Results, case: dict[str, Any]) -> list[str]:
    def cell(contender: str) -> str:
        runs = results.find(case=case["case"], contender=contender)
        if not runs:
            return ""
        cost = _median(results, "cost", case, contender) / _reference(results, case)
        solver = f" ({runs[0]['solver']})" if "solver" in runs[0] else ""
        return f"{_median(results, 'seconds', case, contender):.1f} s, {cost:.4f}{solver}"

    gain = _median(results, "seconds", case, "MLlib") / _median(results, "seconds", case, "ours")
    rows, width = case["shape"]
    return [
        f"{case['case']}: {rows:,} × {width:,}, k = {case['k']:,}",
        f"**{gain:.1f}**",
        *map(cell, _FIELD),
    ]


def _transforms(results: Results, case: dict[str, Any]) -> list[str]:
    return [
        case["case"],
        *(f"{_median(results, 'transform', case, who):.1f} s" for who in _FIELD[:2]),
    ]


def _phases(results: Results, case: dict[str, Any]) -> list[Any]:
    runs = results.find(case=case["case"], contender="ours")
    seconds = [median(run["phases"][phase] for run in runs) for phase in _PHASES]
    return [
        case["case"],
        *(f"{one:.1f} s" for one in seconds),
        round(_median(results, "passes", case, "ours")),
    ]


def _quality(results: Results, case: dict[str, Any]) -> list[str]:
    ours = _median(results, "cost", case, "ours")
    ratios = [ours / _median(results, "cost", case, rival) for rival in _RIVALS]
    return [f"{case['case']}, {case['k']}", scientific(ours), *(f"{ratio:.4f}" for ratio in ratios)]


def _overheads(results: Results) -> str:
    def seconds(task: str) -> float:
        return median(one["seconds"] for one in results.find(part="overheads", task=task))

    passes = results.find(part="overheads", task="sweep")[0]["passes"]
    pairs = [
        (
            "tall's Parquet, sent to a Python task that drops it",
            "to Python",
            "a scan in the JVM",
            "scan",
        ),
        (
            "1 GB of CSV, detected and checked",
            "csv, detected",
            "Spark with a given schema",
            "csv, given schema",
        ),
        (
            f"a sweep of k = 2..14 on 1M × 16, in {passes} passes",
            "sweep",
            "one fit at k = 14",
            "fit",
        ),
    ]
    return table(
        ["this", "takes", "against", "which takes", "ratio"],
        [
            [
                this,
                f"{seconds(a):.1f} s",
                that,
                f"{seconds(b):.1f} s",
                f"{seconds(a) / seconds(b):.2f}",
            ]
            for this, a, that, b in pairs
        ],
    )


def _plot(results: Results, cases: list[dict[str, Any]], folder: Path) -> None:
    cases = [case for case in cases if case["planted"]]
    figure = Figure((3.3 * len(cases) + 1, 3.4), layout="constrained")
    for number, case in enumerate(cases, 1):
        axes = figure.add_subplot(1, len(cases), number, xscale="log", xlabel="seconds")
        for contender, colour, marker in zip(_FIELD, COLOURS, "os^Dv", strict=False):
            runs = results.find(case=case["case"], contender=contender)
            points = (
                [run["seconds"] for run in runs],
                [run["cost"] / case["planted"] for run in runs],
            )
            axes.scatter(*points, c=colour, marker=marker, label=contender if number == 1 else None)
        axes.set(title=case["case"], ylabel="cost ÷ planted cost" if number == 1 else None)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.set_xlim(0.5, 1000)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(_FIELD), frameon=False)
    (folder / "images").mkdir(exist_ok=True)
    figure.savefig(folder / "images/cost-against-time.png", dpi=110)
