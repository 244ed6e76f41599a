import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from kmpp_spark import DataError, FewerClustersWarning, ParamError
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.passes.dataset import execute
from kmpp_spark.core.refinement.lloyd import Position, Steps, lloyd
from kmpp_spark.core.refinement.momentum import MomentumSteps
from kmpp_spark.core.settings import Settings
from kmpp_spark.vectors.codebooks import Product, Residual, Tree
from kmpp_spark.vectors.fitting import fit_codebooks
from tests.data import blobs, fit_rows, gapless, in_memory, same_rows, squared

KINDS = {
    "product": (Product, [6], 3),
    "residual": (Residual, [5, 4, 3], 1),
    "tree": (Tree, [4, 3, 2], 1),
}
# With the second, no book's rows are held whole.
WAYS = [{}, {"sample_size": 60}]


class Counting:
    def __init__(self, data):
        self.shape, self.trips, self._data = data.shape, 0, data

    def run(self, task):
        self.trips += 1
        return self._data.run(task)

    def shuffle(self, task):
        self.trips += 1
        return self._data.shuffle(task)


def fitted(kind, ks, slices, rows, weights=None, data=None, **options):
    settings = Settings(**{"search_effort": 0.1, **options})
    cuts = [rows.shape[0] // 3]
    data = data or in_memory(rows, weights, cuts, settings.distance_measure)
    space = replace(data.shape.space, sparse=False)
    return fit_codebooks(data, kind(space, slices=slices), ks, settings, 2, Observer())


def naive(codebooks, rows):
    """Each row's codes and their point, by brute force."""
    arrays, codes, points = codebooks.arrays(), [], np.zeros(rows.shape)
    if isinstance(codebooks, Product):
        parts = np.hsplit(rows, len(arrays))
        codes = [squared(*pair).argmin(axis=1) for pair in zip(parts, arrays, strict=True)]
        points = np.hstack([book[own] for book, own in zip(arrays, codes, strict=True)])
    elif isinstance(codebooks, Residual):
        for book in arrays:
            codes.append(squared(rows - points, book).argmin(axis=1))
            points += book[codes[-1]]
    else:
        for centers, paths in zip(arrays, codebooks.paths(), strict=True):
            table = squared(rows, centers)
            for place, own in enumerate(codes):
                table[own[:, None] != paths[:, place]] = np.inf
            codes.append(paths[best := table.argmin(axis=1), -1])
            points = centers[best]
    return np.column_stack(codes), points


@pytest.mark.parametrize("way", WAYS, ids=["whole", "sampled"])
@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
@pytest.mark.parametrize("name", KINDS)
def test_codes_points_sizes_and_costs_are_those_of_a_brute_force(name, measure, way):
    rows = gapless(1500, 6) + 0.2
    weights = np.random.default_rng(0).random(len(rows)) if way else None
    codebooks = fitted(*KINDS[name], rows, weights, distance_measure=measure, **way)
    unit = Space(6, measure=measure).embed(rows)
    codes, points = naive(codebooks, unit)
    found, distances = codebooks.assign(rows)
    np.testing.assert_array_equal(found, codes)
    np.testing.assert_array_equal(codebooks.labels(rows), codes)
    np.testing.assert_allclose(codebooks.decode(codes, False), points, atol=1e-12)
    errors = ((unit - points) ** 2).sum(axis=1)
    cosines = (unit * points).sum(axis=1) / np.linalg.norm(points, axis=1)
    np.testing.assert_allclose(
        distances, 1 - cosines if measure == "cosine" else errors**0.5, atol=1e-12
    )
    last, factor = codebooks.levels[-1], 0.5 if (name, measure) == ("tree", "cosine") else 1
    assert last.costs.sum() == pytest.approx(factor * errors @ (weights if way else np.ones(1500)))
    sizes = np.unique(codes if name == "tree" else codes[:, -1:], axis=0, return_counts=True)[1]
    assert last.sizes[-len(sizes) :].tolist() == sizes.tolist()


@pytest.mark.parametrize("way", WAYS, ids=["whole", "sampled"])
def test_each_slice_finds_its_own_planted_centers(way):
    parts = [blobs(2000, 2, 5, spread=100, seed=seed) for seed in range(4)]
    random = np.random.default_rng(0)
    rows = np.hstack([random.permutation(own) for own, _ in parts])
    for found, (own, _) in zip(fitted(Product, [5], 4, rows, **way).arrays(), parts, strict=True):
        same_rows(found, own.reshape(-1, 5, 2).mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("way", WAYS, ids=["whole", "sampled"])
@pytest.mark.parametrize("kind", [Tree, Residual])
def test_clusters_within_clusters_are_found(kind, way):
    coarse, fine = np.eye(3) * 1000, np.array([[30, 0, 0], [0, 30, 0], [-30, -30, 0]])
    leaves = (coarse[:, None] + fine).reshape(9, 3)
    rows = leaves.repeat(200, axis=0) + np.random.default_rng(0).normal(0, 0.1, (1800, 3))
    codebooks = fitted(kind, [3, 3], 1, rows, **way)
    same_rows(codebooks.decode(codebooks.labels(leaves), False).round(), leaves)


def test_many_codebooks_take_as_many_passes_as_one():
    rows = np.hstack([blobs(3000, 2, 4, spread=100, seed=seed)[0] for seed in range(24)])
    trips = {}
    for name, slices, way in (("one", 1, WAYS[1]), ("whole", 24, {}), ("sampled", 24, WAYS[1])):
        data = Counting(in_memory(rows[:, : 2 * slices], cuts=[1000]))
        fitted(Product, [4], slices, rows, data=data, **way)
        trips[name] = data.trips
    assert trips["whole"] == 1
    assert 1 < trips["sampled"] <= trips["one"]


@pytest.mark.parametrize("way", WAYS, ids=["whole", "sampled"])
@pytest.mark.parametrize("name", KINDS)
def test_limits_on_sizes_hold_in_every_codebook(name, way):
    rows, (kind, ks, slices) = np.random.default_rng(0).lognormal(size=(900, 3)), KINDS[name]
    codes = fitted(kind, ks[:2], slices, rows, max_imbalance=1.1, **way).labels(rows)
    for place, k in enumerate(ks * 3 if name == "product" else ks[:2]):
        owners = codes[:, 0] if name == "tree" and place else np.zeros(900)
        for own in (codes[owners == owner, place] for owner in np.unique(owners)):
            assert np.bincount(own).max() <= np.ceil(1.1 * len(own) / k)


def test_limits_that_cannot_hold_name_their_codebook():
    with pytest.raises(ParamError, match="In level 2: 2 clusters of at most 30 rows hold 60"):
        fitted(Residual, [4, 2], 1, gapless(100, 2), max_cluster_size=30)


@pytest.mark.parametrize("way", [{}, {"sample_size": 2}], ids=["whole", "sampled"])
def test_a_cluster_with_few_distinct_rows_has_as_many_children(way):
    rows = np.array([[0.0]] * 500 + [[1], [2]] + [[100]] * 3 + [[200], [201]])
    words = r"Fewer than 3 clusters have rows in 2 of 3 codebooks, such as cluster \[1\]"
    with pytest.warns(FewerClustersWarning, match=words):
        tree = fitted(Tree, [3, 3], 1, rows, **way)
    assert tree.levels[1].counts.tolist() == [3, 1, 2]
    np.testing.assert_allclose(tree.decode(tree.labels(rows), False), rows, atol=1e-12)


@pytest.mark.parametrize("way", WAYS, ids=["whole", "sampled"])
def test_a_cluster_gets_no_more_children_than_it_can_fill(way):
    rows = np.append(np.arange(500.0), 10_000 + np.arange(250))[:, None]
    with pytest.warns(FewerClustersWarning, match="can fill to `minClusterSize`"):
        tree = fitted(Tree, [2, 4], 1, rows, min_cluster_size=100, **way)
    assert (tree.levels[1].counts.tolist(), tree.levels[1].sizes.min() >= 100) == ([4, 2], True)


def test_a_cluster_that_cannot_be_split_stays_whole():
    rows = np.array([[0.0], [1e-160], [2e-160], [5], [6]])
    with pytest.warns(FewerClustersWarning, match="1 of 2 codebooks"):
        tree = fitted(Tree, [2, 2], 1, rows)
    assert tree.labels(rows)[:3].tolist() == [[0, 0]] * 3
    assert tree.levels[1].sizes.tolist() == [3, 1, 1]


def test_a_level_with_nothing_left_has_one_center():
    with pytest.warns(FewerClustersWarning, match="have rows in level 2"):
        codebooks = fitted(Residual, [2, 2], 1, np.array([[1.0], [1], [4]]))
    assert [book.tolist() for book in codebooks.arrays()] == [[[1], [4]], [[0]]]


@pytest.mark.parametrize("name", KINDS)
def test_the_type_and_layout_of_equal_values_change_no_code(name):
    rows = gapless(400, 6).astype(np.float32).clip(0) + np.eye(400, 6, dtype=np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewerClustersWarning)
        codebooks = fitted(*KINDS[name], sparse.csr_array(rows, dtype=float))
    for given in (rows, sparse.csr_array(rows, dtype=float)):
        np.testing.assert_array_equal(
            codebooks.labels(given), naive(codebooks, rows.astype(float))[0]
        )


def test_large_codebooks_search_in_groups_on_derived_rows(small_groups):
    rows = gapless(3000, 4)
    codebooks = fitted(Residual, [2, 64], 1, rows, sample_size=2000)
    left = rows - codebooks.arrays()[0][codebooks.labels(rows)[:, 0]]
    assert (
        codebooks.levels[1].costs.sum()
        < 1.05 * fit_rows(left, k=64, sample_size=2000, search_effort=0.1).cost
    )


@pytest.mark.parametrize("name", KINDS)
def test_foreign_codes_are_refused(name):
    codebooks = fitted(*KINDS[name], gapless(300, 6))
    for codes, words in (([0, 0], "has 2 codes"), ([0, 0, 6], "code 6"), ([-1, 0, 0], "code -1")):
        with pytest.raises(DataError, match=words):
            codebooks.decode(np.array([codes]), has_extra=True)
    assert codebooks.decode(np.array([[0, 0, 0, 99]]), has_extra=True).shape == (1, 6)


def test_momentum_gets_further_than_plain_steps_and_never_raises_the_cost():
    data = in_memory(rows := gapless(5000, 4))
    plain, quick = (
        execute(lloyd(steps(data.shape), Position(rows[:40]), 15, tol=0), data).costs
        for steps in (Steps, MomentumSteps)
    )
    assert quick[10] < plain[15]
    assert np.all(np.diff(quick) <= 0)
