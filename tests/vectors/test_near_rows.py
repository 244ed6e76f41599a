import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse.csgraph import connected_components

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.serialization import as_column, pack
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.product import Product
from kmpp_spark.core.validation import Rules
from kmpp_spark.vectors import duplicate_tasks, near_rows
from kmpp_spark.vectors.duplicate_tasks import Comparing, Dealing, shortened
from kmpp_spark.vectors.near_rows import connected_groups
from tests.data import squared


def least_of(groups):
    _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
    return firsts[places]


def brute_force(is_near):
    return least_of(connected_components(is_near, directed=False)[1])


@pytest.fixture
def pairs_scored(monkeypatch):
    counts = []

    class Counting(Product):
        def scores(self, rows):
            found = super().scores(rows)
            counts.append(found[0].size)
            return found

    monkeypatch.setattr(near_rows, "Product", Counting)
    return counts


@pytest.mark.parametrize("seed", range(40))
def test_the_groups_are_those_of_a_brute_force(seed, monkeypatch):
    monkeypatch.setattr(near_rows, "_LEAST_TILE_ROWS", 8)
    monkeypatch.setattr(near_rows, "_TABLE_PAIRS", 500)
    random = np.random.default_rng(seed)
    count, width = random.integers(1, 400), random.choice([1, 2, 5, 40])
    # On a grid, many pairs lie at exactly the distance.
    rows = random.integers(0, random.choice([2, 5, 200]), (count, width)).astype(float)
    rows[random.random(count) < 0.2 * (seed % 3)] += 2.0**20
    rows = rows.astype(np.float32) if seed % 2 else rows * 2.0 ** random.choice([-300, 0, 300])
    table = squared(rows, rows)
    reach = np.sort(table, axis=None)[min(int(count * random.uniform(0.5, 5)), count**2 - 1)]
    found = connected_groups(rows, np.arange(count), reach)
    np.testing.assert_array_equal(least_of(found), brute_force(table <= reach))


def test_clumps_of_nearly_equal_rows_cost_no_square(pairs_scored):
    random, count = np.random.default_rng(0), 40_000
    rows = random.standard_normal((count, 64))
    clumps = random.integers(0, 3, count - 200)
    rows[200:] = rows[clumps] + 1e-3 * rows[200:]
    found = least_of(connected_groups(rows, np.arange(count), reach=1.0))
    np.testing.assert_array_equal(found, np.append(np.arange(200), clumps))
    assert sum(pairs_scored) < count**2 / 25


def links_of(rows, centers, reach, nearest, may_use_disk=True, partitions=3):
    space = Space(rows.shape[1])
    how = Layout("array", ("features",)), Rules("error", False), reach, nearest, 2
    parts = []
    for ids in np.array_split(np.arange(len(rows)), partitions):
        values = pa.ListArray.from_arrays(
            np.arange(len(ids) + 1) * rows.shape[1], rows[ids].ravel()
        )
        batch = pa.RecordBatch.from_arrays([pa.array(ids), values], ["id", "features"])
        parts += Dealing(Clustering(space, centers), *how).parts([batch])
    payloads = (as_column(pack(part)).flatten() for part in sorted(parts, key=lambda part: part[0]))
    batches = (pa.RecordBatch.from_arrays([chunks], ["chunk"]) for chunks in payloads)
    links = shortened(pa.Table.from_batches(Comparing(space, reach, may_use_disk).links(batches)))
    found = np.arange(len(rows))
    found[links["id"].to_numpy()] = links["least"].to_numpy()
    return found, sum(len(getattr(part, "values", ())) for _, part in parts)


@pytest.mark.parametrize(("nearest", "may_use_disk"), [(1, True), (2, True), (3, False)])
def test_every_near_pair_that_shares_a_cluster_is_joined(nearest, may_use_disk, monkeypatch):
    monkeypatch.setattr(duplicate_tasks, "_HELD_BYTES", 1000)
    rows = np.random.default_rng(0).random((1500, 3), np.float32)
    rows[-100:] = rows[:100]
    closest = np.argsort(squared(rows, centers := rows[:60].astype(float)), axis=1)[:, :nearest]
    belongs = np.eye(60)[closest].sum(axis=1)
    found, sent = links_of(rows, centers, 0.05**2, nearest, may_use_disk)
    is_near = squared(rows, rows) <= 0.05**2
    np.testing.assert_array_equal(found, brute_force(is_near & (belongs @ belongs.T > 0)))
    # A row that lies deep within its cluster goes to no other.
    assert nearest == 1 or sent < 0.9 * nearest * len(rows)


def test_equal_rows_travel_once_from_each_partition_and_meet_once(pairs_scored):
    distinct = np.random.default_rng(0).standard_normal((50, 8))
    found, sent = links_of(np.tile(distinct, (4000, 1)), np.zeros((1, 8)), 0.1, 1)
    np.testing.assert_array_equal(found, np.arange(200_000) % 50)
    assert (sent, sum(pairs_scored)) == (3 * 50, 50**2)
