"""Our curve of cost against time, beside the peers."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.lineup import ALL_PEERS
from benchmarks.report.standings import Standing
from kmpp_spark.report.charts import COLOURS

_STYLES = {
    peer: {"color": colour, "marker": marker}
    for peer, colour, marker in zip(ALL_PEERS, COLOURS, "s^DdPXv", strict=True)
}


def plot(cases: list[Standing], path: Path) -> None:
    cases = [case for case in cases if case.curve and case.ours]
    if not cases:
        return
    figure = Figure((max(8.0, 3.6 * len(cases)), 4.2), layout="constrained")
    legend = {}
    for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        _panel(axes, case)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.axes[0].set_ylabel("cost above our default's, %")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def _panel(axes: Axes, case: Standing) -> None:
    def excess(cost: float) -> float:
        return 100 * (cost / case.reference_cost - 1)

    curve = {effort: (score.seconds, excess(score.cost)) for effort, score in case.curve.items()}
    axes.plot(*zip(*curve.values(), strict=True), "o-", color="black", label="ours, by effort")
    for effort, point in curve.items():
        axes.annotate(f"{effort:g}", point, (0, -13), textcoords="offset points", ha="center")
    for name, score in case.peers.items():
        # A cancelled or refused run has no cost.
        if score.cost is not None:
            axes.scatter(score.seconds, excess(score.cost), label=name, **_STYLES[name])
    axes.set(title=f"{case.name}, k = {case.about['k']:,}", xscale="log", xlabel="seconds")
    axes.margins(0.12)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.spines[["top", "right"]].set_visible(False)
