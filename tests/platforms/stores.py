"""Moves files to and from a store by Hadoop's own tools, and compares what the job left there."""

import tempfile
from pathlib import Path

import pytest

from tests.commands import assignments_of, centers_of
from tests.job.kills import visible_k

FLAGS = ("--sample-size", 200, "--max-iter", 2, "--layout-independent", "--no-report")


def on(*services):
    return pytest.mark.parametrize("store", services, indirect=True)


class Store:
    def __init__(self, spark, root, scratch):
        self.root, self._scratch = root, scratch
        self._path = spark._jvm.org.apache.hadoop.fs.Path
        self.system = self._path(root).getFileSystem(spark._jsc.hadoopConfiguration())

    def __truediv__(self, name):
        return f"{self.root}/{name}"

    def upload(self, local, name):
        self.system.copyFromLocalFile(False, self._path(f"file:{local}"), self._path(self / name))

    def download(self, name):
        local = Path(tempfile.mkdtemp(dir=self._scratch), name)
        # Files alone: SeaweedFS lists a folder that was emptied, and then drops it at any moment.
        files = self.system.listFiles(self._path(self / name), True)
        while files.hasNext():
            path = files.next().getPath()
            target = self._path(f"{local}{path.toString().removeprefix(self / name)}")
            self.system.copyToLocalFile(False, path, target, True)
        return local


def week(root):
    """Each kind of run, as its arguments. The second one finds its result there."""
    first = ("fit", f"{root}/monday", "--k", 4, *FLAGS, "--output", f"{root}/first")
    second = ("fit", f"{root}/tuesday", *FLAGS, "--output", f"{root}/second")
    return [
        first,
        first,
        ("predict", f"{root}/tuesday", "--model", f"{root}/first", "--output", f"{root}/scored"),
        (*second, "--k", 2),
        (*second, "--k", 4, "--previous", f"{root}/first", "--overwrite"),
    ]


def labels_of(folder):
    return assignments_of(folder).sort_values(["x", "y"])["cluster"].tolist()


def assert_same_week(store, local):
    for name in ("first", "scored", "second"):
        there, here = store.download(name), local / name
        assert labels_of(there) == labels_of(here)
        assert centers_of(there).to_numpy() == pytest.approx(centers_of(here).to_numpy(), rel=1e-12)
        assert visible_k(there) == 4
        assert not (there / "_kmpp").exists()
