"""The manual's links hold, and its commands and code samples run.

A page's blocks run in order, in one folder. A block after `<!-- not run: why -->` is passed over.
"""

import re
import shlex
import shutil
import sys
from collections import Counter

import pytest

from tests.processes import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
# With a digit and a letter, and not the end of a number such as 1.234567e308.
COMMIT = re.compile(r"(?<!\d\.)\b(?=\w*\d)(?=\w*[a-f])[0-9a-f]{7,40}\b")


def anchors_of(page):
    """As GitHub makes them from the headings."""
    anchors, seen = set(), Counter()
    for heading in re.findall(r"^#+ (.+)", FENCED.sub("", page.read_text()), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return anchors


def dead_anchors(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]*)\)", page.read_text())
    return [
        f"{path}#{anchor}"
        for path, anchor in links
        if anchor not in anchors_of(page.parent / (path or page.name))
    ]


def blocks_of(page):
    return [(kind, code) for skip, kind, code in BLOCK.findall(page.read_text()) if not skip]


def test_the_option_reference_is_current():
    generated = run(sys.executable, ROOT / "scripts/option_reference.py").stdout
    assert generated == (ROOT / "docs/options.md").read_text(), "Run `make options`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", text, re.MULTILINE)) <= targets


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_anchors_of_links_exist(page):
    assert dead_anchors(page) == []


def test_a_dead_anchor_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# The `k`, again\n```sh\n# comment\n```\n## The k again\n")
    links = ("#own", "#gone", "b.md#the-k-again", "b.md#the-k-again-1", "b.md#comment", "b.md#own")
    (tmp_path / "a.md").write_text("# Own\n" + " ".join(f"[x]({link})" for link in links))
    assert dead_anchors(tmp_path / "a.md") == ["#gone", "b.md#comment", "b.md#own"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_commit_is_named(page):
    assert COMMIT.findall(page.read_text()) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name
)
def test_the_samples_run(page, spark, kmpp, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)
    assert run(sys.executable, ROOT / "examples/demo_data.py", "out/wine.csv").returncode == 0
    names = {"spark": spark}
    for kind, code in blocks_of(page):
        # The session's JVM has a working folder of its own.
        code = re.sub(r"(?<![\w/])out/", f"{tmp_path}/out/", code)
        if kind == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True) or ["make"]
            # CI runs the make targets, or they need a cluster or hours.
            if program != "make":
                assert program == "kmpp"
                kmpp(*arguments).succeeded()


@pytest.mark.slow
def test_the_demo():
    assert "178 rows in 3 clusters" in run("make", "demo", cwd=ROOT).stdout
