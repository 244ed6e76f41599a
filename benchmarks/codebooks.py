"""Quantizers, a tree of clusters and indexes, beside faiss. Errors are measured untimed."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import faiss
import numpy as np

from benchmarks import cases, inputs
from benchmarks.cases import Case
from benchmarks.contenders import faiss_codes, ours
from benchmarks.cost import cost
from benchmarks.results import Record
from benchmarks.run import Run, seconds_since, skipped_without_data
from benchmarks.session import frame
from kmpp_spark import HierarchicalKMeans, KMeans, ProductQuantizer, ResidualKMeans

# Each set with its number of slices, and of an index's lists.
_SETS = {"glove100k": (10, 512), "words": (48, 1024)}
_LEVELS, _BRANCHES = 3, 64
_SAMPLE_ROWS = 50_000
_QUERIES, _NEIGHBOURS, _PROBES = 5000, 10, (1, 2, 3, 4, 6, 8, 10, 12, 24, 32, 40, 48)


def product_quantizers(run: Run) -> None:
    for case, rows in _sets(run):
        slices = _SETS[case.name][0]
        theirs = partial(_of_faiss, rows, partial(faiss_codes.product, rows, slices))
        tasks = {
            "ours": partial(_of_ours, case, rows, ProductQuantizer(slices)),
            "faiss": theirs,
            "faiss, sampled": partial(theirs, all_rows=False),
            "one codebook": partial(_of_ours, case, rows, ProductQuantizer(1)),
        }
        _take_turns(run, "product", case, tasks)


def residual_quantizers(run: Run) -> None:
    for case, rows in _sets(run):
        theirs = partial(_of_faiss, rows, partial(faiss_codes.greedy_residual, rows, _LEVELS))
        tasks = {
            "ours": partial(_of_ours, case, rows, ResidualKMeans([256] * _LEVELS)),
            "faiss": partial(theirs, is_progressive=False),
            "faiss, progressive": partial(theirs, is_progressive=True),
        }
        _take_turns(run, "residual", case, tasks, once=True)


def trees(run: Run) -> None:
    ks = [8 if run.quick else _BRANCHES] * 2
    for case, rows in _sets(run):
        tasks = {
            "ours": partial(_of_ours, case, rows, HierarchicalKMeans(ks)),
            "flat": partial(_flat, case, rows, ks[0] * ks[1]),
            "faiss": partial(_tree_of_faiss, rows, ks),
        }
        _take_turns(run, "tree", case, tasks)


def indexes(run: Run) -> None:
    """The queries are rows that neither the training nor the index has."""
    for whole, rows in _sets(run):
        slices, lists = _SETS[whole.name]
        is_query = np.arange(len(rows)) % (len(rows) * 10**run.quick // _QUERIES) == 0
        base, queries = rows[~is_query], rows[is_query]
        parts = map(cases.dense_table, np.array_split(base, cases.FILES))
        path = cases.write_once(whole.path.with_name(f"{whole.path.name}-base"), parts)
        case = Case(whole.name, lists // 4**run.quick, path)
        curves = partial(_curves, base, queries, faiss.knn(queries, base, _NEIGHBOURS)[1])
        tasks = {
            "ours": partial(curves, partial(_our_indexes, case, base, slices)),
            "faiss": partial(curves, partial(faiss_codes.indexes, base, case.k, slices)),
        }
        _take_turns(run, "index", case, tasks, once=True)


def _sets(run: Run) -> Iterator[tuple[Case, Any]]:
    # A quick run makes no large download.
    for name in list(_SETS)[: 1 if run.quick else None]:
        with skipped_without_data(name):
            case = inputs.prepare(name, 2, run.folder, run.quick)
            yield case, np.ascontiguousarray(case.read(), np.float32)


def _take_turns(run: Run, part: str, case: Case, tasks: dict[str, Any], once: bool = False) -> None:
    def warm_up() -> None:
        ours.warm_up(run)
        # Its shuffle too.
        ProductQuantizer(2, k=4, maxIter=1).fit(frame(case).limit(20_000))

    run.take_turns(part, {f"{case.name}: {who}": one for who, one in tasks.items()}, warm_up, once)


def _of_ours(case: Case, rows: Any, estimator: Any, seed: int) -> Record:
    started = time.perf_counter()
    model = estimator.setSeed(seed).fit(frame(case))
    notes, local = {"seconds": seconds_since(started), "passes": model._passes}, model.toLocal()
    return notes | {"error": _error(rows, lambda some: local.decode(local.predict(some)))}


def _of_faiss(rows: Any, train: Any, seed: int, **options: Any) -> Record:
    started = time.perf_counter()
    quantizer = train(seed, **options)
    notes = {"seconds": seconds_since(started)}
    return notes | {
        "error": _error(rows, lambda some: quantizer.decode(quantizer.compute_codes(some)))
    }


def _flat(case: Case, rows: Any, k: int, seed: int) -> Record:
    started = time.perf_counter()
    model = KMeans(k=k, seed=seed).fit(frame(case))
    notes = {"seconds": seconds_since(started), "passes": model.summary.numPasses}
    return notes | {"error": cost(case, rows, model.clusterCenters()) / len(rows)}


def _tree_of_faiss(rows: Any, ks: list[int], seed: int) -> Record:
    started = time.perf_counter()
    points = faiss_codes.tree_points(rows, ks, seed)
    return {"seconds": seconds_since(started), "error": _error(rows - points, np.zeros_like)}


def _error(rows: Any, points_of: Any) -> float:
    """The mean squared distance from a row to the point of its codes."""
    parts = np.array_split(rows, 1 + len(rows) // 20_000)
    return float(
        sum(((some.astype(float) - points_of(some)) ** 2).sum() for some in parts) / len(rows)
    )


def _our_indexes(case: Case, rows: Any, slices: int, seed: int) -> tuple[Any, ...]:
    model = KMeans(k=case.k, seed=seed, residualCol="residual").fit(frame(case))
    quantizer = ProductQuantizer(slices, featuresCol="residual", seed=seed)
    codes = quantizer.fit(model.transform(frame(case)))
    sample = np.random.default_rng(seed).permutation(rows)[:_SAMPLE_ROWS]
    return model.toFaiss(), model.toFaiss(codes), model.toFaiss(codes, sample)


def _curves(base: Any, queries: Any, truth: Any, train: Any, seed: int) -> Record:
    """For each kind of index, the vectors that a query scans and its recall, by its probes."""
    started = time.perf_counter()
    trained = dict(zip(("flat", "coded", "sampled"), train(seed), strict=False))
    notes: Record = {"seconds": seconds_since(started)}
    for kind, index in trained.items():
        index.add(base)
        sizes, notes[kind] = np.array([index.invlists.list_size(n) for n in range(index.nlist)]), []
        for index.nprobe in _PROBES:
            found = index.search(queries, _NEIGHBOURS)[1]
            scanned = sizes[index.quantizer.search(queries, index.nprobe)[1]].sum() / len(queries)
            recall = (found[:, :, None] == truth[:, None, :]).sum() / truth.size
            notes[kind].append([float(scanned), float(recall)])
    return notes
