"""Publishing, with a kill or a full disk at every single file operation."""

import errno
import json
import re
import shutil
import uuid
from itertools import count

import numpy as np
import pytest

from kmpp_spark import ParamError
from kmpp_spark.arrow.files import ArrowFiles, local_path
from kmpp_spark.core.refinement.lloyd import Position
from kmpp_spark.job.output import lock
from kmpp_spark.job.output.checkpoints import Checkpoints
from kmpp_spark.job.output.folder import OutputFolder
from tests.processes import ROOT


class Killed(BaseException):
    pass


class Failing(ArrowFiles):
    """Like an object store: a move is a copy and a delete. The nth change is left half done."""

    def __init__(self, changes, failure):
        self.left, self.failure = changes, failure

    def change(self):
        self.left -= 1
        if self.left == -1 or (self.left < 0 and self.failure is Killed):
            raise self.failure

    def write(self, path, content):
        if self.left == 0:
            super().write(path, content[: len(content) // 2])
        self.change()
        super().write(path, content)

    def move(self, source, target):
        self.change()
        super().write(target, self.read(source))
        self.delete(source)

    def delete(self, path):
        self.change()
        super().delete(path)


def files_of(run):
    folders = ("cluster=0/", "cluster=1/") if "by cluster" in run else ("", "")
    parts = [f"assignments/{folder}part-{run}-{n}" for n, folder in enumerate(folders)]
    return ["centers.csv", "model/data/part-0", *parts]


class Copier:
    """As Spark, it writes aside first, and names its files anew each time."""

    def __init__(self, files, is_used):
        self.files, self.is_used = files, is_used

    def suits(self, path):
        return self.is_used

    def copy(self, source, target, added):
        for entry in self.files.entries(source):
            name = f"{entry.name}.{uuid.uuid4()}"
            self.files.write(
                f"{target}/_temporary/{name}", self.files.read(f"{source}/{entry.name}")
            )
            self.files.move(f"{target}/_temporary/{name}", f"{target}/{name}")
        self.files.delete(f"{target}/_temporary")
        assert len(added()) == 2


def publish(files, path, run, overwrite=True, by_copying=False):
    output = OutputFolder(files, str(path), Copier(files, by_copying))
    with output.claimed():
        if output.finished(run, overwrite) is None:
            for name in files_of(run):
                output.stage(name, run.encode())
            output.publish({"format_version": 1, "fingerprint": run})


def contents(path):
    return {
        str(file.relative_to(path)): file.read_text() for file in path.rglob("*") if file.is_file()
    }


def visible_run(path):
    """The run that a reader would see, which must be whole."""
    found = {name: text for name, text in contents(path).items() if not name.startswith("_")}
    assert found.pop("assignments/mine") == "mine"
    if "summary.json" not in found:
        return None
    run = json.loads(found.pop("summary.json"))["fingerprint"]
    assert {*found, "summary.json", "_manifest.json"} == {
        *OutputFolder(ArrowFiles(), str(path)).listed()
    }
    originals = [(re.sub(r"\.[0-9a-f-]{36}$", "", name), text) for name, text in found.items()]
    assert sorted(originals) == [(name, run) for name in sorted(files_of(run))]
    return run


@pytest.mark.parametrize("failure", [Killed, OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize(
    ("by_copying", "old", "new"),
    [
        (False, "old", "new"),
        (True, "old", "new"),
        (True, "old by cluster", "new"),
        (True, "old", "new by cluster"),
    ],
)
def test_a_failure_at_any_moment_loses_nothing(
    tmp_path, monkeypatch, failure, by_copying, old, new
):
    monkeypatch.setattr("os.fsync", lambda file: None)
    monkeypatch.setattr(lock, "_start_time", lambda pid: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.002)
    monkeypatch.setattr(lock.Lock, "_keep_beating", lambda self: None)
    seen = []
    for moment in count():
        path, files = tmp_path / str(moment), Failing(moment, failure)
        publish(ArrowFiles(), path, old)
        (path / "assignments/mine").write_text("mine")
        try:
            publish(files, path, new, by_copying=by_copying)
        except (Killed, OSError):
            assert files.left < 0
        seen.append(visible_run(path))
        if seen[-1] is None:
            texts = list(contents(path).values())
            # Old assignments are deleted, not set aside, once the new ones are all copied.
            assert texts.count(old) >= 4 or (by_copying and texts.count(new) >= 6)
            assert texts.count(new) >= 4
        publish(ArrowFiles(), path, new)
        assert visible_run(path) == new
        assert not (path / "_kmpp").exists()
        if files.left >= 0:
            break
    assert len(seen) > 40
    assert list(dict.fromkeys(seen)) == [old, None, new]


@pytest.mark.parametrize("name", ["centers.csv", "summary.json", "assignments/part-0"])
def test_files_of_others_are_never_replaced(tmp_path, name):
    ArrowFiles().write(f"{tmp_path}/{name}", b"theirs")
    with pytest.raises(ParamError, match="did not write"):
        publish(ArrowFiles(), tmp_path, "new")
    assert contents(tmp_path) == {name: "theirs"}


@pytest.mark.parametrize("name", ["summary.json", "centers.csv"])
def test_a_run_that_has_lost_a_file_is_made_again(tmp_path, name):
    publish(ArrowFiles(), tmp_path, "one")
    whole = contents(tmp_path)
    (tmp_path / name).unlink()
    publish(ArrowFiles(), tmp_path, "one", overwrite=False)
    assert contents(tmp_path) == whole


def test_a_damaged_manifest_cannot_reach_outside(tmp_path):
    publish(ArrowFiles(), tmp_path / "out", "old")
    (tmp_path / "precious").write_text("kept")
    manifest = tmp_path / "out/_manifest.json"
    manifest.write_text(manifest.read_text().replace('"files": [', '"files": ["../precious",'))
    publish(ArrowFiles(), tmp_path / "out", "new")
    assert (tmp_path / "precious").read_text() == "kept"


def test_a_torn_or_foreign_checkpoint_is_passed_over(tmp_path):
    def checkpoints(fingerprint):
        return Checkpoints(ArrowFiles(), str(tmp_path), fingerprint, print)

    for steps in (1, 2, 3):
        (writer := checkpoints("run")).load(0)
        writer.save(0, Position(np.full((1, 1), steps), (9.0,) * steps))
    assert checkpoints("run").load(0).centers == 3
    latest = tmp_path / "checkpoint-0-0.npz"
    latest.write_bytes(latest.read_bytes()[:-30])
    assert checkpoints("run").load(0).centers == 2
    assert checkpoints("another").load(0) is checkpoints("run").load(1) is None


def test_a_checkpoint_keeps_the_way_back_from_an_estimate(tmp_path):
    checkpoints = Checkpoints(ArrowFiles(), str(tmp_path), "run", print)
    checkpoints.save(0, Position(np.ones((1, 1)), (9.0,), np.full((1, 1), 2), exact=False))
    back = checkpoints.load(0)
    assert (back.centers, back.fallback, back.exact) == (1, 2, False)


def test_a_checkpoint_with_prices_comes_after_any_without(tmp_path):
    checkpoints = Checkpoints(ArrowFiles(), str(tmp_path), "run", print)
    checkpoints.save(0, Position(np.ones((1, 1)), (9.0, 8.0, 7.0)))
    (later := Checkpoints(ArrowFiles(), str(tmp_path), "run", print)).load(0)
    later.save(0, Position(np.ones((1, 1)), (9.0,), prices=np.array([2.0]), free_cost=7.0))
    back = checkpoints.load(0)
    assert (back.costs, back.prices, back.free_cost) == ((9,), 2, 7)


def test_the_first_checkpoint_and_journal_open(tmp_path):
    release = ROOT / "tests/fixtures/format-1"
    position = Checkpoints(ArrowFiles(), str(release / "checkpoint"), "fixture", print).load(0)
    assert (position.centers.tolist(), position.costs) == ([[0], [8]], (164,))
    output = OutputFolder(
        ArrowFiles(), str(shutil.copytree(release / "interrupted", tmp_path / "out"))
    )
    with output.claimed():
        assert output.finished("new", overwrite=False) is not None
    assert contents(tmp_path / "out")["centers.csv"] == "new"
    assert local_path(output.path) == str(tmp_path / "out")


def test_a_journal_of_copying_opens(tmp_path):
    path = shutil.copytree(ROOT / "tests/fixtures/journal-2", tmp_path / "out")
    assert json.loads((path / "_kmpp/journal.json").read_text())["format_version"] == 2
    output = OutputFolder(ArrowFiles(), str(path), Copier(ArrowFiles(), True))
    with output.claimed():
        assert visible_run(path) == "new"
