"""The tables of the compiled kernel, beside the last release without one."""

from benchmarks.report.cells import by_case, ratio, seconds, table_if_any
from benchmarks.results import Results


def steps(results: Results) -> str:
    rows = []
    for case, median in by_case(results, "kernel"):
        ours, release = median("ours", "step"), median("release", "step")
        labels, knn, sgemm = (
            median("ours", "labels"),
            *(median("peers", f) for f in ("knn", "sgemm")),
        )
        whole = ["" if ns is None else f"{ns:,.0f}" for ns in (ours, release, labels, knn)]
        rows.append([case, *whole[:2], ratio(release, ours, 1), *whole[2:], ratio(sgemm, ours)])
    headings = ["d, k", "a step", "the release's", "its ÷ ours", "labels alone", "faiss's `knn`"]
    return table_if_any([*headings, "our step's rate ÷ `sgemm`'s"], rows)


def fits(results: Results) -> str:
    rows = []
    for case, median in by_case(results, "release"):
        ours, release, faiss = (median(name, "seconds") for name in ("ours", "release", "faiss"))
        cost = ratio(median("ours", "cost"), median("release", "cost"), 4)
        peer = f"{seconds(faiss)} ({ratio(faiss, ours)}×)" if faiss else ""
        rows.append([case, seconds(ours), seconds(release), ratio(release, ours), cost, peer])
    headings = ["case", "ours", "the release", "its ÷ ours", "our cost ÷ its", "faiss, all rows"]
    return table_if_any(headings, rows)
