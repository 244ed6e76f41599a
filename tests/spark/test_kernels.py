"""Which kernels ran, on the executors too."""

import numpy as np
import pytest

from kmpp_spark import KMeans
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel import choice
from kmpp_spark.spark import kernels, platform
from tests.commands import summary_of
from tests.data import blobs, frame_of

pytestmark = pytest.mark.portable
ROWS = blobs(300, 3, 4)[0]


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.delenv("KMPP_KERNEL", raising=False)
    library = choice._best_library()[0]
    if library.trouble and "none is built" in library.trouble:
        pytest.skip(library.trouble)
    assert library.name != "numpy", library.trouble
    return library.name


@pytest.fixture
def executors(spark):
    """What they use of their own accord, which is the twin if the whole run asks for that."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("KMPP_KERNEL", raising=False)
        patch.setattr(platform, "is_local", lambda spark: False)
        (found,) = kernels.executor_kernels(spark, Space(3))
    assert found == choice.chosen()
    return found.name


def fitted(spark):
    return KMeans(k=4, seed=1, sampleSize=50).fit(frame_of(spark, ROWS))


def test_the_drivers_variable_holds_for_the_executors(spark, executors, compiled, monkeypatch):
    monkeypatch.setenv("KMPP_KERNEL", "numpy")
    twin = fitted(spark)
    monkeypatch.delenv("KMPP_KERNEL")
    usual = fitted(spark)
    assert twin.summary.kernels == ["numpy"]
    assert usual.summary.kernels == sorted({compiled, executors})
    assert usual.summary.numPasses > 1
    np.testing.assert_allclose(usual.clusterCenters(), twin.clusterCenters())


def test_the_job_warns_where_the_twin_stands_in(kmpp, executors, compiled, monkeypatch, tmp_path):
    np.savetxt(rows := tmp_path / "rows.csv", ROWS, delimiter=",", header="a,b,c", comments="")
    fit = ("fit", rows, "--k", 4, "--sample-size", 50, "--no-report", "--output")
    kmpp(*fit, tmp_path / "usual").succeeded()
    usual = summary_of(tmp_path / "usual")
    assert (usual["kernels"], usual["warnings"]) == (sorted({compiled, executors}), [])

    # Only on the driver, so the executors' own kernel must show beside it.
    monkeypatch.setattr(choice, "_best_library", lambda: (choice.Choice("numpy", "it is so"), None))
    assert "by NumPy" in kmpp(*fit, tmp_path / "mixed").succeeded().err
    mixed = summary_of(tmp_path / "mixed")
    assert mixed["kernels"] == sorted({"numpy", executors})
    assert "as it is so" in mixed["warnings"][0]
    scoring = ("predict", rows, "--model", tmp_path / "usual", "--output", tmp_path / "scored")
    assert "as it is so" in kmpp(*scoring).succeeded().err
