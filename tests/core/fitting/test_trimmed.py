import numpy as np
import pytest
from scipy import sparse

from benchmarks import outliers
from kmpp_spark import FewerClustersWarning, ParamError
from kmpp_spark.core.choosing_k.sweep import sweep
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.passes.trimming import kept_weights
from kmpp_spark.core.settings import Settings
from tests.data import (
    Keeper,
    blobs,
    cost_of,
    fit_rows,
    gapless,
    in_memory,
    public_file,
    public_rows,
    same_rows,
    squared,
)

ROWS, PLANTED = blobs(980, 3, 5, spread=20)
MEANS = [ROWS[n::5].mean(axis=0) for n in range(5)]
both_ways = pytest.mark.parametrize(
    "way", [{}, {"sample_size": 400, "cuts": (300, 700)}], ids=["on the driver", "in passes"]
)


def with_wild(size):
    """20 more rows, which is 2% of all."""
    return np.vstack([ROWS, size * np.random.default_rng(1).standard_normal((20, 3))])


@both_ways
@pytest.mark.parametrize("size", [1e3, 1e90])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_wild_rows_have_no_say_but_get_a_cluster(way, size, layout):
    rows = with_wild(size)
    found = fit_rows(layout(rows), k=5, trim=0.02, tol=0, **way)
    same_rows(found.clustering.centers, MEANS, atol=1e-9)
    assert found.trimmed_cost == pytest.approx(cost_of(ROWS, MEANS))
    assert found.cost == pytest.approx(cost_of(rows, MEANS))
    assert sum(found.sizes) == 1000


@pytest.mark.parametrize("seed", range(12))
def test_a_sample_with_too_many_wild_rows_gives_them_no_center(seed):
    found = fit_rows(with_wild(1e4), k=5, trim=0.02, sample_size=300, seed=seed, search_effort=0.1)
    assert outliers.finds_all(PLANTED, found.clustering.centers)


@both_ways
@pytest.mark.parametrize("trim", [0.0005, 0.013, 0.2, 0.5])
def test_the_trimmed_cost_is_that_of_the_centers(way, trim):
    rows = np.random.default_rng(0).standard_t(2, (1000, 4))
    found = fit_rows(rows, k=4, trim=trim, **way)
    centers = found.clustering.centers
    assert found.trimmed_cost == pytest.approx(outliers.trimmed_cost(rows, centers, trim), 1e-5)
    assert found.sizes == np.bincount(squared(rows, centers).argmin(axis=1)).tolist()


def test_a_step_is_the_textbooks():
    rows = gapless(500, 3)
    table = squared(rows, rows[:4])
    kept = np.argsort(table.min(axis=1))[:450]
    means = [rows[kept][table[kept].argmin(axis=1) == n].mean(axis=0) for n in range(4)]
    found = fit_rows(rows, k=4, centers=rows[:4], trim=0.1, max_iter=1)
    np.testing.assert_allclose(found.clustering.centers, means)


@pytest.mark.parametrize(
    ("weights", "share", "kept", "reach"),
    [
        ([1, 1, 1, 1], 0.25, [1, 0, 1, 1], 4),
        ([1, 1, 1, 1], 0, [1, 1, 1, 1], 9),
        ([4, 1, 4, 1], 0.3, [4, 0, 2, 1], 4),
        ([5, 0, 0, 5], 0.2, [5, 0, 0, 3], 1),
    ],
)
def test_with_weights_it_is_a_share_of_the_weight(weights, share, kept, reach):
    found = kept_weights(np.array([0.0, 9, 4, 1]), np.array(weights, float), share)
    assert (found[0].tolist(), found[1]) == (pytest.approx(kept), reach)


@both_ways
def test_a_weight_counts_as_copies(way):
    rows, counts = with_wild(1e3), np.tile([1, 3], 500)
    found = fit_rows(rows, counts, k=5, trim=0.05, tol=0, **way)
    copies = outliers.trimmed_cost(rows.repeat(counts, axis=0), found.clustering.centers, 0.05)
    assert found.trimmed_cost == pytest.approx(copies, 1e-6)
    assert outliers.finds_all(PLANTED, found.clustering.centers)


