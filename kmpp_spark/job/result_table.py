"""The small table that a command prints."""

from collections.abc import Sequence
from typing import Any

from kmpp_spark.arrow.levels import level_name
from kmpp_spark.job.console import for_terminal
from kmpp_spark.report.wording import head_count, limits_line, sweep_headings, trimming_line

_MOST_ROWS = 25


def result_table(summary: dict[str, Any], output: str) -> str:
    lines = _of_groups(summary["groups"]) if "groups" in summary else _of_clusters(summary)
    if note := limits_line(summary) or trimming_line(summary):
        lines += ["", note]
    last = f"{head_count(summary)}, at a cost of {summary['cost']:.7g}. The result is in {output}"
    return "\n".join([*lines, "", last])


def _of_groups(groups: dict[str, Any]) -> list[str]:
    rows = [
        [
            *(for_terminal(level_name(text)[:40]) for text in one["key"]),
            one["rows"],
            len(one["sizes"]),
            one["cost"],
        ]
        for one in groups["largest"]
    ]
    lines = _aligned([*map(for_terminal, groups["columns"]), "rows", "clusters", "cost"], rows)
    more = groups["count"] - len(rows)
    return lines + [f"and {more:,} more in centers.csv"] * (more > 0)


def _of_clusters(summary: dict[str, Any]) -> list[str]:
    lines = []
    if by_key := sweep_headings(summary):
        scores = [[row[key] for key in by_key] for row in summary["sweep"]]
        lines += _aligned(list(by_key.values()), scores)
        lines += ["", f"Recommended k: {summary['recommended_k']}. {summary['recommendation']}", ""]
    headings = ["cluster", "size", "share", "cost"]
    rows = [
        [cluster, size, f"{size / summary['rows']:.1%}", cost]
        for cluster, (size, cost) in enumerate(
            zip(summary["sizes"], summary["cluster_costs"], strict=True)
        )
    ]
    if "previous" in summary:
        headings += ["was", "moved", "grew"]
        for row, change in zip(rows, summary["previous"]["clusters"], strict=True):
            row += [change["previous_cluster"], change["moved"], change["size_change"]]
    if "update" in summary:
        headings += ["moved", "weight so far", "relocated"]
        for row, change in zip(rows, summary["update"]["clusters"], strict=True):
            row += [change["moved"], change["weight"], "yes" if change["relocated"] else "no"]
    lines += _aligned(headings, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        lines.append(f"and {len(rows) - _MOST_ROWS:,} more in centers.csv")
    return lines


def _aligned(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [list(headings), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in cells]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
