"""Paths by the rules of Windows and of Databricks. No file is opened."""

import ntpath
import os
import posixpath
from types import SimpleNamespace

import pytest

from kmpp_spark.arrow import files
from kmpp_spark.arrow.files import ArrowFiles, Entry, local_path, mounted
from kmpp_spark.tables.files.listing import list_input


@pytest.fixture
def windows(monkeypatch):
    def absolute(path):
        return ntpath.normpath(ntpath.join(r"C:\work", path))

    rules = SimpleNamespace(**vars(ntpath) | {"abspath": absolute, "realpath": absolute})
    monkeypatch.setattr(files, "os", SimpleNamespace(path=rules, environ={}))


@pytest.mark.parametrize(
    ("path", "qualified", "opened"),
    [
        (r"D:\data\my model", "file:/D:/data/my model", "D:/data/my model"),
        ("D:/data/", "file:/D:/data", "D:/data"),
        (r"..\data", "file:/C:/data", "C:/data"),
        ("file:///D:/data", "file:/D:/data", "D:/data"),
        ("file://localhost/D:/data", "file:/D:/data", "D:/data"),
        (r"file:D:\data", "file:/D:/data", "D:/data"),
        ("file:///data/a", "file:/C:/data/a", "C:/data/a"),
        (r"\\server\share\data", "file://server/share/data", "//server/share/data"),
    ],
)
def test_a_windows_path_opens_the_same_file_once_it_is_qualified(windows, path, qualified, opened):
    assert ArrowFiles().qualify(path) == ArrowFiles().qualify(qualified) == qualified
    assert files._open(path)[1] == files._open(qualified)[1] == opened


@pytest.mark.parametrize("path", [r"D:\rows.csv", r"D:\*.csv", r"D:\old\..\rows.csv"])
def test_an_input_is_listed_by_a_windows_path(windows, path):
    class OneFile(ArrowFiles):
        def stat(self, path):
            return self.entries("D:/")[0] if self.qualify(path) == "file:/D:/rows.csv" else None

        def entries(self, folder, recursive=False):
            return [Entry("rows.csv", False, 9)] if self.qualify(folder) == "file:/D:/" else []

    assert [file.path for file in list_input(OneFile(), path).files] == ["file:/D:/rows.csv"]


def test_elsewhere_a_backslash_and_a_colon_are_parts_of_a_name():
    assert ArrowFiles().qualify(r"/C:/a\b") == r"file:/C:/a\b"
    assert local_path("file:/C:/a") == "/C:/a"


def test_a_volume_is_spelled_for_spark_only_on_databricks(monkeypatch):
    assert ArrowFiles().qualify("/Volumes/a/b/c") == "file:/Volumes/a/b/c"
    monkeypatch.setitem(os.environ, "DATABRICKS_RUNTIME_VERSION", "16.4")
    assert ArrowFiles().qualify("/Volumes/a/b/c/") == "dbfs:/Volumes/a/b/c"
    assert ArrowFiles().qualify("/Volumes2/a") == "file:/Volumes2/a"


def test_where_dbfs_is_mounted(monkeypatch):
    monkeypatch.setattr(posixpath, "isdir", lambda path: True)
    assert [mounted("dbfs:/Volumes/a/b"), mounted("dbfs:///a")] == ["/Volumes/a/b", "/dbfs/a"]
    monkeypatch.setattr(posixpath, "isdir", lambda path: False)
    with pytest.raises(OSError, match="only where /dbfs is mounted"):
        mounted("dbfs:/a")
