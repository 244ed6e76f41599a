"""The tables of a fit for each group, and of the fit with no Spark."""

from benchmarks.report.cells import by_case, ratio, seconds, table_if_any
from benchmarks.results import Results

_PEERS = {
    "ours": "`GroupedKMeans`",
    "default": "scikit-learn in `applyInPandas`",
    "ten": "the same, with ten restarts",
}
_INPUTS = {
    "few: ours": "100 groups of 50 rows",
    "many: ours": "100,000 groups of 50 rows",
    "both: ours": "one group of 5 million rows, and 1,000 of 50",
    "large: ours": "that large group alone",
    "large: plain": "the same, by a plain `KMeans`",
}
_TRANSFORMS = {
    "transform flights": "flights by aircraft",
    "transform integers": "100,000 groups of 50 rows, with integers as keys",
    "transform texts": "the same, with texts as keys",
}


def against_pandas(results: Results) -> str:
    rows = [
        [
            name,
            seconds(median(who)),
            ratio(median(who), median("ours"), 1),
            ratio(median(who, "cost"), median("ours", "cost"), 4),
        ]
        for case, median in by_case(results, "groups")
        for who, name in _PEERS.items()
        if case == "fit"
    ]
    return table_if_any(["", "time", "time ÷ ours", "cost ÷ ours"], rows)


def at_scale(results: Results) -> str:
    rows = []
    for task, name in _INPUTS.items():
        time, jobs = (
            results.median(one, part="groups-scale", task=task) for one in ("seconds", "jobs")
        )
        if time is not None:
            rows.append([name, seconds(time), f"{jobs:.0f}"])
    return table_if_any(["rows", "time", "Spark jobs"], rows)


def transforms(results: Results) -> str:
    rows = [
        [
            name,
            _fine(median("plain")),
            _fine(median("ours")),
            ratio(median("ours"), median("plain")),
        ]
        for part in ("groups", "groups-scale")
        for case, median in by_case(results, part)
        if (name := _TRANSFORMS.get(case))
    ]
    return table_if_any(["rows", "a plain model", "with groups", "ratio"], rows)


def with_no_spark(results: Results) -> str:
    rows = []
    for case, median in by_case(results, "local"):
        rows.append([case, _fine(median("ours"))])
        for who in ("ten", "default"):
            rows[-1] += [
                ratio(median(who), median("ours")),
                ratio(median(who, "cost"), median("ours", "cost"), 4),
            ]
    headings = [
        "ten restarts' time ÷ ours",
        "their cost ÷ ours",
        "one start's time ÷ ours",
        "its cost ÷ ours",
    ]
    return table_if_any(["rows", "`LocalKMeans`", *headings], rows)


def _fine(value: float | None) -> str:
    return "" if value is None else f"{value:.2f} s"
