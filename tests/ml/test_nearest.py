import json

import numpy as np
import pytest

from kmpp_spark import KMeans, KMeansModel, LocalModel, ParamError
from tests.data import BASE, frame_of


def pairs(frame):
    return [row.near and list(map(tuple, row.near)) for row in frame.collect()]


@pytest.mark.portable
def test_the_nearest_centers_in_order(spark, tmp_path):
    centers, path = [[0], [10], [4]], tmp_path / "model"
    options = {"k": 3, "initialCenters": centers, "maxIter": 0, "handleInvalid": "skip"}
    KMeans(**options, nearestCol="near", numNearest=2).fit(frame_of(spark, centers)).save(str(path))
    rows, model = [[1], [np.nan], [7], [12]], KMeansModel.load(str(path))
    scored = model.transform(frame_of(spark, rows))
    assert scored.dtypes[-1] == ("near", "array<struct<cluster:int,distance:double>>")
    assert pairs(scored) == [[(0, 1), (2, 3)], None, [(2, 3), (1, 3)], [(1, 2), (2, 8)]]
    assert [row.prediction for row in scored.collect()] == [0, None, 2, 1]
    ids, distances = LocalModel.load(path).nearest(rows, 9)
    assert ids.tolist() == [[0, 2, 1], [-1] * 3, [2, 1, 0], [1, 2, 0]]
    np.testing.assert_array_equal(distances[:2], [[1, 3, 9], [np.nan] * 3])
    # The first release refuses any name that it does not know there.
    metadata = json.loads(next((path / "metadata").glob("part-*")).read_text())
    assert (metadata["formatVersion"], "nearestCol" in metadata["paramMap"]) == (1, False)


def test_prices_decide_the_cluster_but_not_what_is_nearest(spark):
    frame = frame_of(spark, [[0], [1], [2], [12]])
    model = KMeans(maxClusterSize=2, nearestCol="near").fit(frame)
    row = model.transform(frame).collect()[2]
    assert [pair.distance for pair in row.near] == pytest.approx([1.5, 5])
    assert row.prediction == row.near[1].cluster
    assert model.representatives(frame, 1).columns == ["features", "prediction", "near"]


def test_what_is_refused(spark):
    with pytest.raises(ParamError, match=r"`numNearest` .* at least 1"):
        KMeans(numNearest=0)
    with pytest.raises(ParamError, match="Choose another `nearestCol`"):
        KMeans(nearestCol="prediction").fit(frame_of(spark, BASE))
