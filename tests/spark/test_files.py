"""Hadoop's file system and PyArrow's behave alike."""

import pytest

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.spark.files import HadoopFiles


@pytest.mark.parametrize("kind", ["arrow", "hadoop"])
def test_the_operations(spark, tmp_path, kind):
    root = f"{tmp_path}/é [1]"
    files = ArrowFiles() if kind == "arrow" else HadoopFiles(spark, root)
    assert (files.stat(root), files.entries(root)) == (None, [])
    files.write(f"{root}/a/b", b"first")
    files.write(f"{root}/a/b", b"second")
    assert (files.read(f"{root}/a/b"), files.read(f"{root}/a/b", 3)) == (b"second", b"sec")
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
