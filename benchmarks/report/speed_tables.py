"""The tables of the timed cases."""

from benchmarks.lineup import ALL_PEERS, MLLIB, OURS, OURS_AS_JOBS
from benchmarks.report.cells import ratio, seconds, table_if_any
from benchmarks.report.standings import Score, Standing

_PHASES = ("load", "seed", "search", "refine")


def against_mllib(cases: list[Standing]) -> str:
    rows = []
    for case in cases:
        ours, mllib = case.ours, case.scores.get(MLLIB)
        count, width = case.about["shape"]
        row = [
            case.name,
            f"{count:,} × {width:,}, k = {case.about['k']:,}",
            _time(ours) if ours else "",
            _mllib_time(mllib) if mllib else "",
        ]
        if ours and mllib:
            gain = "over " * mllib.over_limit + ratio(mllib.seconds, ours.seconds, 1)
            rows.append([*row, f"**{gain}**", ratio(mllib.cost, ours.cost, 4)])
        else:
            rows.append([*row, "", ""])
    headings = ["case", "shape", OURS, MLLIB, "MLlib's time ÷ ours", "its cost ÷ ours"]
    return table_if_any(headings, rows)


def all_peers(cases: list[Standing]) -> str:
    """A row for each contender, as there are more of those than cases."""

    def cell(case: Standing, contender: str) -> str:
        if not (score := case.scores.get(contender)):
            return ""
        if score.refused:
            return "refuses"
        return ", ".join(filter(None, [_time(score), ratio(score.cost, case.reference_cost, 4)]))

    names = (OURS, OURS_AS_JOBS, *ALL_PEERS)
    rows = [[name, *(cell(case, name) for case in cases)] for name in names]
    return table_if_any(["", *(case.name for case in cases)], [r for r in rows if any(r[1:])])


def efforts(cases: list[Standing]) -> str:
    rows = [
        [
            case.name,
            f"{effort:g}",
            _time(score),
            ratio(score.after_loading, case.ours and case.ours.after_loading),
            ratio(score.cost, case.reference_cost, 4),
            score.passes,
            "; ".join(name for name, peer in case.peers.items() if peer.beats(score)) or "none",
        ]
        for case in cases
        for effort, score in case.curve.items()
    ]
    figures = ["time", "÷ the default's, loading aside", "cost ÷ the default's", "passes"]
    return table_if_any(["case", "`searchEffort`", *figures, "peers faster and cheaper"], rows)


def phases(cases: list[Standing]) -> str:
    def transform(score: Score | None) -> str:
        return seconds(score.figure("transform")) if score else ""

    rows = [
        [
            case.name,
            *(seconds(case.ours.phase(name)) for name in _PHASES),
            case.ours.passes,
            *map(transform, (case.ours, case.scores.get(MLLIB))),
        ]
        for case in cases
        if case.ours
    ]
    return table_if_any(["case", *_PHASES, "passes", "`transform`", "MLlib's"], rows)


def _time(score: Score) -> str:
    return f"over {score.seconds:g} s" if score.over_limit else seconds(score.seconds)


def _mllib_time(score: Score) -> str:
    return f"{_time(score)} ({score.runs[0]['solver']}{', one run' * (len(score.runs) == 1)})"
