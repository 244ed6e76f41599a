import numpy as np
import pytest
from scipy import sparse
from sklearn import metrics

from kmpp_spark import DataError, ParamError
from kmpp_spark.core.choosing_k.sweep import sweep
from kmpp_spark.core.settings import Settings
from tests.core.search.test_search import counting_passes
from tests.data import blobs, in_memory, public_rows


def test_cost_against_k():
    found = sweep(in_memory([[0.0], [1], [10], [11], [30], [31]]), Settings(), [2, 3, 4])
    assert [score.cost for score in found.scores] == [101.5, 1.5, 1.0]
    assert found.scores[1].separation == pytest.approx((1.5 / 101.5) ** 0.5)
    assert found.recommended_k == 3


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"max_iter": 1, "local_search": False}])
def test_the_scores_are_scikit_learns_also_with_a_cluster_of_one(layout, options):
    rows = np.vstack([blobs(150, 3, 3, spread=3)[0], [[90, 90, 90]]])
    found = sweep(in_memory(layout(rows), cuts=(60,)), Settings(**options), range(2, 7))
    assert min(found.fits[4].sizes) == 1
    for score in found.scores:
        labels = found.fits[score.k].clustering.labels(rows)
        assert score.silhouette == pytest.approx(metrics.silhouette_score(rows, labels))
        assert score.davies_bouldin == pytest.approx(metrics.davies_bouldin_score(rows, labels))
        assert score.calinski_harabasz == pytest.approx(
            metrics.calinski_harabasz_score(rows, labels)
        )


def test_a_sampled_sweep_shares_its_passes():
    data = in_memory(blobs(12_000, 4, 6)[0], cuts=(5000,))
    trips = counting_passes(data)
    found = sweep(data, Settings(sample_size=1000), range(2, 13))
    assert (found.recommended_k, found.natural) == (6, True)
    assert 4500 < found.silhouette_rows < 5500
    assert len(trips) <= 25


@pytest.mark.statistical
@pytest.mark.parametrize("width", [2, 5])
def test_noise_has_no_natural_k(width):
    found = sweep(
        in_memory(np.random.default_rng(0).random((2000, width))), Settings(), range(2, 13)
    )
    assert not found.natural
    assert "no natural k" in found.reason


@pytest.mark.parametrize(("ks", "best"), [(range(2, 5), 4), (range(6, 9), 6)])
def test_a_best_k_at_an_end_of_the_range_is_not_trusted(ks, best):
    found = sweep(in_memory(blobs(500, 6, 4, spread=30)[0]), Settings(), ks)
    assert (found.recommended_k, found.natural) == (best, False)
    assert "wider range" in found.reason


@pytest.mark.statistical
@pytest.mark.parametrize(("name", "k", "last"), [("s2", 15, 20), ("unbalance", 8, 12)])
def test_it_finds_the_natural_k_of_public_sets(name, k, last):
    found = sweep(in_memory(public_rows(name)), Settings(), range(k - 5, last))
    assert (found.recommended_k, found.natural) == (k, True)


def test_rows_of_no_weight_change_no_score():
    rows = [[0.0], [1], [10], [11], [30], [31]]
    padded = in_memory(rows + [[5]] * 99, [1] * 6 + [0] * 99)
    plain, weighted = (sweep(data, Settings(), [2, 3, 4]) for data in (in_memory(rows), padded))
    for one, other in zip(plain.scores, weighted.scores, strict=True):
        assert one.calinski_harabasz == pytest.approx(other.calinski_harabasz)


def test_equal_rows_cannot_be_swept():
    with pytest.raises(DataError, match="too few distinct rows"):
        sweep(in_memory(np.ones((10, 4))), Settings(init_mode="pca"), [2, 3])


def test_values_past_the_distinct_rows_are_left_out():
    data = in_memory([[0.0], [0], [5], [5], [9]])
    found = sweep(data, Settings(), range(1, 9))
    assert list(found.fits) == [1, 2, 3]
    assert (found.recommended_k, found.natural) == (3, True)
    with pytest.raises(DataError, match="too few distinct rows"):
        sweep(data, Settings(), [4, 5])


@pytest.mark.parametrize("ks", [[], [3], [2.5, 3], [0, 1], range(1, 1000)])
def test_a_bad_range_is_refused(ks):
    with pytest.raises(ParamError):
        sweep(in_memory([[0.0]]), Settings(), ks)
