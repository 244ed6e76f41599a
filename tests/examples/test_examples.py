import re

import numpy as np
import pytest
from PIL import Image

from examples import (
    customer_segments,
    equal_zones,
    photo_colours,
    streaming_update,
    text_embeddings,
)
from kmpp_spark import LocalModel
from tests.commands import centers_of
from tests.conftest import SPARK_SETTINGS
from tests.data import same_rows
from tests.processes import ROOT


def test_photo_colours(spark, tmp_path):
    photo_colours.main(spark, str(tmp_path / "both.png"))
    before, after = np.hsplit(np.asarray(Image.open(tmp_path / "both.png"), float), 2)
    assert len(np.unique(after.reshape(-1, 3), axis=0)) == photo_colours.COLOURS
    assert np.abs(before - after).mean() < 12


@pytest.mark.slow
def test_customer_segments(tmp_path, capfd):
    customer_segments.main(tmp_path)
    assert centers_of(tmp_path / "segments")["size"].tolist() == [900, 500, 400, 200]
    said = capfd.readouterr()
    assert "in segment 3" in said.out
    # None of it comes from Spark or Java.
    assert all(
        line.startswith(("[", "Input", "Features", "Left out")) for line in said.err.splitlines()
    )


def test_equal_zones(spark, tmp_path):
    sizes = equal_zones.main(spark, str(tmp_path / "zones.png"))
    assert (len(sizes), max(sizes) - min(sizes) <= 1) == (equal_zones.ZONES, True)
    assert Image.open(tmp_path / "zones.png").width > 500


def test_text_embeddings(spark):
    tickets = text_embeddings.TICKETS
    expected = {frozenset(tickets[start : start + 4]) for start in (0, 4, 8)}
    assert set(map(frozenset, text_embeddings.main(spark))) == expected


@pytest.mark.slow
def test_the_notebook(tmp_path, monkeypatch):
    # Imported here, as the oldest libraries' environment does not have them.
    import nbclient
    import nbformat

    settings = " ".join(f"--conf '{key}={value}'" for key, value in SPARK_SETTINGS.items())
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", f"{settings} pyspark-shell")
    notebook = nbformat.read(ROOT / "examples/wines.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("spark.stop()"))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(one.text for one in outputs if one.get("name") == "stdout")
    assert "k = 3 has the highest" in printed
    shown = [one["data"]["text/html"] for one in outputs if "data" in one]
    assert re.fullmatch(r'<progress value="7" max="7"></progress> .* Done', shown[0])
    assert shown[1].startswith("<iframe")
    assert "<h2>Which k?" in (tmp_path / "out/wines.html").read_text("utf-8")
    assert LocalModel.load(tmp_path / "out/wine-model").centers.shape == (3, 13)


def test_a_replayed_stream_batch_is_not_counted_twice(spark, tmp_path, capsys):
    undisturbed = streaming_update.main(spark, tmp_path)
    same_rows(np.round(undisturbed.clusterCenters() / np.array(2.5)), [[0, 1], [12, 0], [0, 24]])
    assert "Batch 1: The update has relocated 1 cluster" in capsys.readouterr().out
    # As if the driver had died after saving the model, and before Spark recorded the batch.
    for commit in (tmp_path / "checkpoint/commits").glob("*1*"):
        commit.unlink()
    replayed = streaming_update.main(spark, tmp_path)
    assert (tmp_path / "checkpoint/commits/1").exists()
    assert replayed.clusterWeights == undisturbed.clusterWeights
    np.testing.assert_array_equal(replayed.clusterCenters(), undisturbed.clusterCenters())
