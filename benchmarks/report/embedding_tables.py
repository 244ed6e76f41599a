"""The tables of codebooks, indexes and near-duplicates."""

import numpy as np

from benchmarks.report.cells import by_case, ratio, seconds, table_if_any
from benchmarks.results import Results

_CONTENDERS = {
    "product": {
        "ours": "`ProductQuantizer`",
        "faiss": "faiss, all rows",
        "faiss, sampled": "faiss, its default sample",
        "one codebook": "ours, with one codebook",
    },
    "residual": {
        "ours": "`ResidualKMeans`",
        "faiss": "faiss, plain k-means",
        "faiss, progressive": "faiss, its default progressive training",
    },
    "tree": {"ours": "`HierarchicalKMeans`", "faiss": "a tree of faiss fits", "flat": "`KMeans`"},
}
# Places in a curve: those of 2, 8 and 32 probes.
_SHOWN = (1, 5, 9)


def codebooks(results: Results, part: str) -> str:
    rows = [
        [
            *(case, name, seconds(of(who))),
            "" if of(who, "passes") is None else f"{of(who, 'passes'):.0f}",
            f"{of(who, 'error'):.3f}",
            ratio(of(who, "error"), of("ours", "error"), 4),
        ]
        for case, of in by_case(results, part)
        for who, name in _CONTENDERS[part].items()
        if of(who)
    ]
    return table_if_any(["rows", "", "time", "passes", "error", "÷ ours"], rows)


def recalls(results: Results) -> str:
    """Ours is read off its curve, at as many vectors as faiss's index scans."""
    rows = []
    for case, _ in by_case(results, "index"):
        found = [results.find(part="index", task=f"{case}: {who}") for who in ("ours", "faiss")]
        for place in _SHOWN if all(found) else ():
            (ours, *_), (theirs, *_) = found
            scanned, cells = theirs["flat"][place][0], []
            for kind in ("flat", "coded", "sampled"):
                amounts, own = np.array(ours[kind]).T
                cells.append(np.interp(np.log(scanned), np.log(amounts), own))
                cells += [theirs[kind][place][1]] if kind in theirs else []
            rows.append([case, f"{scanned:,.0f}", *(f"{one:.3f}" for one in cells)])
    headings = ["rows", "vectors scanned", "flat: ours", "faiss's", "with codes: ours", "faiss's"]
    return table_if_any([*headings, "ours, given a `sample`"], rows)


def pairs_found(results: Results) -> str:
    rows = [
        [
            *(case, f"{of(nearest, 'reach'):.2f}", nearest, f"{of(nearest, 'pairs'):,.0f}"),
            f"{1 - of(nearest, 'missed') / of(nearest, 'pairs'):.2%}",
            *(f"{of(nearest, name):.0f}" for name in ("planted_missed", "false")),
            seconds(of(nearest)),
        ]
        for case, of in by_case(results, "duplicates")
        for nearest in "123"
        if of(nearest)
    ]
    headings = [
        "rows",
        "`maxDistance`",
        "`numNearest`",
        "near pairs",
        "found",
        "planted ones missed",
    ]
    return table_if_any([*headings, "rows falsely joined", "time"], rows)


def duplicates_growth(results: Results) -> str:
    rows = [
        [
            case,
            *(f"{of('ours', one):,.0f}" for one in ("k", "found")),
            seconds(of("ours", "fit")),
            seconds(of("ours")),
        ]
        for case, of in by_case(results, "duplicates-growth")
    ]
    return table_if_any(["rows", "k", "rows in groups", "the fit", "`duplicates`"], rows)
