"""Rows for tests, and the naive answers that results are held against."""

import os
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.history.batch import Batch, Totalling
from kmpp_spark.core.history.drift import compare
from kmpp_spark.core.history.sampling import Sampling
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.rows import Block
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.updating.update import update

BASE = np.array([[0.0], [2], [10], [12]])


class Keeper(Observer):
    """Keeps a fit's positions, and has it resume from `start`."""

    def __init__(self, start=None):
        self.start, self.positions = start, []

    def step(self, restart, position, cost):
        self.positions.append(position)

    def resume(self, restart):
        return self.start


def blobs(count, width, k, spread=10.0, seed=0):
    """Rows, and the centers that they were drawn around."""
    random = np.random.default_rng(seed)
    centers = random.normal(0, spread, (k, width))
    return centers[np.arange(count) % k] + random.standard_normal((count, width)), centers


def gapless(count, width, axes=None, seed=0):
    """Rows like real ones: no gaps, and most of the variance on a few of the axes."""
    random = np.random.default_rng(seed)
    axes = axes or width
    turn = np.linalg.qr(random.standard_normal((width, axes)))[0]
    return random.random((count, axes)) @ turn.T + random.normal(0, 0.01, (count, width))


def amounts(count, seed, gaps=0.0):
    """Columns a, b and c, of both signs and with heavy tails."""
    random = np.random.default_rng(seed)
    values = random.lognormal([1, 4, 7], 2, (count, 3)) * random.choice([-1, 1, 1], (count, 3))
    return pd.DataFrame(values, columns=list("abc")).mask(random.random((count, 3)) < gaps)


def signed_log(values):
    return np.sign(values) * np.log1p(np.abs(values))


def by_hand(table, logs, weights, standardize):
    """As one would prepare a table for a fit that knows of none of these."""
    table = table.assign(**{name: signed_log(table[name]) for name in logs})
    table = table.fillna(table.mean())
    table /= table.std(ddof=0) if standardize else 1
    return table.assign(**{name: table[name] * weight**0.5 for name, weight in weights.items()})


def public_file(name):
    path = Path(os.environ.get("KMPP_DATA", "../shared/data")) / name
    if not path.exists():
        pytest.skip(f"No {name}: set KMPP_DATA to the folder of the public data sets.")
    return path


def public_rows(name):
    frame = pq.read_table(public_file(f"{name}.parquet")).to_pandas()
    return np.ascontiguousarray(frame.drop(columns="label", errors="ignore"))


def in_memory(rows, weights=None, cuts=(), measure="euclidean", objective="k-means", **more):
    """`cuts` are the rows at which a new partition begins."""
    rows = rows if sparse.issparse(rows) else np.asarray(rows)
    space = Space(rows.shape[1], measure=measure, objective=objective)
    whole = Block(space.embed(rows), None if weights is None else np.asarray(weights, float))
    edges = [0, *cuts, len(whole)]
    return InMemory([whole.take(slice(*span)) for span in pairwise(edges)], space, **more)


def fit_rows(rows, weights=None, cuts=(), centers=None, previous=None, **options):
    settings = Settings(**options)
    data = in_memory(rows, weights, cuts, settings.distance_measure, settings.objective)
    given = (None if one is None else np.asarray(one, float) for one in (centers, previous))
    return fit(data, settings, Start(*given))


def seeds_of(rows, weights=None, cuts=(), **options):
    return fit_rows(rows, weights, cuts, max_iter=0, local_search=False, **options)


def squared(rows, centers):
    return cdist(rows, centers, "sqeuclidean")


def cost_of(rows, centers, weights=None):
    nearest = squared(rows, centers).min(axis=1)
    return float(nearest.sum() if weights is None else nearest @ weights)


def optimum(rows, k):
    """The least k-means cost, by trying every labelling."""
    labellings = np.array(list(product(range(k), repeat=len(rows))))
    explained = np.zeros(len(labellings))
    for cluster in range(k):
        members = labellings == cluster
        explained += ((members @ rows) ** 2).sum(axis=1) / np.maximum(members.sum(axis=1), 1)
    return float((rows**2).sum() - explained.max())


def same_rows(left, right, **tolerance):
    """Whatever their order."""
    left, right = (np.array(sorted(np.asarray(rows, float).tolist())) for rows in (left, right))
    np.testing.assert_allclose(left, right, **{"rtol": 1e-12, "atol": 1e-12, **tolerance})


def chi_square(counts, chances):
    """The p-value of seen outcomes. Those that are too rare to test alone are pooled."""
    assert set(counts) <= {outcome for outcome, chance in chances.items() if chance > 0}
    draws = sum(counts.values())
    table = np.array([(counts.get(one, 0), draws * chance) for one, chance in chances.items()])
    rare = table[:, 1] < 5
    pooled = np.vstack([table[~rare], table[rare].sum(axis=0)])
    return stats.chisquare(*pooled[pooled[:, 1] > 0].T).pvalue


def frame_of(spark, rows, weights=None, partitions=2, kind="double"):
    records = [(row,) for row in np.asarray(rows, float).tolist()]
    schema = f"features array<{kind}>"
    if weights is not None:
        records = [
            (*one, w and float(w)) if w != 0 else (*one, 0.0)
            for one, w in zip(records, weights, strict=True)
        ]
        schema += ", w double"
    frame = spark.createDataFrame(records, schema)
    return frame if partitions == 2 else frame.repartition(partitions)


def labels_of(model, frame):
    return [row[0] for row in model.transform(frame).select("prediction").collect()]


def batch_of(clustering, rows, weights=None, cuts=(), result_limit=1 << 28):
    """What loading finds in new rows, which are in the input's units."""
    data = in_memory(rows, weights, cuts)
    drawn = data.run(Sampling.within(clustering, len(cuts) + 1, result_limit, Stream(0)))
    return Batch.estimated(clustering, drawn, data.shape.rows)


def compared(fitted, rows, weights=None):
    clustering = fitted.clustering
    totals = in_memory(rows, weights).run(Totalling(clustering))
    batch = Batch.of(clustering, batch_of(clustering, rows, weights).drawn, totals)
    return compare(clustering, fitted.history, batch)


def updated(fitted, rows, weights=None, decay=1.0, **more):
    """With a small `result_limit`, the driver gets only a sample of the rows."""
    clustering, batch = fitted.clustering, batch_of(fitted.clustering, rows, weights, **more)
    data = in_memory(rows, weights, more.get("cuts", ()), clustering.space.measure)
    return update(data, batch, clustering, fitted.history, decay, Stream(0))
