"""How often a check for drift is wrong, and whether anomaly scores mean what they say.

Thousands of checks would take an hour as Spark jobs, so the same passes run in this process.
"""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from benchmarks import cases, made_sets
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data
from kmpp_spark.core.fitting.fit import Fit, fit
from kmpp_spark.core.history.batch import Batch, Totalling
from kmpp_spark.core.history.drift import compare
from kmpp_spark.core.history.sampling import Sampling
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.passes.protocol import Together
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Block
from kmpp_spark.core.settings import Settings
from kmpp_spark.report.drift import Drift
from kmpp_spark.spark.columns import Source

_SETS = {"flights": 12, "glove100k": 100, "intrusion": 25, "letter": 26, "spam": 10, "windows": 50}
# Batches of each size, for each model.
_USUAL_BATCHES = {100: 40, 1000: 40, 10_000: 10, 100_000: 3}
_FAULTY_BATCHES, _ROWS = 40, 1000
_FEW_ROWS_A_CLUSTER = 75
_OTHER_UNITS = (60, 1 / 60, 2.54)
# A column that is nearly always 0 is nearly the same in any unit.
_LEAST_NONZERO = 0.1


def checks(run: Run) -> None:
    for name, k in _SETS.items():
        with skipped_without_data(name):
            made = {"flights": lambda: made_sets.flights()[0], "windows": made_sets.windows}
            rows = made[name]() if name in made else cases.public_rows(name)[0]
            run.take_turns("drift", {name: partial(_of_set, rows.astype(float), k)}, lambda: None)


def _of_set(rows: Any, k: int, seed: int) -> Record:
    random = np.random.default_rng(seed)
    seen, fresh = np.array_split(random.permutation(rows), 2)
    scales = np.where(seen.std(axis=0) > 0, seen.std(axis=0), 1)
    model, few = (_fit(part / scales, k, seed) for part in (seen, seen[: _FEW_ROWS_A_CLUSTER * k]))
    counts: Counter[str] = Counter()

    def count(what: str, outcome: object) -> None:
        counts.update({what: bool(outcome), f"{what} checks": 1})

    def draw(size: int, among: Any = fresh) -> Any:
        return among[random.choice(len(among), min(size, len(among)), replace=False)]

    for size, batches in _USUAL_BATCHES.items():
        for one in [model, few] * (batches if size <= len(fresh) else 0):
            count("false", _check(one, draw(size) / scales).drifted)
    varied, pairs = np.flatnonzero(np.mean(seen != 0, axis=0) >= _LEAST_NONZERO), _unlike(seen)
    for turn in range(_FAULTY_BATCHES):
        batch, column = draw(_ROWS), random.choice(varied)
        batch[:, column] *= _OTHER_UNITS[turn % len(_OTHER_UNITS)]
        reasons = _check(model, batch / scales).reasons
        count("units", reasons and reasons[0].startswith(f"'x_{column}'"))
        if len(pairs):
            batch, pair = draw(_ROWS), random.choice(pairs)
            batch[:, pair] = batch[:, pair[::-1]]
            count("swap", _check(model, batch / scales).drifted)
        batch = draw(_ROWS) / scales
        batch[: _ROWS // 10] = _new_cluster(model, draw(_ROWS) / scales, random)
        count("new", _check(model, batch).drifted)

    labels = [model.clustering.labels(part / scales) for part in (seen, fresh)]
    large = np.flatnonzero(np.bincount(labels[1]) >= _ROWS // 10)
    for held_out in random.permutation(large)[:4]:
        without = _fit(seen[labels[0] != held_out] / scales, k - 1, seed)
        own, others = fresh[labels[1] == held_out], fresh[labels[1] != held_out]
        for _ in range(_FAULTY_BATCHES // 4):
            batch = np.vstack([draw(_ROWS // 10, own), draw(_ROWS - _ROWS // 10, others)])
            count("held out", _check(without, batch / scales).drifted)
    tails = {"tail": _tail(model, fresh / scales), "tail of few": _tail(few, fresh / scales)}
    return {**counts, **tails, "k": k}


def _fit(rows: Any, k: int, seed: int) -> Fit:
    return fit(InMemory([Block(rows)]), Settings(k=k, seed=seed))


def _check(model: Fit, rows: Any) -> Drift:
    clustering = model.clustering
    passes = Together([Sampling.within(clustering, 1, 1 << 28, Stream(0)), Totalling(clustering)])
    batch = Batch.of(clustering, *InMemory([Block(rows)]).run(passes))
    found = compare(clustering, model.history, batch)
    return Drift(found, model.clustering.space, Source(vector="x"))


def _unlike(rows: Any) -> Any:
    """The pairs of columns whose distributions lie at least 0.2 apart, as by Kolmogorov."""
    from scipy.stats import ks_2samp

    some, pairs = rows[:2000], np.transpose(np.triu_indices(rows.shape[1], 1))
    gaps = [ks_2samp(*some.T[pair], method="asymp").statistic for pair in pairs]
    return pairs[np.array(gaps) >= 0.2]


def _new_cluster(model: Fit, rows: Any, random: np.random.Generator) -> Any:
    """Spread as usual rows are, about a place farther from any center than 95% of them."""
    clustering = model.clustering
    labels, distances = clustering.assign(rows)
    reach = np.quantile(distances, 0.95)
    while True:
        direction = random.standard_normal(rows.shape[1])
        place = random.choice(rows) + 2 * reach * direction / np.linalg.norm(direction)
        if clustering.assign(place[None])[1][0] >= reach:
            return place + (rows - clustering.centers[labels])[: _ROWS // 10]


def _tail(model: Fit, rows: Any) -> float:
    squared = model.clustering.assign(rows)[1] ** 2
    return float(np.mean(model.history.distances.share_nearer(squared) > 0.99))
