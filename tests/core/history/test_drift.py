import numpy as np
import pytest
from scipy import sparse

from tests.data import blobs, compared, fit_rows, updated


def table(count, seed):
    """Two groups, a heavy tail, a column that is mostly 0, a constant, and a large offset."""
    random = np.random.default_rng(seed)
    columns = [
        random.normal(6 * random.integers(0, 2, count)),
        random.lognormal(0, 1, count),
        random.exponential(1, count) * (random.random(count) < 0.1),
        np.full(count, 0.1),
        1.7e9 + random.random(count),
    ]
    return np.column_stack(columns)


@pytest.fixture(scope="module")
def fitted():
    return fit_rows(table(20_000, 0), k=6, search_effort=0.1)


def changed(found):
    return [number for number, shift in enumerate(found.numbers) if shift.has_drifted]


@pytest.mark.parametrize("weighted", [False, True])
def test_chance_is_no_drift(fitted, weighted):
    alarms = 0
    for seed, count in enumerate([1, 10, 100, 1000] * 25, 1):
        weights = np.random.default_rng(seed).pareto(1.5, count) if weighted else None
        alarms += compared(fitted, table(count, seed), weights).has_drifted
    assert alarms <= 2


def test_a_slight_change_is_no_drift_however_sure(fitted):
    rows = table(100_000, 1)
    rows[:, 0] += 0.2
    found = compared(fitted, rows)
    assert (found.has_drifted, found.cost_ratio) == (False, pytest.approx(1, abs=0.1))


def test_one_wild_row_and_float32_are_no_drift(fitted):
    rows = table(1000, 1)
    rows[0, 0], rows[:, 3] = 1e9, np.float32(0.1)
    found = compared(fitted, rows)
    assert (found.has_drifted, found.cost_ratio > 1e6) == (False, True)


@pytest.mark.parametrize("factor", [60, 1 / 60, 3])
@pytest.mark.parametrize("column", range(5))
def test_other_units_show_in_their_column_alone(fitted, column, factor):
    rows = table(1000, 1)
    rows[:, column] *= factor
    assert changed(compared(fitted, rows)) == [column]


def test_a_shift_beside_a_large_offset_shows(fitted):
    assert changed(compared(fitted, table(1000, 1) + 0.4 * np.eye(5)[4])) == [4]


def test_what_no_single_feature_shows_is_found_by_cost_or_by_shares():
    def corners(places, seed):
        return np.repeat(places, 400, axis=0) + np.random.default_rng(seed).normal(size=(1600, 2))

    diagonal, square = [[0, 0], [0, 0], [20, 20], [20, 20]], [[0, 0], [0, 20], [20, 0], [20, 20]]
    crossed = compared(fit_rows(corners(diagonal, 0), k=2, search_effort=0.1), corners(square, 1))
    assert (crossed.far.has_drifted, crossed.clusters.has_drifted, changed(crossed)) == (1, 0, [])
    halved = compared(fit_rows(corners(square, 0), k=4, search_effort=0.1), corners(diagonal, 1))
    assert (halved.far.has_drifted, halved.clusters.has_drifted, changed(halved)) == (0, 1, [])


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "k-median"},
        {"objective": "k-center", "distance_measure": "manhattan"},
        {"distance_measure": "cosine"},
        {"max_imbalance": 1.0},
    ],
)
def test_every_kind_of_model_has_a_history(options):
    rows = np.random.default_rng(0).permutation(blobs(3000, 3, 4)[0])
    fitted = fit_rows(rows[:2000], k=4, **options)
    usual = compared(fitted, rows[2000:])
    assert (usual.has_drifted, usual.cost_ratio) == (False, pytest.approx(1, abs=0.2))
    assert compared(fitted, rows[2000:] + 3).far.has_drifted


def test_wide_sparse_rows_watch_their_most_used_features():
    rows = sparse.random(2000, 5000, 0.001, "lil", random_state=0)
    rows[:, 4000] = 1 + np.random.default_rng(0).random((2000, 1))
    fitted, fresh = fit_rows(sparse.csr_array(rows[:1000]), k=3, max_iter=1), rows[1000:]
    assert len(fitted.history.histograms.columns) < 2500
    assert not compared(fitted, sparse.csr_array(fresh)).has_drifted
    fresh[:, 4000] *= 2
    found = compared(fitted, sparse.csr_array(fresh))
    assert found.usual.columns[changed(found)].tolist() == [4000]


def test_the_histograms_follow_a_feature_that_wanders():
    def day(mean, seed):
        return np.random.default_rng(seed).normal([mean, 0], size=(2000, 2))

    fitted = fit_rows(day(0, 0), k=1)
    for number in range(1, 21):
        fitted = updated(fitted, day(min(number, 10), number), decay=0.5).fit
    assert not compared(fitted, day(10, 30)).has_drifted
    assert changed(compared(fitted, day(11, 31))) == [0]


def test_a_column_of_mostly_zeros_is_cut_among_its_other_values(fitted):
    assert np.count_nonzero(fitted.history.histograms.cuts[2] > 0) >= 5


def test_copies_of_a_few_rows_are_no_drift_when_their_center_stirs():
    copies = np.repeat([[0.1, 0], [1.1, 3], [5.1, 0]], [1500, 750, 750], axis=0)
    fitted = fit_rows(copies, k=3, search_effort=0.1)
    assert not compared(fitted, copies.astype(np.float32)).has_drifted
    for strays in (3, 0, 1, 0, 0, 2, 0, 3, 0):
        result = updated(fitted, np.vstack([copies, np.tile([0.2, 0], (strays, 1))]), decay=0.9)
        assert not result.comparison.has_drifted
        fitted = result.fit
