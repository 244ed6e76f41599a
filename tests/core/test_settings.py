import pytest

from kmpp_spark import ParamError
from kmpp_spark.core.settings import Settings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 1_000_001}, "at most 1,000,000"),
        ({"tol": float("nan")}, "finite"),
        ({"max_iter": -1}, "`maxIter`"),
        ({"init_mode": "kmeans++"}, "Did you mean 'k-means\\+\\+'"),
        ({"distance_measure": "manhattan"}, "needs `objective=k-center`"),
        ({"distance_measure": "cosine", "objective": "k-median"}, "already sums"),
        ({"distance_measure": "cosine", "refinement": "centroid-estimation"}, "plain means"),
        ({"objective": "k-median", "refinement": "ball"}, "moves centers to means"),
        ({"objective": "k-median", "init_mode": "pair"}, "squared distances"),
        ({"objective": "k-center", "init_mode": "pca"}, "needs farthest-first"),
        ({"init_mode": "pca", "restarts": 2, "local_search": False}, "the same run"),
        ({"omega": 1}, "only for"),
        ({"epsilon": 0.02}, "only for"),
        ({"init_mode": "sample-delete", "epsilon": 0.04}, "below 0.04"),
        ({"init_mode": "sample-delete", "k": 3000}, "limit is 8,192"),
        ({"refinement": "centroid-estimation", "k": 13}, "at most 12"),
        ({"refinement": "centroid-estimation", "omega": 1e-6}, "2,000 candidates"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(options, words):
    with pytest.raises(ParamError, match=words):
        Settings(**options)
