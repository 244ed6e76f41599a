import numpy as np
import pytest

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.history.sampling import KeepingOrSampling, Sampling
from kmpp_spark.core.passes.reservoir import Drawing
from kmpp_spark.core.passes.sample import Keeping
from kmpp_spark.core.randomness import Stream
from tests.data import batch_of, in_memory

ORIGIN = Clustering(Space(1), np.zeros((1, 1)))


def test_samples_are_unbiased_however_uneven_the_partitions(monkeypatch):
    monkeypatch.setattr("kmpp_spark.core.rows.BLOCK_BYTES", 2000)
    rows, weights = np.arange(3000.0)[:, None], np.tile([0, 1, 5.0], 1000)
    data, sums = in_memory(rows, weights, cuts=(10, 20, 2000, 2100)), []
    for seed in range(100):
        drawn = data.run(Sampling(ORIGIN.space, ORIGIN.index, 100, 10, Stream(seed)))
        by_weight = data.run(Drawing(weights.sum(), 100, 8, Stream(seed)))
        assert len(drawn.rows) <= 200
        assert drawn.rows.weights.all()
        sums.append([one.sample.weights @ one.rows.rows[:, 0] for one in (drawn, by_weight)])
    assert np.mean(sums, axis=0) == pytest.approx([weights @ rows[:, 0]] * 2, rel=0.03)


def test_one_far_row_among_many_is_drawn_with_its_own_weight():
    rows = np.random.default_rng(0).standard_normal((50_000, 1))
    rows[123] = 1000
    batch = batch_of(ORIGIN, rows, result_limit=20_000)
    assert len(batch.drawn.rows) < 500
    assert batch.drawn.sample.weights[batch.drawn.rows.rows[:, 0] == 1000].tolist() == [1]
    assert batch.totals.costs == pytest.approx([(rows**2).sum()], rel=0.02)
    assert batch.totals.sizes == [50_000]


def test_many_partitions_stay_within_the_drivers_budget():
    task = Sampling.within(Clustering(Space(100), np.zeros((5, 100))), 2000, 64 << 20, Stream(0))
    assert task.driver_bytes(2000) < 1.5 * (64 << 20)
    assert task.size_in(0) == task.size > 2000


@pytest.mark.parametrize("room", [0, 10_000, 1 << 20])
def test_the_sample_is_the_same_wherever_it_is_drawn(room, monkeypatch):
    monkeypatch.setattr("kmpp_spark.core.rows.BLOCK_BYTES", 2000)
    data = in_memory(np.arange(3000.0)[:, None], cuts=[500])
    task = KeepingOrSampling(Keeping(room), Sampling(ORIGIN.space, ORIGIN.index, 99, 9, Stream(0)))
    copy, drawn = task.conclude(data.run(task))
    np.testing.assert_array_equal(drawn.rows.rows, data.run(task.sampling).rows.rows)
    assert (copy and sum(map(len, copy))) == (3000 if room == 1 << 20 else None)