@pytest.mark.parametrize("sample_size", [None, 50])
def test_of_rows_that_tie_at_the_cutoff_only_the_share_goes(sample_size):
    rows = [[0.0]] * 80 + [[10.0]] * 20
    found = fit_rows(rows, k=1, trim=0.1, tol=0, sample_size=sample_size)
    assert found.clustering.centers.item() == pytest.approx(100 / 90)


def test_too_few_distinct_rows_are_no_error():
    with pytest.warns(FewerClustersWarning):
        assert fit_rows([[0.0]] * 99 + [[5.0]], k=3, trim=0.1).sizes == [99, 1]


def test_rounding_in_the_means_makes_no_more_clusters():
    with pytest.warns(FewerClustersWarning):
        assert fit_rows(np.repeat([[0.1], [0.2], [0.3]], 100, 0), k=5, trim=0.02).sizes == [100] * 3


def test_a_score_does_not_depend_on_the_other_values_of_k():
    rows = np.vstack([blobs(600, 2, 2)[0], blobs(10, 2, 2, spread=500)[0]])
    short, long = (sweep(in_memory(rows), Settings(trim=0.02), [2, k]) for k in (3, 20))
    assert short.scores[0] == long.scores[0]


def test_it_resumes_to_the_same_centers():
    settings, keeper = Settings(k=6, trim=0.05, sample_size=200, tol=0, max_iter=6), Keeper()
    whole = fit(in_memory(gapless(2000, 3)), settings, observer=keeper)
    resumed = fit(in_memory(gapless(2000, 3)), settings, observer=Keeper(keeper.positions[2]))
    np.testing.assert_allclose(resumed.clustering.centers, whole.clustering.centers, atol=1e-4)
    assert resumed.cost_history == pytest.approx(whole.cost_history, 1e-4)


def test_ids_stay_though_new_rows_are_wild():
    found = fit_rows(with_wild(1e6), k=5, previous=PLANTED, trim=0.02)
    np.testing.assert_allclose(found.clustering.centers, MEANS)


@pytest.mark.parametrize("sample_size", [None, 400])
def test_a_sweep_sees_the_true_k_through_the_noise(sample_size):
    found = sweep(
        in_memory(with_wild(1e4)),
        Settings(trim=0.02, sample_size=sample_size),
        range(3, 8),
        resamples=3,
    )
    assert (found.recommended_k, found.natural) == (5, True)
    assert found.scores[2].stability > 0.99
    assert found.scores[2].cost == pytest.approx(cost_of(ROWS, MEANS), 1e-3)


@pytest.mark.parametrize(
    "options",
    [{"trim": 0.6}, {"trim": -0.1}, {"objective": "k-median"}, {"max_cluster_size": 9}],
)
def test_what_it_does_not_go_with(options):
    with pytest.raises(ParamError, match="`trim`"):
        Settings(**{"trim": 0.1, **options})


@pytest.mark.statistical
def test_it_matches_many_starts_of_the_textbook_on_heavy_tails():
    rows = outliers.card_holders(public_file("raw/CC GENERAL.csv"))
    best = outliers.textbook_cost(rows, 8, 0.02, starts=20)
    assert fit_rows(rows, k=8, trim=0.02).trimmed_cost < 1.002 * best


@pytest.mark.statistical
def test_noise_takes_no_center_from_a_public_set():
    rows = public_rows("a3")
    truth, noisy = fit_rows(rows, k=50).clustering.centers, outliers.with_noise(rows, 0.02, 10, 0)
    assert outliers.finds_all(truth, fit_rows(noisy, k=50, trim=0.02).clustering.centers)
    assert not outliers.finds_all(truth, fit_rows(noisy, k=50).clustering.centers)
