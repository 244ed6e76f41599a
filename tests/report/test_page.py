import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from kmpp_spark.arrow.excerpts import Excerpt, ShownRow
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.fitting.survey import Moments
from kmpp_spark.core.rows import Block
from kmpp_spark.report import page
from kmpp_spark.report.outliers import Cause, causes_of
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


def in_a_browser(file, home, *more):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("No Chromium on the PATH.")
    flags = [*OFFLINE.split(), "--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return run(browser, *flags, *more, f"--user-data-dir={home}/b", "--dump-dom", file.as_uri())


def page_of(rows, centers, names=None, cost=0, **facts):
    """The page of a model with these centers, made with no Spark."""
    (k, width), labels = centers.shape, np.arange(len(rows)) % len(centers)
    names = names or [f"feature number {n}" for n in range(width)]
    summary = json.loads((ROOT / "tests/fixtures/format-1/output/summary.json").read_text())
    sizes = np.bincount(labels, None, k)
    summary |= {"k": k, "width": width, "features": names, "sizes": sizes.tolist(), **facts}
    shown = {n: [ShownRow(1, n, ("cell",) * min(width, 10), rows[:1])] * 3 for n in range(k)}
    excerpt = Excerpt([Block(rows)], [labels], shown, shown[0], Moments.of(Block(rows)))
    excerpt.weights, excerpt.distances, excerpt.cost = sizes, sizes * np.arange(k) / 8, cost
    clustering = Clustering(Space(width), centers)
    return page.render(clustering, Source(names), summary, excerpt, names[:10])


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

    # The page's policy forbids every request, and the browser logs any that it had to block.
    assert "default-src 'none'; img-src data:;" in html
    loaded = in_a_browser(out / "report.html", tmp_path)
    assert "CONSOLE" not in loaded.stderr
    assert "&lt;script&gt;console.error" in loaded.stdout
    assert "<script" not in loaded.stdout
    assert loaded.stdout.count("<img") == loaded.stdout.count('<img src="data:image/') == 6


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
    html = page_of(*blobs(1000, width, k))
    assert len(html.encode()) < 1 << 20
    assert html.count("<tr") < 280
    assert ("<th>widest</th><td>999</td><td>1</td><td>125</td>" in html) == (k > 1)


def test_all_centers_fit_a_laptops_screen(tmp_path):
    rows, centers = blobs(240, 30, 24)
    names = [f"AVERAGE_MONTHLY_PURCHASES_IN_INSTALLMENTS{'X' * n}" for n in range(30)]
    html = page_of(-1e6 * rows, -1e6 * centers, names)
    probe = (
        "<script>document.title = [document.documentElement, "
        "...[...document.querySelectorAll('.heat')].map(table => table.parentNode)]"
        ".map(box => box.scrollWidth - box.clientWidth)</script>"
    )
    # The page's own policy would block the probe.
    (file := tmp_path / "probed.html").write_text(html.replace("Security", "") + probe, "utf-8")
    assert "<title>0,0,0,0<" in in_a_browser(file, tmp_path, "--window-size=1200,900").stdout
    assert html.count('standard deviations">') == 24 * 30


def test_the_headline_has_the_share_of_the_variance():
    rows, centers = np.array([[0.0], [10], [2], [12]]), np.array([[1.0], [11]])
    assert "explain 96% of the variance" in page_of(rows, centers, cost=4)
    assert "of the variance" not in page_of(0 * rows, 0 * centers, cost=0)


@pytest.mark.parametrize(
    ("rows", "costs", "charts"),
    [([[0.0], [9]], [9, 4], 2), ([[0.0], [9]], [4.001, 4], 1), ([[9.0], [9]], [0], 0)],
)
def test_a_chart_with_nothing_to_show_is_left_out(rows, costs, charts):
    assert page_of(np.array(rows), np.array([[9.0]]), cost_history=costs).count("<img") == charts


def test_an_outlier_names_the_features_that_make_it_one():
    categories = Categories((("a", "b"),), 2.0)
    space = Space(5, scales=np.array([1.0, 100, 1, 1, 1]), categories=categories)
    clustering = Clustering(space, space.embed(np.array([[0.0, 50, 7, 1, 0]])))
    row = ShownRow(1, 0, (), np.array([[0.1, 350, 7, 0, 1]]))
    assert causes_of(row, clustering) == [
        Cause(1, pytest.approx(9 / 11.01), 350, 50),
        Cause(3, pytest.approx(2 / 11.01), "b", 0),
    ]
