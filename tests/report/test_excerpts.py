import numpy as np
import pyarrow as pa
import pytest

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.excerpts import FARTHEST_ROWS, NEAREST_ROWS, Excerpting
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.ranges import Ranges
from kmpp_spark.core.fitting.survey import Moments
from kmpp_spark.core.rows import Block


@pytest.mark.parametrize("batch_rows", [2, 50, 500])
def test_the_shown_rows_are_the_extremes_of_all_batches(batch_rows):
    random = np.random.default_rng(0)
    rows, labels = random.normal(size=(500, 2)), random.integers(3, size=500)
    distances = random.random(500)
    columns = [labels, distances, [f"row {n}" for n in range(500)], rows.tolist()]
    batches = pa.table(columns, names=list("abcd")).to_batches(batch_rows)
    task = Excerpting(Layout("packed", ("x", "y")), Space(2), 3, [None, 1], [0, 2], 0, False, False)
    found, order = task.scan(batches, 0), np.argsort(distances)

    def cells(numbers):
        return [(f"row {n}", f"{rows[n, 1]:.6g}") for n in numbers]

    assert [row.cells for row in found.farthest] == cells(order[::-1][:FARTHEST_ROWS])
    assert {c: [row.cells for row in own] for c, own in found.nearest.items()} == {
        c: cells(order[labels[order] == c][:NEAREST_ROWS]) for c in (0, 2)
    }


@pytest.mark.parametrize("count", [5, 64, 50_001])
def test_moments_and_ranges_cover_every_row(count):
    random = np.random.default_rng(count)
    rows, weights = random.normal(1e6, 1, (count, 3)), random.random(count)
    rows[: count // 2, 0], rows[-1, 1], rows[0, 2] = np.nan, 2e6, -5
    known, moments = np.ma.masked_invalid(rows), Moments.of(Block(rows, weights))
    means = np.ma.average(known, axis=0, weights=weights)
    np.testing.assert_allclose(moments.means, means, rtol=1e-12)
    squares = weights @ ((known - means) ** 2).filled(0)
    np.testing.assert_allclose(moments.squared_deviations, squares, rtol=1e-8)
    ranges = Ranges.of(rows)
    np.testing.assert_array_equal(ranges.ends[:2], [known.min(0), known.max(0)])
