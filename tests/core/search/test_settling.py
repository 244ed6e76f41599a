from dataclasses import replace

import numpy as np
import pytest

from kmpp_spark.core.fitting import restart
from kmpp_spark.core.passes.sample import wanted_rows
from kmpp_spark.core.search.settling import settling_rows
from tests.data import cost_of, fit_rows, gapless, in_memory

ROWS = gapless(280_000, 12).astype(np.float32)


@pytest.fixture
def drawn(monkeypatch):
    sizes, draw = [], restart.draw_sample
    monkeypatch.setattr(restart, "draw_sample", lambda *a: sizes.append(a[2]) or draw(*a))
    return sizes


@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_steps_on_the_larger_sample_leave_less_to_the_passes(measure, drawn):
    options = {"k": 200, "distance_measure": measure, "max_iter": 1, "seed": 1}
    settled, searched = (fit_rows(ROWS, sample_size=size, **options) for size in (None, 32_768))
    assert drawn == [70_000, 32_768]
    assert settled.cost_history[0] < 0.998 * searched.cost_history[0]


def test_the_larger_sample_keeps_to_its_room():
    shape = replace(in_memory(ROWS[:10]).shape, rows=10**9)
    assert settling_rows(shape, 1000, 1) == 8000
    assert settling_rows(replace(shape, result_limit=720_000), 1000, 1) == 5000
    assert settling_rows(replace(shape, result_limit=720_000), 1000, 1 / 2) == 2500
    assert settling_rows(replace(shape, result_limit=720_000), 1000, 1 / 3) == 1000


def test_a_low_effort_takes_a_smaller_sample_and_one_step():
    assert wanted_rows(1000, None, 1 / 8) == wanted_rows(1000, None, 1) // 2
    quick = fit_rows(ROWS, k=200, search_effort=0.1, sample_size=4000, seed=1)
    assert (quick.iterations, quick.converged) == (1, True)
    assert quick.cost == pytest.approx(cost_of(ROWS, quick.clustering.centers))
