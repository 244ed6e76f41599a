import numpy as np
import pytest
import scipy

from kmpp_spark.core.balance.paths import shortest_paths


@pytest.mark.parametrize("version", [scipy.__version__, "1.10.0"], ids=["installed", "oldest"])
@pytest.mark.parametrize("seed", range(5))
def test_paths_are_shortest_and_lead_to_their_roots(monkeypatch, version, seed):
    monkeypatch.setattr(scipy, "__version__", version)
    random, count, roots = np.random.default_rng(seed), 40, np.array([3, 17])
    tails, heads = np.nonzero(random.random((count, count)) < 0.08)
    lengths = random.integers(4, size=len(tails)).astype(float)
    direct = np.full((count, count), np.inf)
    direct[tails, heads] = lengths
    between = np.where(np.eye(count), 0, direct)
    for via in range(count):
        between = np.minimum(between, between[:, [via]] + between[via])

    distances, parents, origins = shortest_paths(tails, heads, lengths, roots, count)
    assert distances == pytest.approx(between[roots].min(axis=0))
    reached = np.setdiff1d(np.flatnonzero(distances < np.inf), roots)
    before = parents[reached]
    assert len(reached)
    assert distances[reached] == pytest.approx(distances[before] + direct[before, reached])
    assert np.isin(origins[reached], roots).all()
    assert distances[reached] == pytest.approx(between[origins[reached], reached])
