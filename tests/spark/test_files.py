"""Hadoop's file system and PyArrow's behave alike."""

import pytest

from kmpp_spark.arrow.files import ArrowFiles, _open, may_pass
from kmpp_spark.spark.files import HadoopFiles


@pytest.mark.jvm
@pytest.mark.portable
@pytest.mark.parametrize("kind", ["arrow", "hadoop"])
def test_the_operations(spark, tmp_path, kind):
    root = f"{tmp_path}/é [1]"
    files = ArrowFiles() if kind == "arrow" else HadoopFiles(spark, root)
    assert (files.stat(root), files.entries(root)) == (None, [])
    files.write(f"{root}/a/b", b"first")
    files.write(f"{root}/a/b", b"second")
    assert (files.read(f"{root}/a/b"), files.read(f"{root}/a/b", 3)) == (b"second", b"sec")
    assert (files.read(f"{root}/a/b", 9, 4), files.read(f"{root}/a/b", start=1)) == (
        b"nd",
        b"econd",
    )
    files.move(f"{root}/a/b", f"{root}/c/d")
    for folder in "ac":
        files.prune(f"{root}/{folder}")
    listed = sorted((one.name, one.is_folder) for one in files.entries(root, recursive=True))
    assert listed == [("c", True), ("c/d", False)]
    assert files.stat(f"{root}/c/d").size == 6
    assert files.qualify(f"{root}/c/../c/") == f"file:{root}/c"
    with pytest.raises(OSError, match="d"):
        files.write(f"{root}/c/d/e", b"")
    files.delete(root)
    files.delete(root)
    assert files.stat(root) is None


def test_a_uris_path_is_taken_literally():
    # PyArrow's file system in memory.
    assert _open("mock:///a b/#1?x=%41/")[1].lstrip("/") == "a b/#1?x=%41"


def test_a_failure_is_not_judged_by_the_words_of_its_path():
    assert may_pass(OSError("AWS Error SLOW_DOWN: HTTP 503"))
    assert not may_pass(OSError("Cannot open '/data/503 timeout.csv': denied at /logs/timeout"))


@pytest.mark.jvm
@pytest.mark.parametrize("limit", [None, 0, 4, 6, 99])
def test_hadoop_reads_in_pieces(spark, tmp_path, monkeypatch, limit):
    monkeypatch.setattr("kmpp_spark.spark.files._READ_BYTES", 4)
    (tmp_path / "file").write_bytes(b"0123456789abc")
    found = HadoopFiles(spark, str(tmp_path)).read(str(tmp_path / "file"), limit, start=1)
    assert found == b"123456789abc"[:limit]
