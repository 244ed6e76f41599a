"""The tables of trimming and of stability."""

from benchmarks.report.cells import by_case, ratio, seconds, table_if_any
from benchmarks.results import Results


def against_textbook(results: Results) -> str:
    rows = [
        [case, f"{best:,.0f}", *(ratio(of("cost", one), best, 4) for one in ("median", "worst"))]
        for case, of in by_case(results, "trimming")
        if (best := of("cost", "textbook"))
    ]
    return table_if_any(["rows", "the textbook's cost", "ours ÷ that", "at our worst seed"], rows)


def under_noise(results: Results) -> str:
    rows = [
        [case, *(f"{of('noise', who):.0f} of 20" for who in ("plain", "trimmed"))]
        for case, of in by_case(results, "trimming")
        if of("noise")
    ]
    return table_if_any(["rows", "a plain fit finds all", "a trimmed one"], rows)


def trimming_times(results: Results) -> str:
    rows = [
        [
            *(case, seconds(of("plain")), seconds(of("trimmed"))),
            ratio(of("trimmed"), of("plain")),
            f"{of('plain', 'passes'):.0f} and {of('trimmed', 'passes'):.0f}",
            ratio(of("trimmed", "cost"), of("plain", "cost"), 4),
        ]
        for case, of in by_case(results, "trimming")
        if of("plain") and of("trimmed")
    ]
    headings = ["rows", "plain", "trimmed", "ratio", "passes", "trimmed cost ÷ the plain fit's"]
    return table_if_any(headings, rows)


def stability(results: Results) -> str:
    rows = []
    for case, of in by_case(results, "stability"):
        if not (
            of("plain") and (found := results.find(part="stability", task=f"{case}: resampled"))
        ):
            continue
        rows.append(
            [
                f"{case}, k = 2 to {found[0]['last_k']}",
                ", ".join(f"{one['at_true_k']:.2f}" for one in found if one["at_true_k"]),
                ", ".join(f"{one['highest']:.2f}" for one in found),
                ", ".join(str(one["stable_k"] or "none") for one in found),
                seconds(of("plain")),
                ratio(of("resampled"), of("plain")),
                f"{of('plain', 'passes'):.0f} and {of('resampled', 'passes'):.0f}",
            ]
        )
    headings = ["rows", "stability at the true k", "the highest", "the largest stable k"]
    return table_if_any([*headings, "plain sweep", "with resamples ÷ that", "passes"], rows)
