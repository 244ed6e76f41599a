import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from kmpp_spark.arrow.block_files import BlockFolder, LostRowsError
from kmpp_spark.arrow.serialization import pack
from kmpp_spark.core.rows import BLOCK_BYTES, Block

BLOCK = Block(np.arange(12.0).reshape(4, 3), np.arange(4.0))
PAYLOAD = pack(BLOCK)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for disk in "ab":
        (tmp_path / disk).mkdir()
    monkeypatch.setenv("SPARK_LOCAL_DIRS", f"{tmp_path / 'a'},{tmp_path / 'b'}")
    return BlockFolder("rows", len(PAYLOAD))


def test_blocks_come_back_from_each_disk_in_turn_and_only_their_owner_can_read(folder, tmp_path):
    files = [folder.write(PAYLOAD, turn) for turn in range(3)]
    assert [Path(file.path).parents[1].name for file in files] == ["a", "b", "a"]
    assert Path(files[0].path).parent.stat().st_mode & 0o077 == 0
    found = files[2].read()
    assert (found.rows.tolist(), found.weights.tolist()) == (BLOCK.rows.tolist(), [0, 1, 2, 3])
    folder.remove()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "b"]


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(PAYLOAD[:-1])])
def test_a_file_that_is_gone_or_cut_short_is_lost(folder, spoil):
    spoil(Path((file := folder.write(PAYLOAD, 0)).path))
    with pytest.raises(LostRowsError):
        file.read()


def test_no_file_where_spark_names_no_folder(folder, monkeypatch):
    monkeypatch.delenv("SPARK_LOCAL_DIRS")
    assert folder.write(PAYLOAD, 0) is None


def test_the_files_leave_twice_their_size_free_beside_a_gigabyte(folder, monkeypatch):
    usage = SimpleNamespace(free=(1 << 30) + 4 * BLOCK_BYTES)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert [folder.write(PAYLOAD, 0) is not None for _ in range(4)] == [True, True, True, False]


def test_a_write_that_fails_leaves_nothing(folder, monkeypatch):
    def fill_the_disk(path, content, write=Path.write_bytes):
        write(path, content[:9])
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert folder.write(PAYLOAD, 0) is None
    assert list(Path(folder.paths()[0]).iterdir()) == []


def test_a_task_that_outlives_its_fit_does_not_make_the_drivers_folder_again(tmp_path):
    assert BlockFolder("rows", 0, str(tmp_path)).write(PAYLOAD, 0) is None
    assert list(tmp_path.iterdir()) == []
