import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from kmpp_spark.arrow.excerpts import Excerpt, ShownRow
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.survey import Moments
from kmpp_spark.core.rows import Block
from kmpp_spark.report import page
from kmpp_spark.report.profiles import Profiles
from kmpp_spark.spark.columns import Source
from tests.commands import assignments_of, summary_of
from tests.data import blobs
from tests.processes import ROOT, run

NAME = "<script>console.error('ran')</script>"
# Nothing may leave the machine, whatever the page or the browser asks for.
OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture
def swept(kmpp, tmp_path):
    rows = blobs(200, 3, 4, spread=20)[0]
    table = pd.DataFrame(rows, columns=["a", "b", NAME]).assign(note='<img src="missing.png">')
    table.to_csv(tmp_path / "t.csv", index=False)
    done = kmpp(
        "sweep", tmp_path / "t.csv", "--k", "2..6", "--output", tmp_path / "out"
    ).succeeded()
    return tmp_path / "out", done


def test_a_sweep_writes_its_best_model_and_a_report_that_a_browser_loads(swept, tmp_path):
    out, done = swept
    summary, html = summary_of(out), (out / "report.html").read_text()
    assert (summary["recommended_k"], summary["k"], summary["natural_k"]) == (4, 4, True)
    assert [row["k"] for row in summary["sweep"]] == [2, 3, 4, 5, 6]
    assert "Recommended k: 4." in done.out
    farthest = assignments_of(out).nlargest(1, "distance")["a"].item()
    assert f"{farthest:.6g}" in html.partition("<h2>Outliers")[2]

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("No Chromium on the PATH.")
    flags = [*OFFLINE.split(), "--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    # The page's policy forbids every request, and the browser logs any that it had to block.
    assert "default-src 'none'; img-src data:;" in html
    loaded = run(
        browser,
        *flags,
        f"--user-data-dir={tmp_path}/b",
        "--dump-dom",
        (out / "report.html").as_uri(),
    )
    assert "CONSOLE" not in loaded.stderr
    assert "&lt;script&gt;console.error" in loaded.stdout
    assert "<script" not in loaded.stdout
    assert loaded.stdout.count("<img") == loaded.stdout.count('<img src="data:image/') == 7


def test_a_failure_to_draw_never_loses_the_fit(kmpp, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render", lambda *_: 1 / 0)
    (tmp_path / "t.csv").write_text("x\n0\n2\n10\n12\n")
    done = kmpp("fit", tmp_path / "t.csv", "--k", 2, "--output", tmp_path / "out").succeeded()
    assert "could not be drawn: division by zero" in done.err
    assert summary_of(tmp_path / "out")["cost"] == 4
    assert not (tmp_path / "out/report.html").exists()


def test_traits_are_in_the_inputs_units():
    rows = np.array([[0.0, 5], [2, 7], [100, 5], [102, 7]])
    space = Space(2, scales=rows.std(axis=0))
    clustering = Clustering(space, space.embed(np.array([[1.0, 6], [101, 6]])))
    (trait,) = Profiles(clustering, Excerpt(moments=Moments.of(Block(space.embed(rows))))).traits(1)
    assert (trait.feature, trait.words) == (0, "high")
    assert (trait.value, trait.overall) == pytest.approx((101, 51))


@pytest.mark.parametrize(("k", "width"), [(1000, 1000), (1, 1), (100_000, 3)])
def test_it_stays_small(k, width):
    rows, centers = blobs(1000, width, k)
    labels, names = np.arange(1000) % k, [f"feature number {n}" for n in range(width)]
    summary = json.loads((ROOT / "tests/fixtures/format-1/output/summary.json").read_text())
    summary |= {
        "k": k,
        "width": width,
        "features": names,
        "sizes": np.bincount(labels, None, k).tolist(),
    }
    shown = {cluster: [ShownRow(1, cluster, ("cell",) * 10)] * 3 for cluster in range(k)}
    excerpt = Excerpt([Block(rows)], [labels], shown, shown[0], Moments.of(Block(rows)))
    excerpt.weights = np.array(summary["sizes"])
    excerpt.distances = excerpt.weights * np.arange(k) / 8
    clustering = Clustering(Space(width), centers)
    html = page.render(clustering, Source(names), summary, excerpt, names[:10])
    assert len(html.encode()) < 1 << 20
    assert html.count("<tr") < 170
    assert ("<th>widest</th><td>999</td><td>1</td><td>125</td>" in html) == (k > 1)
