"""What trimming and stability find, and the time that they add."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases, inputs, outliers
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import frame
from kmpp_spark import KMeans, LocalKMeans

_TRIM, _RESAMPLES, _SEEDS = 0.02, 5, 20
# Each set with the values of k to sweep, and its true k.
_SWEEPS = {
    "s1": (range(2, 21), 15),
    "unbalance": (range(2, 13), 8),
    "Gaussian": (range(2, 13), None),
    "card holders": (range(2, 13), None),
    "windows": (range(2, 13), None),
}


def trimming(run: Run) -> None:
    for k in (8, 12):
        with skipped_without_data("card holders"):
            task = {f"card holders, k = {k}: cost": partial(_against_textbook, _card_holders(), k)}
            run.take_turns("trimming", task, lambda: None, once=True)
    for name in ("s1", "a3"):
        with skipped_without_data(name):
            task = {f"{name}: noise": partial(_under_noise, *cases.public_rows(name))}
            run.take_turns("trimming", task, lambda: None, once=True)
    with skipped_without_data("windows"):
        case = inputs.prepare("windows", 200, run.folder, run.quick)
        rows = case.read()
        tasks = {
            f"windows{way}: {who}": partial(_timed_fit, case, rows, as_jobs, trim)
            for way, as_jobs in (("", False), (", passes as jobs", True))
            for who, trim in (("plain", 0), ("trimmed", _TRIM))
        }
        run.take_turns("trimming", tasks, lambda: (ours.warm_up(run), ours.load(case)))


def stability(run: Run) -> None:
    ours.warm_up(run)
    for name, (ks, true_k) in _SWEEPS.items():
        with skipped_without_data(name):
            sweep = partial(_sweep, _swept_case(name, run), ks, true_k)
            tasks = {
                f"{name}: plain": partial(sweep, None),
                f"{name}: resampled": partial(sweep, _RESAMPLES),
            }
            run.take_turns("stability", tasks, partial(sweep, None, 0))


def _card_holders() -> Any:
    return outliers.card_holders(cases.public_file("raw/CC GENERAL.csv"))


def _against_textbook(rows: Any, k: int, _: int) -> Record:
    fits = (LocalKMeans(k=k, trim=_TRIM, seed=seed).fit(rows) for seed in range(_SEEDS))
    costs = [outliers.trimmed_cost(rows, model.centers, _TRIM) for model in fits]
    textbook = outliers.textbook_cost(rows, k, _TRIM, _SEEDS)
    return {"median": float(np.median(costs)), "worst": max(costs), "textbook": textbook}


def _under_noise(rows: Any, labels: Any, _: int) -> Record:
    truth = outliers.true_centers(rows, labels)

    def found(trim: float, seed: int) -> bool:
        noisy = outliers.with_noise(rows, _TRIM, 10, seed)
        model = LocalKMeans(k=len(truth), trim=trim, seed=seed).fit(noisy)
        return outliers.finds_all(truth, model.centers)

    trims = {"plain": 0, "trimmed": _TRIM}
    return {who: sum(map(partial(found, trim), range(_SEEDS))) for who, trim in trims.items()}


def _timed_fit(case: Case, rows: Any, as_jobs: bool, trim: float, seed: int) -> Record:
    """The trimmed cost is computed again, outside the timing."""
    found = timed(partial(ours.fit_as_jobs if as_jobs else ours.fit, case, trim=trim), seed)
    cost = outliers.trimmed_cost(rows, found["centers"], _TRIM)
    return {name: found[name] for name in ("seconds", "passes", "phases")} | {"cost": cost}


def _swept_case(name: str, run: Run) -> Case:
    if name not in ("Gaussian", "card holders"):
        return inputs.prepare(name, 2, run.folder, run.quick)
    random = np.random.default_rng(2026)
    rows = random.standard_normal((10_000, 10)) if name == "Gaussian" else _card_holders()
    return Case(name, 2, cases.write_once(run.folder / name, iter([cases.dense_table(rows)])))


def _sweep(case: Case, ks: range, true_k: int | None, resamples: int | None, seed: int) -> Record:
    swept = KMeans(seed=seed).sweep(frame(case), ks, resamples)
    notes = {"passes": swept.model.summary.numPasses, "last_k": ks[-1]}
    if resamples is None:
        return notes
    scores = {row["k"]: row["stability"] for row in swept.scores}
    return notes | {
        "stable_k": swept.stableK,
        "at_true_k": scores.get(true_k),
        "highest": max(scores.values()),
    }
