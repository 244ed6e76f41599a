"""Time and cost, side by side with the peers."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from benchmarks import inputs, lineup
from benchmarks.cases import Case
from benchmarks.contenders import mllib, ours, single_machine
from benchmarks.cost import cost
from benchmarks.lineup import MLLIB, OURS, OURS_AS_JOBS, Lineup
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import transform_seconds


def speed(run: Run) -> None:
    pending = {name: keys for name in run.selection.cases if (keys := _pending(run, name))}
    if pending:
        ours.warm_up(run)
    for name, keys in pending.items():
        with skipped_without_data(name):
            field = lineup.SPEED[name]
            case = inputs.prepare(field.source or name, field.k, run.folder, run.quick)
            _compare(run, replace(case, name=name), keys)


def _pending(run: Run, name: str) -> list[Record]:
    """The contenders take turns, so that a slow spell of the machine falls on all of them."""
    field = lineup.SPEED[name]
    return run.pending(
        {"part": field.part, "case": name, "contender": contender, "seed": seed}
        for seed in run.seeds
        for contender in field.contenders
        if seed == run.seeds[0] or not field.runs_once(contender)
    )


def _compare(run: Run, case: Case, keys: list[Record]) -> None:
    field, rows = lineup.SPEED[case.name], case.read()
    about: Record = {"shape": rows.shape, "k": case.k}
    if case.planted is not None:
        about["planted_cost"] = cost(case, rows, case.planted)
    ours.warm_up_reading(case)
    fits = _fits(field)
    if any(key["contender"] == MLLIB for key in keys):
        mllib.warm_up(case, field.mllib_solver)
    for key in keys:
        contender, cpu_before = key["contender"], time.process_time()
        notes = timed(partial(fits[contender], case), key["seed"])
        if contender in single_machine.PEERS:
            # Shows a peer that was left with one thread.
            notes["busy_cores"] = round((time.process_time() - cpu_before) / notes["seconds"], 1)
        if "centers" in notes:
            notes["cost"] = cost(case, rows, notes.pop("centers"))
        model = notes.pop("model", None)
        is_first = key["seed"] == run.seeds[0]
        if model and contender in (OURS, MLLIB) and is_first and not field.is_large:
            notes["transform"] = transform_seconds(model, case, as_vectors=contender == MLLIB)
        run.results.add(**key, **notes, **about)


def _fits(field: Lineup) -> dict[str, Callable[[Case, int], Record]]:
    efforts = {lineup.ours_at(e): partial(ours.fit, searchEffort=e) for e in field.efforts}
    peers = {name: partial(_unless_refused, fit) for name, fit in single_machine.PEERS.items()}
    sparks = partial(mllib.fit, solver=field.mllib_solver, limit_seconds=field.mllib_limit_seconds)
    return {OURS: ours.fit, OURS_AS_JOBS: ours.fit_as_jobs, MLLIB: sparks, **efforts, **peers}


def _unless_refused(fit: Callable[[Case, int], Record], case: Case, seed: int) -> Record:
    try:
        return fit(case, seed)
    except (ValueError, RuntimeError) as refusal:
        return {"refused": str(refusal)}
