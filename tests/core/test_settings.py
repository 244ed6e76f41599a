import pytest

from kmpp_spark import ParamError
from kmpp_spark.core.settings import Settings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 1_000_001}, "at most 1,000,000"),
        ({"tol": float("nan")}, "finite"),
        ({"search_effort": 0}, "`searchEffort`.* at least 0.01"),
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


@pytest.mark.parametrize(
    ("options", "start", "unused"),
    [
        ({"init_mode": "k-means||", "init_steps": 5, "sample_size": 9, "tol": 0}, None, []),
        (
            {"init_steps": 5, "sample_size": 9, "local_search": False},
            None,
            ["initSteps", "sampleSize"],
        ),
        ({"objective": "k-center", "max_iter": 3, "tol": 0}, None, ["maxIter", "tol"]),
        ({"search_effort": 3, "local_search": False}, None, []),
        ({"search_effort": 3, "objective": "k-center"}, None, ["searchEffort"]),
        ({"init_mode": "random"}, "`previous`", ["initMode"]),
    ],
)
def test_options_with_no_effect_are_named(options, start, unused):
    assert [words.split("`")[1] for words in Settings(**options).unused(start)] == unused
