import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.refinement.border import BorderSteps
from kmpp_spark.core.refinement.lloyd import Position, Steps, lloyd
from tests.data import cost_of, fit_rows, gapless, in_memory, seeds_of


def refined(data, start, kind=BorderSteps, max_steps=100, tol=1e-5, share=1, **more):
    steps = kind(data.shape, Stream(0), share) if kind else Steps(data.shape)
    return execute(lloyd(steps, start, max_steps, tol, **more), data)


@pytest.mark.parametrize("width", [3, 40])
def test_it_gets_further_than_plain_steps_in_half_the_passes(width):
    rows = gapless(60_000, width, axes=min(width, 8))
    data, start = in_memory(rows, cuts=(20_000,)), Position(rows[:30])
    plain = refined(data, start, None, max_steps=16)
    assert refined(data, start, max_steps=8, share=0.3).tally.cost < plain.tally.cost


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    steps=st.integers(1, 8),
    share=st.sampled_from([0.0005, 0.005, 1]),
    scale=st.sampled_from([1e-100, 1, 1e100]),
    measure=st.sampled_from(["euclidean", "cosine"]),
)
def test_the_cost_never_rises_and_ends_exact(seed, steps, share, scale, measure):
    random = np.random.default_rng(seed)
    rows, weights = random.standard_t(2, (1500, 3)) * scale, random.integers(0, 4, 1500)
    data = in_memory(rows, weights, (400,), measure)
    rows = data.shape.space.embed(rows)
    found = refined(data, Position(rows[:9]), max_steps=steps, share=share)
    assert all(np.diff(found.costs) <= 1e-12 * found.costs[0])
    assert found.costs[-1] == pytest.approx(cost_of(rows, found.centers, weights), rel=1e-9, abs=0)


def test_an_estimate_that_raises_the_cost_gives_way_to_the_plain_step():
    class Misled(BorderSteps):
        def ahead(self, centers, tally, least_saving):
            return centers + 5

    rows = gapless(2000, 3)
    misled, plain = (refined(in_memory(rows), Position(rows[:9]), kind) for kind in (Misled, None))
    assert misled.costs == plain.costs


def test_going_on_from_any_step_gives_the_same_centers():
    rows, positions = gapless(3000, 200, axes=8), []
    data = in_memory(rows)
    whole = refined(data, Position(rows[:400]), share=0.02, on_step=positions.append)
    assert any(one.fallback is not None for one in positions)
    for position in positions:
        resumed = refined(data, position, share=0.02)
        np.testing.assert_array_equal(resumed.centers, whole.centers)
        assert resumed.costs == whole.costs


def test_what_a_pass_returns_stays_within_the_drivers_limit():
    rows = gapless(100_000, 10)
    data = in_memory(rows, cuts=(500, 30_000), result_limit=1 << 20)
    task = BorderSteps(data.shape, Stream(0)).with_border(rows[:9], 1, cost_of(rows, rows[:9]))
    assert 1 << 17 < len(pack(data.run(task))) < 1 << 19


def test_without_the_search_the_steps_are_the_textbooks():
    rows = gapless(3000, 3)
    seeds = seeds_of(rows, k=9).clustering.centers
    found = fit_rows(rows, k=9, local_search=False, max_iter=5, tol=0)
    plain = refined(in_memory(rows), Position(seeds), None, max_steps=5, tol=0)
    assert found.cost_history == pytest.approx(plain.costs, rel=1e-12)
