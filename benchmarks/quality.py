"""How good the clusters are: costs beside the most thorough peers, and true clusters found."""

from functools import partial

from benchmarks import cases, inputs, lineup
from benchmarks.contenders import mllib, ours, single_machine
from benchmarks.cost import cost
from benchmarks.lineup import MLLIB, OURS
from benchmarks.outliers import finds_all, true_centers
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.rows import Block
from kmpp_spark.core.settings import Settings

_FITS = {OURS: ours.fit, MLLIB: partial(mllib.fit, solver="row"), **single_machine.PEERS}
_RECOVERY_SEEDS = 20


def quality(run: Run) -> None:
    for name in run.selection.cases:
        keys = run.pending(
            {"part": "quality", "case": name, "contender": contender, "seed": seed}
            for contender in (OURS, *lineup.QUALITY_PEERS)
            for seed in run.seeds
        )
        if keys:
            with skipped_without_data(name):
                _costs(run, name, keys)


def _costs(run: Run, name: str, keys: list[Record]) -> None:
    case = inputs.prepare(name, lineup.QUALITY[name], run.folder, run.quick)
    rows = case.read()
    for key in keys:
        centers = _FITS[key["contender"]](case, key["seed"])["centers"]
        run.results.add(**key, k=case.k, cost=cost(case, rows, centers))


def recovery(run: Run) -> None:
    keys = ({"part": "recovery", "case": name, "contender": OURS} for name in run.selection.cases)
    for key in run.pending(keys):
        with skipped_without_data(key["case"]):
            run.results.add(**key, found=_recoveries(key["case"]), seeds=_RECOVERY_SEEDS)


def _recoveries(name: str) -> int:
    """How often every true cluster is found. Sets this small are fitted on the driver anyway."""
    rows, labels = cases.public_rows(name)
    truth = true_centers(rows, labels)
    data, found = InMemory([Block(rows)]), 0
    for seed in range(_RECOVERY_SEEDS):
        found += finds_all(truth, fit(data, Settings(k=len(truth), seed=seed)).clustering.centers)
    return found
