import platform
import sys
import zipfile

import numpy as np
import pytest

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel import choice
from kmpp_spark.core.kernel.compiled import Compiled
from tests.processes import ROOT, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It expects a compiled kernel.")


@pytest.fixture(autouse=True)
def afresh(monkeypatch):
    monkeypatch.delenv(choice.VARIABLE, raising=False)
    choice._best_library.cache_clear()
    yield
    choice._best_library.cache_clear()


def is_compiled():
    return isinstance(choice.kernel_for(np.eye(2)), Compiled)


def test_the_variable_chooses_the_twin_and_takes_nothing_else(monkeypatch):
    assert is_compiled()
    assert choice.chosen(for_sparse=True) == choice.Choice("numpy") != choice.chosen()
    monkeypatch.setenv("KMPP_KERNEL", "numpy")
    assert not is_compiled()
    assert choice.chosen() == choice.Choice("numpy")
    monkeypatch.setenv("KMPP_KERNEL", "numba")
    with pytest.raises(ParamError, match="KMPP_KERNEL must be numpy or unset"):
        is_compiled()


def test_another_machine_gets_the_twin_and_the_reason(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "s390x")
    assert not is_compiled()
    assert choice.chosen().trouble == "none is built for this CPU (Linux, s390x)"


def test_a_missing_library_is_named_and_the_cpu_is_not_blamed(monkeypatch):
    monkeypatch.setattr(choice, "crc32", lambda source: 0)
    assert "-linux-00000000.so is missing" in choice.chosen().trouble


def test_very_wide_rows_get_the_twin_and_no_warning():
    assert isinstance(choice.kernel_for(np.zeros((2, 65_536))), Compiled)
    assert not isinstance(choice.kernel_for(np.zeros((2, 65_537))), Compiled)
    assert choice.chosen(width=65_537) == choice.Choice("numpy")


def test_a_library_that_cannot_be_opened_is_named(monkeypatch):
    monkeypatch.setattr(choice, "open_library", lambda path: open(f"{path}.gone"))  # noqa: SIM115
    assert "library cannot be opened" in choice.chosen().trouble


@pytest.mark.parametrize("function", ["label", "nearest", "improve", "follow", "tally", "halve"])
def test_a_library_that_differs_from_the_twin_is_not_used(function, monkeypatch):
    def spoiled(path, open_library=choice.open_library):
        library = open_library(path)
        setattr(library, function, lambda *arguments: None)
        return library

    monkeypatch.setattr(choice, "open_library", spoiled)
    # Or the outputs that nothing writes could hold an earlier call's results.
    monkeypatch.setattr(np, "empty", np.zeros)
    assert not is_compiled()
    assert "differ from NumPy's" in choice.chosen().trouble


def test_a_library_is_opened_from_a_zip_and_leaves_no_copy(tmp_path):
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        for file in (ROOT / "kmpp_spark").rglob("*"):
            if file.suffix in (".py", ".c", ".so"):
                archive.write(file, file.relative_to(ROOT))
    script = (
        "import sys, tempfile; sys.path.insert(0, 'package.zip'); tempfile.tempdir = '.'\n"
        "from kmpp_spark.core.kernel import choice; print(choice.__file__, choice.chosen().name)"
    )
    file, name = run(sys.executable, "-c", script, cwd=tmp_path).stdout.split()
    assert "package.zip" in file
    assert name == choice.chosen().name != "numpy"
    assert [one.name for one in tmp_path.iterdir()] == ["package.zip"]
